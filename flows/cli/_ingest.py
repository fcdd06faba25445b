"""`tailwatch ingest`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...config.errors import RefusalError
from ._options import Directory, Format, OutputFormat
from ._output import print_table, say

if TYPE_CHECKING:
    from ...config import PriceSettings, ReadOptions
    from ...tasks import Outcome
    from ...tasks.prices.reading import Reading
    from ...tasks.store import Workspace

_COLUMNS = ("file", "symbol", "kept", "dropped", "first_date", "first", "last_date", "last")
_MOST_LINES = 30


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text, show_default=False)


def ingest(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders or patterns.")
    ],
    symbol: Annotated[
        str | None, _option("NAME", "Name the series, or pick one from a file of several.")
    ] = None,
    dry_run: Annotated[bool, _flag("--dry-run", "Show the reading and store nothing.")] = False,
    replace: Annotated[
        bool, _flag("--replace", "Discard the stored history of these symbols first.")
    ] = False,
    encoding: Annotated[str | None, _option("NAME", "Such as utf-8, cp1252 or gbk.")] = None,
    delimiter: Annotated[str | None, _option("CHAR", "One character, tab or space.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    skip_rows: Annotated[int | None, _option("N", "Lines to ignore at the top.")] = None,
    header_rows: Annotated[int | None, _option("N", "Rows of headings; 0 for none.")] = None,
    layout: Annotated[
        str | None, _option("KIND", "single, long (a symbol column) or wide (a column each).")
    ] = None,
    date_column: Annotated[str | None, _option("COL", "A heading, or a number from 1.")] = None,
    price_column: Annotated[str | None, _option("COL", "A heading, or a number from 1.")] = None,
    symbol_column: Annotated[str | None, _option("COL", "A heading, or a number from 1.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "dmy, mdy or ymd.")] = None,
    date_format: Annotated[str | None, _option("FORMAT", "As for strptime: %d%m%Y.")] = None,
    timezone: Annotated[
        str | None, _option("ZONE", "Take the date of zoned times there, such as Asia/Tokyo.")
    ] = None,
    decimal: Annotated[str | None, _option("MARK", "The decimal mark: . or ,")] = None,
    values: Annotated[str | None, _option("KIND", "prices, log_returns or simple_returns.")] = None,
    percent: Annotated[bool, _flag("--percent", "The returns are percentages.")] = False,
    sparse: Annotated[
        bool, _flag("--sparse", "These are scattered days of a daily series.")
    ] = False,
    allow_basis_change: Annotated[
        bool, _flag("--allow-basis-change", "Join unadjusted and adjusted closes with no overlap.")
    ] = False,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Load prices from CSV, TSV, xlsx or Parquet files."""
    from ...config import load_settings
    from ...tasks.ingestion import preview_readings
    from ...tasks.store import Workspace, published_or_empty

    workspace = Workspace.at(directory)
    settings = load_settings(workspace.root)
    options = settings.ingest.overridden_by(_read_options(context.params))
    readings, failures = _read_all(files, options, settings)
    if not readings:
        raise RefusalError("\n".join(failures.values()))
    # Tried on the published copy first, so that a refusal leaves not even a run behind.
    with published_or_empty(workspace) as store:
        preview = preview_readings(store, settings, readings, replace, refusal_only=not dry_run)
    symbols = {each.symbol for reading in readings for each in reading.deliveries}
    if symbols <= preview.failures.keys():
        raise RefusalError("\n".join((failures | preview.failures).values()))

    if dry_run:
        result = preview
        result.notes = _found_while_reading(readings)
    else:
        arguments = {"files": files, "replace": replace, **options.model_dump(exclude_unset=True)}
        wait = settings.execution.lock_wait_seconds
        result = _store(workspace, settings, readings, failures, arguments, wait)
    failures |= result.failures
    _show(readings, result, output)
    counts = ", ".join(f"{count:,} {what}" for what, count in result.counts.items())
    say(f"{'Dry run, nothing stored' if dry_run else 'Stored'}: {counts or 'no new prices'}.")
    for cause in failures.values():
        say(f"tailwatch: not loaded: {cause}")
    if failures:
        raise typer.Exit(1)


