"""Reading a method and its options from text such as `mlq:distortion=0.9`."""

from typing import Any

from .._blocks import Choice
from .._registry import Registry
from ..errors import OptionError


def name_of(spec: str) -> str:
    """Return the method's name."""
    return spec.partition(":")[0].strip()


def parse_choice(spec: str, registry: Registry[Any]) -> Choice:
    """Resolve `name` or `name:option=value,...` against a registry."""
    method = registry[name_of(spec)]
    given = {}
    for item in filter(None, spec.partition(":")[2].split(",")):
        key, equals, text = (part.strip() for part in item.partition("="))
        if not equals or key in given:
            raise OptionError(f"in {spec!r}, write each option once, as name=value")
        given[key] = _value(text)
    return Choice.of(method.name, method.resolve(given))


def build(spec: str, registry: Registry[Any]) -> Any:
    """Call the registered function with the options in the text."""
    choice = parse_choice(spec, registry)
    return registry[choice.name].function(**choice.options)


def _value(text: str) -> bool | int | float | str:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
