"""The exception log as text for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence

from ..base.text import printable
from ..store.record.exceptions import LogRow

_WIDTH = 100


def log_in_words(rows: Sequence[LogRow]) -> str:
    """Return a paragraph for each entry."""
    paragraphs = []
    for row in rows:
        heading = printable(f"{row.date}  {row.symbol}  {row.kind}  {row.state}")
        lines = (
            textwrap.fill(printable(line), _WIDTH, initial_indent="  ", subsequent_indent="    ")
            for line in _details(row)
        )
        paragraphs.append("\n".join([heading, *lines]))
    return "\n\n".join(paragraphs) or "The exception log has no such entry."


def _details(row: LogRow) -> Iterator[str]:
    yield row.explanation
    if row.correction:
        yield f"Correction: {row.correction}."
    if row.cause:
        yield f"Cause: {row.cause}"
    if row.note:
        yield from (f"Note: {line}" for line in row.note.splitlines())
        yield f"Noted by {row.noted_by}, last on {row.noted_at:%Y-%m-%d %H:%M} UTC."
    if row.signed_by:
        lapsed = ", before the correction" if row.state == "unsigned" else ""
        yield f"Signed by {row.signed_by}, last on {row.signed_at:%Y-%m-%d %H:%M} UTC{lapsed}."
