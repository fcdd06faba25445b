"""The commands that write a page: report and diagnose."""

from pathlib import Path
from typing import Annotated

import typer

from ...tasks.base.text import printable
from ._options import AsOf, Directory, Format, OutputFormat, day_of, open_workspace
from ._output import print_table, say


def report(directory: Directory = Path()) -> None:
    """Write the HTML report from the published database, and print its path."""
    from ...tasks.output.report import write_report

    workspace, settings = open_workspace(directory)
    print(printable(str(write_report(workspace, settings, from_scratch=True))))


def diagnose(
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL", help="The symbol to explain.")],
    as_of: AsOf = None,
    model: Annotated[
        str | None, typer.Option("--model", help="The model (default: the headline).")
    ] = None,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Explain why VaR is this number: an HTML page, and every estimator side by side."""
    from ...tasks.output.diagnose import diagnose as explain

    workspace, settings = open_workspace(directory)
    diagnosis = explain(workspace, settings, symbol, model, day_of(as_of))
    tables = diagnosis.for_reading() if output is Format.TABLE else [diagnosis.in_full()]
    for title, columns, rows in tables:
        print_table(columns, rows, output, title=title)
    if diagnosis.subject.warning:
        say(diagnosis.subject.warning)
    say(f"Wrote {diagnosis.page}")
