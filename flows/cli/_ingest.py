"""The commands that add and remove prices: ingest and remove."""

from pathlib import Path
from typing import Annotated

import typer

from ._options import (
    Column,
    DateFormat,
    DateOrder,
    DecimalMark,
    Delimiter,
    Directory,
    Encoding,
    Format,
    OutputFormat,
    Sheet,
    SkipRows,
    flag,
    open_workspace,
    option,
    read_options,
)
from ._output import print_table, say

_MOST_LINES = 30


def ingest(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders or patterns.")
    ],
    symbol: Annotated[
        str | None, option("NAME", "Name the series, or pick one from a file of several.")
    ] = None,
    dry_run: Annotated[bool, flag("--dry-run", "Show the reading and store nothing.")] = False,
    replace: Annotated[
        bool, flag("--replace", "Discard the stored history of these symbols first.")
    ] = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    sheet: Sheet = None,
    skip_rows: SkipRows = None,
    header_rows: Annotated[int | None, option("N", "Rows of headings; 0 for none.")] = None,
    layout: Annotated[
        str | None, option("KIND", "single, long (a symbol column) or wide (a column each).")
    ] = None,
    date_column: Column = None,
    price_column: Column = None,
    symbol_column: Column = None,
    date_order: DateOrder = None,
    date_format: DateFormat = None,
    timezone: Annotated[
        str | None, option("ZONE", "Take the date of zoned times there, such as Asia/Tokyo.")
    ] = None,
    decimal: DecimalMark = None,
    values: Annotated[
        str | None,
        option(
            "KIND",
            "prices, log_returns, simple_returns, levels (such as yields) or pnl (daily profit).",
        ),
    ] = None,
    percent: Annotated[bool, flag("--percent", "The returns are percentages.")] = False,
    sparse: Annotated[
        bool, flag("--sparse", "These are scattered days of a daily series.")
    ] = False,
    allow_basis_change: Annotated[
        bool, flag("--allow-basis-change", "Join unadjusted and adjusted closes with no overlap.")
    ] = False,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Load prices from CSV, Excel, Parquet or JSON files, plain or zipped."""
    from ...tasks.data.ingest import Loaded, ingest_files

    workspace, settings = open_workspace(directory)
    options = read_options(context.params)
    result = ingest_files(workspace, settings, files, options, replace, dry_run)

    for origin, facts in list(result.facts.items())[:_MOST_LINES]:
        say(f"{origin}: " + "; ".join(f"{name}: {fact}" for name, fact in facts.items()))
    shown = result.loaded[:_MOST_LINES] if output is Format.TABLE else result.loaded
    print_table(Loaded._fields, shown, output)
    if len(shown) < len(result.loaded):
        say(f"And {len(result.loaded) - len(shown):,} more; --format csv lists them all.")
    for note in result.notes:
        say(f"note: {note}")
    counts = ", ".join(f"{count:,} {what}" for what, count in result.counts.items())
    say(f"{'Dry run, nothing stored' if dry_run else 'Stored'}: {counts or 'no new prices'}.")
    for cause in result.failures.values():
        say(f"tailwatch: not loaded: {cause}")
    if result.failures:
        raise typer.Exit(1)


def remove(
    symbols: Annotated[list[str], typer.Argument(metavar="SYMBOL...", help="Stored symbols.")],
    directory: Directory = Path(),
) -> None:
    """Take symbols out of the current tables. Their prices and forecasts stay on record."""
    from ...tasks.data.ingest import remove_symbols

    result = remove_symbols(*open_workspace(directory), symbols)
    for note in result.notes:
        say(f"note: {note}")
    counts = ", ".join(f"{count:,} {what}" for what, count in result.counts.items())
    say(f"Removed {', '.join(dict.fromkeys(symbols))}: {counts or 'no prices were held'}.")
    say("The record stays in replaced_prices, replaced_losses and forecast_history.")
