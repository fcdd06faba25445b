"""Reading only the end of a long file that has had lines added, since years of them take seconds.

The end is read with the last few known dates before it. It is accepted only if those come out as
they are stored, in the same layout and with no question; otherwise the whole file is read.
"""

import hashlib
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from ....config import RefusalError
from ...store import Store, holdings as sql
from ._layout import Context
from ._reading import HoldingsFile, read_holdings_file

_DATES_READ_AGAIN = 20  # enough to show whether the day or the month is first
_FEWEST_LINES_SPARED = 2000


class Bookmark(NamedTuple):
    """A file's size, digest and layout, its first line of holdings, and where to read on from."""

    size: int
    digest: str
    layout: str
    first_line: int
    line: int


def bookmark(content: bytes, file: HoldingsFile, before: Bookmark | None) -> Bookmark | None:
    """Return where to go on in a file, if it is text in order of date and left no question."""
    dates, lines = file.rows["date"], file.rows["line"]
    plain = (
        content.endswith(b"\n")
        and not content.startswith((b"\x1f\x8b", b"BZh"))
        and b"\0" not in content[:1000]
        and content.count(b"\n") >= lines[-1]
    )
    in_order = (np.diff(dates) >= np.timedelta64(0)).all() and (np.diff(lines) >= 0).all()
    if not (plain and in_order and file.appendable and all(each.date for each in file.issues)):
        return None
    first = before.first_line if before else int(lines[0])
    line = int(lines[np.searchsorted(dates, np.unique(dates)[-_DATES_READ_AGAIN:][0])])
    if line - first < _FEWEST_LINES_SPARED:
        return None
    return Bookmark(len(content), hashlib.sha256(content).hexdigest(), file.layout, first, line)


def read_growth(
    store: Store, content: bytes, name: str, origin: str, context: Context, mark: Bookmark
) -> HoldingsFile | None:
    """Return the reading of a file from its bookmark on, or None if all of it must be read."""
    if hashlib.sha256(memoryview(content)[: mark.size]).hexdigest() != mark.digest:
        return None
    starts = np.append(0, np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n")) + 1)
    with TemporaryDirectory() as folder:
        end = Path(folder) / name
        end.write_bytes(content[: starts[mark.first_line - 1]] + content[starts[mark.line - 1] :])
        try:
            file = read_holdings_file(
                end, replace(context, omitted=range(mark.first_line, mark.line))
            )
        except RefusalError:
            return None
    dates = file.rows["date"]
    if (
        file.layout != mark.layout
        or not all(each.date for each in file.issues)
        or dates.min() < dates[0]
    ):
        return None
    stored = [
        each
        for each in sql.stored_parts(store, context.name, dates[0].item())
        if each.origin == origin
    ]
    given = sql.parts_of(store, file.rows | {"origin": np.full(len(dates), origin, object)})
    # The last known date may be the one that has grown.
    known = [each[:3] for each in stored[:-1]]
    return file if known and known == [each[:3] for each in given[: len(known)]] else None
