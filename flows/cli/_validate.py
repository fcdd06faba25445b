"""`tailwatch validate`."""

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
    option,
    read_options,
)
from ._output import print_table, say


def validate(
    context: typer.Context,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Columns: date, loss or return, var, and any of es, volatility, pit.",
        ),
    ],
    level: Annotated[float, typer.Option(metavar="L", help="The confidence level, such as 0.99.")],
    loss_column: Column = None,
    return_column: Column = None,
    var_column: Column = None,
    es_column: Column = None,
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
    """Backtest forecasts made elsewhere. Needs no workspace and writes nothing."""
    from evtcore.backtests import BacktestResult

    from ...config import load_settings
    from ...tasks.validation import validate_file

    named = {"loss": loss_column, "return": return_column, "var": var_column, "es": es_column}
    columns = {role: name for role, name in named.items() if name is not None}
    limits = load_settings(directory).limits
    validation = validate_file(file, level, columns, read_options(context.params), limits)
    for note in validation.notes:
        say(f"{file}: {note}")
    results = validation.results
    if output is Format.TABLE and validation.warnings:
        # They follow the table, where they do not stretch it.
        results = [results[0]._replace(reason="see the warnings below"), *results[1:]]
    print_table(BacktestResult._fields, results, output)
    for warning in validation.warnings:
        say(f"warning: {warning}")
