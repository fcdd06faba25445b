"""What a program can rely on: names, signatures, commands, flags, config keys and SQL columns.

To freeze a release, run this file with that release installed and a database that it wrote:

    python tests/support/surface.py tailwatch.duckdb > tests/releases/COMMIT.json
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import sys
from typing import get_args

import duckdb
import typer


def _parameters(function):
    def default(value):
        if inspect.isfunction(value):  # whose repr holds an address
            return "function"
        return None if value is inspect.Parameter.empty else repr(value)

    parameters = inspect.signature(function).parameters.values()
    return [
        f"{p.name} {p.kind.name.lower()} {default(p.default) or 'required'}" for p in parameters
    ]


def _members(kind):
    names = (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    for base in kind.__mro__:
        if base.__module__.startswith(("evtcore", "tailwatch")):
            names |= set(vars(base))
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def python_names():
    """Return the parameters of each public function, class and method; None for other names."""
    import evtcore

    packages = [f"evtcore.{m.name}" for m in pkgutil.iter_modules(evtcore.__path__) if m.ispkg]
    found = {}
    packages += [f"tailwatch.{name}" for name in ("config", "flows", "notebook")]
    for package in ["evtcore", *packages]:
        module = importlib.import_module(package)
        for name in module.__all__:
            value, key = getattr(module, name), f"{package}.{name}"
            value = getattr(value, "fn", value)  # a flow's own function
            found[key] = _parameters(value) if inspect.isfunction(value) else None
            if type(value).__name__ == "Registry":
                for method in value:
                    options = method.options.items()
                    found[f"{key}[{method.name}]"] = [
                        f"{option} keyword_only {each.default!r}" for option, each in options
                    ]
            if inspect.isclass(value):
                if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
                    found[key] = _parameters(value)
                for member in _members(value):
                    own = getattr(value, member, None)
                    is_method = inspect.isfunction(own) or inspect.ismethod(own)
                    found[f"{key}.{member}"] = _parameters(own) if is_method else None
    return found


def commands():
    """Return each command's arguments and flags with their defaults."""
    from tailwatch.flows.cli import app

    return {
        name: {
            flag: "required" if parameter.required else str(parameter.default)
            for parameter in command.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def _tables(annotation):
    if hasattr(annotation, "model_fields"):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables(argument)


def config_keys(table=None, prefix=""):
    """Return each key of tailwatch.toml with its default."""
    from tailwatch.config import Settings

    keys = {}
    for name, field in (table or Settings).model_fields.items():
        inner = list(_tables(field.annotation))
        default = (
            "required" if field.is_required() else field.get_default(call_default_factory=True)
        )
        keys[prefix + name] = "table" if inner else str(default)
        for each in inner:
            keys |= config_keys(each, f"{prefix}{name}.")
    return keys


def built_in_models():
    """Return the definition of each model that needs no configuration."""
    from tailwatch.config import Settings

    known = Settings().known_models
    return json.loads(json.dumps({name: model.describe() for name, model in known.items()}))


def sql_columns(database):
    """Return the columns of each public table and view, in order, with their types."""
    with duckdb.connect(str(database), read_only=True) as connection:
        names = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
        return {
            name: [" ".join(row[:2]) for row in connection.execute(f"DESCRIBE {name}").fetchall()]
            for name in names
            if not name.startswith("_")
        }


if __name__ == "__main__":
    parts = {
        "python": python_names(),
        "commands": commands(),
        "config": config_keys(),
        "models": built_in_models(),
        "sql": sql_columns(sys.argv[1]),
    }
    sections = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in parts.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
