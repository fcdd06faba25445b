"""The commands that write a page: report and diagnose."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import RefusalError
from ...tasks.base.text import printable
from ._options import (
    AsOf,
    Directory,
    Format,
    OutputFormat,
    date_option,
    day_of,
    open_workspace,
    option,
)
from ._output import print_table, say


def report(
    directory: Directory = Path(),
    as_of: Annotated[
        datetime | None, date_option("--as-of", "Give that day's report again, as it was issued.")
    ] = None,
    issue: Annotated[
        int | None, option("N", "With --as-of: which of that day's issues (default: the first).")
    ] = None,
    symbol: Annotated[
        str | None, option("SYMBOL", "Report on one book, desk or symbol over a period.")
    ] = None,
    start: Annotated[
        datetime | None, date_option("--start", "Its first day (default: the month of its end).")
    ] = None,
    end: Annotated[
        datetime | None, date_option("--end", "Its last day (default: the last close).")
    ] = None,
) -> None:
    """Write today's HTML report, a past day's, or one for a period, and print its path."""
    from ...tasks.output.report import reissue_report, write_report
    from ...tasks.store import Workspace

    if as_of and (symbol or start or end):
        raise RefusalError("give --as-of for one day's report, or --symbol for a period; not both.")
    if (issue is not None and not as_of) or ((start or end) and symbol is None):
        raise RefusalError("--issue needs --as-of, and --start and --end need --symbol.")
    if as_of:
        page, notes, is_whole = reissue_report(
            Workspace.at(directory), as_of.date(), 1 if issue is None else issue
        )
        print(printable(str(page)))
        say("\n".join(notes))
        raise typer.Exit(0 if is_whole else 1)
    workspace, settings = open_workspace(directory)
    if symbol is None:
        page = write_report(workspace, settings, from_scratch=True)
    else:
        from ...tasks.output.period import write_period_report

        page = write_period_report(workspace, settings, symbol, day_of(start), day_of(end))
    print(printable(str(page)))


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
