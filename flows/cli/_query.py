"""The commands that only read a workspace: sql, status and export."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import RepairNeededError
from ._options import (
    Directory,
    End,
    Format,
    FullCheck,
    OutputFormat,
    Start,
    Symbols,
    day_of,
    open_workspace,
)
from ._output import print_table, say

_RUNS_SHOWN = 5


class FileFormat(StrEnum):
    """What `export` writes."""

    PARQUET = "parquet"
    CSV = "csv"


def sql(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="One SELECT statement.")],
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Query the published database, read-only."""
    from ...tasks.store import Workspace, open_published
    from ...tasks.store.queries.user import user_query

    with open_published(Workspace.at(directory)) as store:
        print_table(*user_query(store, query), output)


def status(
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
    full_check: FullCheck = False,
) -> None:
    """Show each symbol's health and the last runs. Exits 1 if anything needs action."""
    from ...tasks.monitoring.health import SymbolHealth, judge
    from ...tasks.monitoring.record import log_reminders
    from ...tasks.output.terminal import symbol_table, verdict_lines
    from ...tasks.store import open_published
    from ...tasks.store.queries.forecasts import recent_runs

    workspace, settings = open_workspace(directory)
    try:
        with open_published(workspace) as store:
            health = judge(store, workspace, settings, full_check=full_check)
            runs = recent_runs(store, _RUNS_SHOWN)
            reminders = list(log_reminders(store, workspace, health.known.values()))
    except RepairNeededError as damage:
        say(f"UNHEALTHY: {damage}")
        raise typer.Exit(1) from None
    if output is Format.TABLE:
        title, columns, rows = symbol_table(health, settings)
        print_table(columns, rows, title=title)
        print_table(*runs, title="Last runs")
    else:
        print_table(SymbolHealth._fields, health.symbols, output)
    say("\n".join([*verdict_lines(health, settings), *reminders]))
    if health.problems:
        raise typer.Exit(1)


def export(
    tables: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TABLE]...", help="Default: forecasts, outcomes and backtests."),
    ] = None,
    directory: Directory = Path(),
    to: Annotated[
        Path | None, typer.Option("--to", metavar="DIR", help="Default: exports/ in the workspace.")
    ] = None,
    output: Annotated[FileFormat, typer.Option("--format")] = FileFormat.PARQUET,
    symbols: Symbols = None,
    start: Start = None,
    end: End = None,
) -> None:
    """Write tables or views to Parquet or CSV, one file each."""
    from ...tasks.output.export import export_tables
    from ...tasks.store import Workspace

    workspace = Workspace.at(directory)
    written = export_tables(
        workspace,
        tables or ["forecasts", "outcomes", "backtests"],
        to or workspace.root / "exports",
        output.value,
        symbols or [],
        day_of(start),
        day_of(end),
    )
    print_table(["file", "rows"], written.items())