def _read_options(parameters: Mapping[str, Any]) -> "ReadOptions":
    from pydantic import ValidationError

    from ...config import ReadOptions

    given = {
        name: value
        for name, value in parameters.items()
        if name in ReadOptions.model_fields and value is not None and value is not False
    }
    try:
        return ReadOptions(**given)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        cause = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        option = str(error["loc"][0]).replace("_", "-")
        raise RefusalError(f"--{option} {error['input']!r}: {cause}.") from None


def _read_all(
    patterns: list[str], options: "ReadOptions", settings: "PriceSettings"
) -> "tuple[list[Reading], dict[str, str]]":
    from ...tasks.prices import expand
    from ...tasks.prices.reading import read_prices

    paths, readings, failures = [], [], {}
    for pattern in patterns:
        try:
            found = expand(pattern, Path())
            if not found:
                raise RefusalError(f"{pattern}: no CSV, TSV, xlsx or Parquet file matches.")
            paths += found
        except RefusalError as refusal:
            failures[pattern] = str(refusal)
    for path in dict.fromkeys(paths):
        try:
            reading = read_prices(path, options, settings.limits)
        except RefusalError as refusal:
            failures[str(path)] = str(refusal)
            continue
        readings.append(reading)
        for symbol, cause in reading.refused.items():
            failures[f"{path} ({symbol})"] = f"{path}: {cause}"
    return readings, failures


def _store(
    workspace: "Workspace",
    settings: "PriceSettings",
    readings: "list[Reading]",
    failures: Mapping[str, str],
    arguments: Mapping[str, Any],
    wait_seconds: float,
) -> "Outcome":
    from ...tasks.ingestion import store_readings
    from ...tasks.store import open_working, recorded_run

    with recorded_run(workspace, "ingest", arguments, wait_seconds) as run:
        with open_working(workspace) as store:
            result = store_readings(store, settings, run.run_id, readings, arguments["replace"])
        # A portfolio whose other members are still to be loaded is no fault of these files.
        symbols = {each.symbol for reading in readings for each in reading.deliveries}
        for name in sorted(result.failures.keys() - symbols):
            result.notes.append(f"{name}: {result.failures.pop(name)}")
        run.count(result.counts)
        run.notes += result.notes
        run.failures |= {**failures, **result.failures}
    return result


def _found_while_reading(readings: "list[Reading]") -> list[str]:
    from collections import Counter

    issues = [issue for reading in readings for issue in reading.issues]
    issues += [i for reading in readings for each in reading.deliveries for i in each.issues]
    return [f"{count:,} {kind}" for kind, count in Counter(i.kind for i in issues).items()]


def _show(readings: "list[Reading]", result: "Outcome", output: Format) -> None:
    for reading in readings[:_MOST_LINES]:
        say(f"{reading.origin}: " + "; ".join(f"{k}: {v}" for k, v in reading.facts.items()))
    rows = []
    for reading in readings:
        # A row with no date belongs to no symbol, unless the file has only one.
        strays = reading.stray_rows if len(reading.deliveries) == 1 else 0
        for each in reading.deliveries:
            if each.symbol in result.failures:
                continue
            kept = len(each.dates)
            ends: list[Any] = [None] * 4
            if kept:
                first, last = each.values[0].item(), each.values[-1].item()
                ends = [each.dates[0].item(), first, each.dates[-1].item(), last]
            dropped = reading.rows[each.symbol] - kept + strays
            rows.append((reading.origin, each.symbol, kept, dropped, *ends))
    shown = rows[:_MOST_LINES] if output is Format.TABLE else rows
    print_table(_COLUMNS, shown, output)
    if len(shown) < len(rows):
        say(f"And {len(rows) - len(shown):,} more; --format csv lists them all.")
    if any(each.basis == "returns" for reading in readings for each in reading.deliveries):
        say("Returns are shown as log-losses: positive when money was lost.")
    for note in result.notes:
        say(f"note: {note}")
