"""`tailwatch study`: the papers' experiments, the hold-out, and comparisons of your own."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ._options import Directory, Format, OutputFormat, option
from ._output import print_table, say


def study(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the studies.")] = None,
    replications: Annotated[int | None, option("N", "Default: the study's full number.")] = None,
    seed: Annotated[int, option("N", "The same seed gives the same figures.")] = 0,
    prices: Annotated[
        Path | None, option("FILE", "gomes, mlq, holdout: a date,close file of one symbol.")
    ] = None,
    estimator: Annotated[
        list[str] | None,
        option("SPEC", "custom: name[:option=value,...][@rule[:option=value,...]]; repeatable."),
    ] = None,
    parent: Annotated[
        str | None, option("SPEC", "custom: such as gpd:xi=0.3 (default student_t:df=4).")
    ] = None,
    contamination: Annotated[
        str | None, option("SPEC", "custom: scale, mixture or outliers, with options.")
    ] = None,
    size: Annotated[int | None, option("N", "custom: the sample size (default 1000).")] = None,
    k: Annotated[
        int | None,
        typer.Option(
            "--k", metavar="N", help="Losses in the tail (custom: a tenth; holdout by gpd: 100)."
        ),
    ] = None,
    level: Annotated[
        list[float] | None,
        option("L", "custom: a VaR level. holdout: a percentile of the extremes. Repeatable."),
    ] = None,
    family: Annotated[str | None, option("NAME", "holdout: gpd (the default) or gev.")] = None,
    distortion: Annotated[
        list[float] | None, option("D", "holdout: a distortion to try; repeatable.")
    ] = None,
    block_length: Annotated[
        int | None, option("N", "holdout by gev: days in a block (default: to give 100 blocks).")
    ] = None,
    output: OutputFormat = Format.TABLE,
    directory: Directory = Path(),
) -> None:
    """Repeat a paper's experiment, or compare estimators by simulation. Nothing is stored."""
    from ...tasks.tools.study import conduct

    given = {key: value for key, value in context.params.items() if value not in (None, (), [])}
    for key in ("name", "output", "directory"):
        given.pop(key, None)
    findings = conduct(name, _progress, **given)
    rows = [
        [_cell(column, value, output) for column, value in zip(findings.columns, row, strict=True)]
        for row in findings.rows
    ]
    print_table(findings.columns, rows, output, findings.title)
    for note in findings.notes:
        say(note)
    if findings.missed:
        raise typer.Exit(1)


def _progress(steps: range, case: str) -> Iterator[int]:
    """Show a bar on a terminal, and otherwise a line for each case."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    if sys.stderr.isatty():
        yield from track(steps, escape(case), console=Console(stderr=True), transient=True)
    else:
        say(f"{case}: {len(steps):,} replications")
        yield from steps


def _cell(column: str, value: Any, output: Format) -> Any:
    if column == "within" and output is Format.TABLE:
        return {True: "yes", False: "NO"}.get(value)
    return None if isinstance(value, float) and math.isnan(value) else value
