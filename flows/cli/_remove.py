"""`tailwatch remove`."""

from pathlib import Path
from typing import Annotated

import typer

from ._options import Directory
from ._output import say


def remove(
    symbols: Annotated[list[str], typer.Argument(metavar="SYMBOL...", help="Stored symbols.")],
    directory: Directory = Path(),
) -> None:
    """Take symbols out of the current tables. Their prices and forecasts stay on record."""
    from ...config import load_settings
    from ...tasks.data.ingest import remove_symbols
    from ...tasks.store import Workspace

    workspace = Workspace.at(directory)
    result = remove_symbols(workspace, load_settings(workspace.root), symbols)
    for note in result.notes:
        say(f"note: {note}")
    counts = ", ".join(f"{count:,} {what}" for what, count in result.counts.items())
    say(f"Removed {', '.join(dict.fromkeys(symbols))}: {counts or 'no prices were held'}.")
    say("The record stays in replaced_prices, replaced_losses and forecast_history.")
