"""A MkDocs hook that fills each `<!-- generate: NAME -->` from the program's own descriptions."""

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from typer.main import get_command

from evtcore import Registry, backtests, filters, gev, gpd, models, studies, thresholds, weissman
from tailwatch.config import Settings, default_config, list_methods
from tailwatch.flows.cli._app import app
from tailwatch.tasks.store.database import published_or_empty
from tailwatch.tasks.store.queries.user import public_tables
from tailwatch.tasks.store.workspace import Workspace


def _text(plain: str) -> str:
    """Keep Markdown from reading anything into plain text but its code spans."""
    parts = re.split(r"(`[^`]*`)", plain)
    parts[::2] = [re.sub(r"([*|\[\]])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2]]
    return "".join(parts)


def _table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(_text, line))} |" for line in lines)


def _commands() -> Iterator[str]:
    for name, command in get_command(app).commands.items():
        context = command.context_class(command)
        records = filter(None, (each.get_help_record(context) for each in command.params))
        yield f"## {name}"
        yield _text(command.help)
        yield _table(("Option", "Meaning"), [(f"`{usage}`", text) for usage, text in records])


def _settings() -> Iterator[str]:
    # Without the marks that switch them off, the keys are highlighted as TOML.
    yield "```toml\n{}```".format(re.sub(r"(?m)^(# |#(?=#))", "", default_config()))


def _tables() -> Iterator[str]:
    with TemporaryDirectory() as empty, published_or_empty(Workspace.at(Path(empty))) as store:
        comments = dict(
            store.rows(
                "SELECT table_name, comment FROM duckdb_tables() "
                "UNION ALL SELECT view_name, comment FROM duckdb_views()"
            )
        )
        for name in sorted(public_tables(store)):
            columns = store.rows(
                "SELECT '`' || column_name || '`', lower(data_type), comment "
                "FROM duckdb_columns() WHERE table_name = ? ORDER BY column_index",
                [name],
            )
            yield f"## {name}"
            yield _text(comments[name].rstrip(".") + ".")
            yield _table(("Column", "Type", "Meaning"), columns)


def _entries(registry: Registry[Any], *, explained: bool = True) -> Iterator[str]:
    """Describe each method: its summary, its function's docstring, and its options."""
    for method in registry:
        yield f"### {method.name}"
        # The stop rules are registered through one wrapper, which says nothing of each.
        function = thresholds.STOP_RULES.get(method.name, method.function)
        details = inspect.cleandoc(function.__doc__ or "") if explained else ""
        summary = method.summary + ("" if method.source in details else f" ({method.source})")
        yield _text(summary if summary.endswith("?") else f"{summary}.")
        yield _text(details)
        if method.options:
            options = method.options.items()
            rows = [(f"`{key}`", f"`{json.dumps(o.default)}`", o.expects) for key, o in options]
            yield _table(("Option", "Default", "Must be"), rows)


def _methods() -> Iterator[str]:
    listed = list_methods(Settings())
    for title, kind in [
        ("Built-in models", "model"),
        ("Distributions of a filter", "filter distribution"),
        ("Means of a filter", "filter mean"),
    ]:
        yield f"## {title}"
        yield _table(("Name", "Meaning"), [(f"`{r[1]}`", r[3]) for r in listed if r[0] == kind])
    yield "## Filters"
    yield from _entries(filters.FILTERS, explained=False)
    families = {
        "Threshold rules": (thresholds, thresholds.THRESHOLD_RULES),
        "GPD estimators": (gpd, gpd.GPD_ESTIMATORS),
        "Pareto estimators": (weissman, weissman.WEISSMAN_ESTIMATORS),
        "Block maxima": (gev, gev.GEV_ESTIMATORS),
    }
    for title, (package, registry) in families.items():
        yield f"## {title}"
        yield _text(package.__doc__)
        yield from _entries(registry)
    yield "## Other estimators"
    described = [registry for _, registry in families.values()]
    for family in models.FAMILIES:
        if family not in described:
            yield from _entries(family)
    yield "## Combinations"
    yield from _entries(models.COMBINERS)
    yield "## Backtests"
    yield from _entries(backtests.BACKTESTS)
    yield "## Parents and contaminations"
    yield from _entries(studies.PARENTS, explained=False)
    yield from _entries(studies.CONTAMINATIONS, explained=False)


_PARTS = {"commands": _commands, "settings": _settings, "tables": _tables, "methods": _methods}


def on_page_markdown(markdown: str, **_: object) -> str:
    """Replace each marker with the part that it names."""
    return re.sub(r"<!-- generate: (\w+) -->", lambda m: "\n\n".join(_PARTS[m[1]]()), markdown)
