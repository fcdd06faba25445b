"""The `diagnose` command."""

from pathlib import Path
from typing import Annotated

import typer

from ._options import AsOf, Directory, Format, OutputFormat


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
    from ...config import load_settings
    from ...tasks.output.diagnose import diagnose as explain
    from ...tasks.store import Workspace
    from ._output import print_table, say

    workspace = Workspace.at(directory)
    settings = load_settings(workspace.root)
    diagnosis = explain(workspace, settings, symbol, model, as_of.date() if as_of else None)
    tables = diagnosis.for_reading() if output is Format.TABLE else [diagnosis.in_full()]
    for title, columns, rows in tables:
        print_table(columns, rows, output, title=title)
    if diagnosis.subject.warning:
        say(diagnosis.subject.warning)
    say(f"Wrote {diagnosis.page}")
