"""The templates of the HTML pages, in which users' text is escaped unless marked safe."""

from collections.abc import Callable
from importlib.resources import files

import jinja2


def asset(package: str, name: str) -> str:
    """Return the text of a file that lies in one of our packages."""
    return (files(package) / name).read_text(encoding="utf-8")


def template(package: str, **filters: Callable[..., str]) -> jinja2.Template:
    """Return the package's page.html, with these filters for formatting."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(filters)
    return environment.from_string(asset(package, "page.html"))
