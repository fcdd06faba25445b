"""`tailwatch validate`."""

from pathlib import Path
from typing import Annotated

import typer

from ._ingest import _option, _read_options
from ._options import Directory, Format, OutputFormat
from ._output import print_table, say

_Column = Annotated[str | None, _option("COL", "A heading, or a number from 1.")]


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
    loss_column: _Column = None,
    return_column: _Column = None,
    var_column: _Column = None,
    es_column: _Column = None,
    date_column: _Column = None,
    date_order: Annotated[str | None, _option("ORDER", "dmy, mdy or ymd.")] = None,
    date_format: Annotated[str | None, _option("FORMAT", "As for strptime: %d%m%Y.")] = None,
    timezone: Annotated[str | None, _option("ZONE", "Take the date of zoned times there.")] = None,
    decimal: Annotated[str | None, _option("MARK", "The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as utf-8, cp1252 or gbk.")] = None,
    delimiter: Annotated[str | None, _option("CHAR", "One character, tab or space.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    skip_rows: Annotated[int | None, _option("N", "Lines to ignore at the top.")] = None,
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
    validation = validate_file(file, level, columns, _read_options(context.params), limits)
    for note in validation.notes:
        say(f"{file}: {note}")
    results = validation.results
    if output is Format.TABLE and validation.warnings:
        # They follow the table, where they do not stretch it.
        results = [results[0]._replace(reason="see the warnings below"), *results[1:]]
    print_table(BacktestResult._fields, results, output)
    for warning in validation.warnings:
        say(f"warning: {warning}")
