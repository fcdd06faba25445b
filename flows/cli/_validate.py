"""`tailwatch validate`."""

import sys
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...config.errors import RefusalError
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
    option,
    read_options,
)
from ._output import print_table, say

if TYPE_CHECKING:
    from ...tasks.tools.validate import Validation

_Table = tuple[Sequence[str], Sequence[Sequence[Any]]]
_LABELS = ("desk", "model", "level", "pnl")


class VarDated(StrEnum):
    """Which day a row's date is, for its VaR."""

    TARGET = "target"
    AS_OF = "as-of"


class Shown(StrEnum):
    """The tables of a validation."""

    TESTS = "tests"
    EXCEPTIONS = "exceptions"
    VERDICTS = "verdicts"


class Zone(StrEnum):
    """The verdicts that can be made to fail."""

    YELLOW = "yellow"
    RED = "red"


def validate(
    context: typer.Context,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Columns: date, P&L or loss, VaR, and any of desk, model, level, ES, pit.",
        ),
    ],
    level: Annotated[
        list[str],
        typer.Option(metavar="L", help="A confidence level such as 0.99, or all; may be repeated."),
    ],
    var_dated: Annotated[
        VarDated | None,
        typer.Option(
            help="target: a row's VaR is for that day. as-of: it was made at that day's close."
        ),
    ] = None,
    significance: Annotated[
        float, typer.Option(metavar="P", help="A test rejects at or below this p-value.")
    ] = 0.05,
    show: Annotated[
        Shown | None, typer.Option(help="Print one table. CSV and JSON default to tests.")
    ] = None,
    report: Annotated[Path | None, option("FILE.html", "Also write a page to send on.")] = None,
    fail_on: Annotated[
        Zone | None,
        typer.Option(help="Exit with 1 if a verdict is this bad, or is not conclusive."),
    ] = None,
    loss_column: Column = None,
    return_column: Column = None,
    hypothetical_column: Column = None,
    theoretical_column: Annotated[str | None, option("COL", "The risk-theoretical P&L.")] = None,
    var_column: Annotated[list[str] | None, option("COL", "Repeat it for several models.")] = None,
    es_column: Column = None,
    desk_column: Column = None,
    model_column: Column = None,
    date_column: Column = None,
    date_order: DateOrder = None,
    date_format: DateFormat = None,
    timezone: Annotated[str | None, option("ZONE", "Take the date of zoned times there.")] = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    sheet: Sheet = None,
    skip_rows: SkipRows = None,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Backtest forecasts made elsewhere, with a verdict per desk. Needs no workspace."""
    from ...config import load_settings
    from ...tasks.tools.validate import validate_file, write_validation_report

    columns = {
        name.removesuffix("_column"): value
        for name, value in context.params.items()
        if name.endswith("_column") and name != "date_column" and value
    }
    validation = validate_file(
        file,
        _levels(level),
        columns,
        read_options(context.params),
        load_settings(directory).limits,
        var_dated=var_dated,
        significance=significance,
    )
    if report is not None:
        write_validation_report(validation, file, report)
    for note in validation.notes:
        say(f"{file}: {note}")
    _print(validation, show, output)
    if report is not None:
        say(f"The report is {report}")
    if fail_on and any(verdict.fails(fail_on) for verdict in validation.verdicts):
        raise typer.Exit(1)


def _levels(texts: list[str]) -> list[float] | None:
    if "all" in map(str.casefold, texts):
        return None
    try:
        return [float(part) for text in texts for part in text.split(",")]
    except ValueError:
        raise RefusalError(
            f"--level {' '.join(texts)}: give a confidence level such as 0.99, or all."
        ) from None


def _tests(validation: "Validation", output: Format) -> _Table:
    from evtcore.backtests import BacktestResult

    rows = []
    for *labels, result in validation.rows:
        if output is Format.TABLE and result.test == "failure_rate" and result.reason:
            # They follow the tables, which they would stretch.
            result = result._replace(reason="see the warnings below")
        rows.append(result if validation.is_one_series else (*labels, *result))
    return (*(() if validation.is_one_series else _LABELS), *BacktestResult._fields), rows


def _without(table: _Table, *names: str) -> _Table:
    """Drop these columns, and the labels that are empty on every row."""
    columns, rows = table
    kept = [
        index
        for index, name in enumerate(columns)
        if name not in names and (name not in _LABELS or any(row[index] for row in rows))
    ]
    return [columns[index] for index in kept], [[row[index] for index in kept] for row in rows]


def _print(validation: "Validation", show: Shown | None, output: Format) -> None:
    from ...tasks.risk.verdicts import Verdict
    from ...tasks.tools.validate import ExceptionDay

    tables: dict[Shown, _Table] = {
        Shown.TESTS: _tests(validation, output),
        Shown.EXCEPTIONS: (ExceptionDay._fields, validation.exceptions),
        Shown.VERDICTS: (Verdict._fields, validation.verdicts),
    }
    whole = output is Format.TABLE and show is None
    first = tables[show or Shown.TESTS]
    print_table(*(_without(first) if output is Format.TABLE else first), output)
    if whole:
        print()
        if recent := [day for day in validation.exceptions if day.in_last_250]:
            table = _without((ExceptionDay._fields, recent), "in_last_250")
            print_table(*table, title="Exceptions in the last 250 days")
    sys.stdout.flush()
    for warning in validation.warnings:
        say(f"warning: {warning}")
    if whole:
        table = _without(tables[Shown.VERDICTS], "conclusive")
        print_table(*table, title="Verdicts (not a regulatory filing)")
    elif show is not Shown.VERDICTS:
        for each in validation.verdicts:
            name = " ".join(filter(None, (each.desk, each.model)))
            say(f"verdict{' for ' * bool(name)}{name}: {each.verdict} ({each.reason})")
