"""The commands for configuring a workspace: init and methods."""

from pathlib import Path

from ...config.errors import RefusalError
from ._options import Directory, Format, OutputFormat
from ._output import print_table, say


def init(directory: Directory = Path()) -> None:
    """Write a commented tailwatch.toml."""
    from ...config import CONFIG_NAME, default_config

    path = directory.expanduser() / CONFIG_NAME
    if path.exists():
        raise RefusalError(f"{path} exists already. Edit it, or move it away first.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(default_config(), encoding="utf-8")
    except OSError as error:
        raise RefusalError(f"cannot write {path}: {error.strerror}") from None
    say(f"Wrote {path}. Next: `tailwatch ingest FILE`, then `tailwatch run`.")


def methods(directory: Directory = Path(), output: OutputFormat = Format.TABLE) -> None:
    """List what can be configured: models, filters, threshold rules, estimators and backtests."""
    from ...config import list_methods, load_settings

    rows = list_methods(load_settings(directory))
    if output is not Format.TABLE:
        print_table(["kind", "name", "options", "summary"], rows, output)
        return
    for kind in dict.fromkeys(row[0] for row in rows):
        own = [
            (row[1], row[3] + (f"  [{row[2]}]" if row[2] else "")) for row in rows if row[0] == kind
        ]
        print_table(["name", "summary  [default options]"], own, title=kind.capitalize())
