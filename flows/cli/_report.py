"""`tailwatch report`."""

from pathlib import Path

from ...tasks.base.text import printable
from ._options import Directory


def report(directory: Directory = Path()) -> None:
    """Write the HTML report from the published database, and print its path."""
    from ...config import load_settings
    from ...tasks.output.report import write_report
    from ...tasks.store import Workspace

    workspace = Workspace.at(directory)
    print(printable(str(write_report(workspace, load_settings(workspace.root), afresh=True))))
