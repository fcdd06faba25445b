"""What one writing of the report leaves for the next. Losing it costs only time."""

import hashlib
import json
import zipfile
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.files import replacing
from ...store.queries.history import History, Mark
from ._settling import Settled


class Entry(NamedTuple):
    """What the report holds of one symbol."""

    source: str  # stands for the models whose rows were read, and the rolling window
    remainder: str  # stands for the verdicts and findings
    key: str  # of the file that the page loads first
    morning: dict[str, Any]
    settled: Settled

    @property
    def keys(self) -> list[str]:
        """The keys of all its files."""
        return [self.key, self.settled.key] if self.settled.key else [self.key]


@dataclass
class Memory:
    """The entries and recent histories of a report, as of a place in the journal."""

    mark: Mark | None = None
    entries: dict[str, Entry] = field(default_factory=dict)
    stamps: dict[str, str] = field(default_factory=dict)
    limits: dict[str, dict[str, int]] = field(default_factory=dict)
    _packed: dict[str, bytes] = field(default_factory=dict)

    @cached_property
    def histories(self) -> dict[str, History]:
        """The recent part of each entry's history."""
        if not self.entries:
            return {}
        lengths, *tables = (np.load(BytesIO(self._packed[name])) for name in _ARRAYS)
        parts = (
            [rows[first:last] for first, last in pairwise([0, *counts.cumsum().tolist()])]
            for rows, counts in zip(tables, lengths.T, strict=True)
        )
        return dict(zip(self.entries, map(History, *parts), strict=True))


_ARRAYS = ("lengths", *History._fields)


def _code() -> str:
    """Return text that changes with the release, and with this code between releases."""
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), *here.parent.glob("store/report.py")]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    return f"{version('tailwatch')} {digest.hexdigest()}"


def recall(path: Path) -> Memory:
    """Return what this same code saved, or else nothing. The archive's checksums find damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            index = json.loads(archive.read("index"))
            if index["code"] != _code():
                return Memory()
            packed = {name: archive.read(name) for name in _ARRAYS} if index["entries"] else {}
    except Exception:  # a damaged archive can raise nearly anything
        return Memory()
    entries = {
        symbol: Entry._make([*rest, Settled(*settled)])
        for symbol, (*rest, settled) in index["entries"].items()
    }
    return Memory(Mark(*index["mark"]), entries, index["stamps"], index["limits"], packed)


def save(
    path: Path,
    mark: Mark,
    entries: dict[str, Entry],
    histories: dict[str, History],
    stamps: dict[str, str],
    limits: dict[str, dict[str, int]],
) -> None:
    """Replace what is remembered."""
    index = {"code": _code(), "mark": mark, "entries": entries, "stamps": stamps, "limits": limits}
    ordered = [histories[symbol] for symbol in entries]
    arrays = [np.array([[len(rows) for rows in history] for history in ordered])]
    arrays += [
        np.frombuffer(b"".join(rows.tobytes() for rows in table), table[0].dtype)
        for table in zip(*ordered, strict=True)
    ]
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr("index", json.dumps(index))
        for name, array in zip(_ARRAYS, arrays, strict=False):
            with archive.open(name, "w", force_zip64=True) as file:
                np.save(file, array)
