"""The summary that a flow run leaves in Prefect."""

import html
import re
from contextlib import suppress
from typing import Any

from prefect.artifacts import create_markdown_artifact

from ..config import RefusalError, Settings
from ..tasks.output.summary import sections
from ..tasks.store import Workspace, open_published
from ._result import RunResult
from ._steps import in_flow_run

_MOST_ROWS = 60


def post_summary(
    workspace: Workspace,
    settings: Settings | None,
    result: RunResult | None,
    error: Exception | None = None,
) -> None:
    """Post the run's lines, or the error that kept it from starting, and the newest forecasts."""
    if not in_flow_run():
        return
    lines = result.lines(most=50) if result else [f"FAILED: {error}"]
    text = [f"- {_markdown_text(line)}" for line in lines]
    if settings and result:
        with suppress(RefusalError), open_published(workspace) as store:
            for title, columns, rows in sections(store, settings):
                cells = [columns, ["---"] * len(columns)]
                cells += [[_markdown_text(value) for value in row] for row in rows[:_MOST_ROWS]]
                text += ["", f"**{_markdown_text(title)}**", ""]
                text += [f"| {' | '.join(row)} |" for row in cells]
                if rows[_MOST_ROWS:]:
                    text += ["", f"... and {len(rows) - _MOST_ROWS:,} more rows"]
    # Prefect allows only small letters, digits and dashes in a key.
    key = re.sub("[^a-z0-9]+", "-", f"tailwatch-summary-{workspace.label}".lower())
    create_markdown_artifact("\n".join(text), key=key)


def _markdown_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    text = html.escape(" ".join(str("" if value is None else value).split()), quote=False)
    return re.sub(r"([\\`*_\[\]|!#~])", r"\\\1", text)
