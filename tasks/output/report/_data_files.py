"""The files of the report's data.

Each is named by its content, so that a page left open can never load another night's numbers,
and so that a symbol's name never reaches a path.
"""

import hashlib
import json
import os
import re
from collections.abc import Collection
from datetime import date
from pathlib import Path
from typing import Any

from ...base.files import remove, replacing

_OURS = re.compile(r"[0-9a-f]{24}\.js|\.[0-9a-f]{24}\.js\.\d+\.tmp")
_OPENING, _CLOSING = 'receiveDetail("{}", ', ");\n"


def script_safe(text: str) -> str:
    """Return JSON in which no user's text can end the script element that holds it."""
    return text.replace("<", "\\u003c")


def as_json(value: Any) -> str:
    """Return compact JSON that is safe in a script element."""
    return script_safe(
        json.dumps(value, separators=(",", ":"), allow_nan=False, default=date.isoformat)
    )


def key_of(text: str) -> str:
    """Return the name of some content."""
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class DataFiles:
    """A folder of JSON texts, each wrapped in a script.

    Files that were last changed before the time `checked_at`, in nanoseconds, are taken on trust.
    """

    def __init__(self, folder: Path, checked_at: int = 0) -> None:
        self.folder, self._checked_at = folder, checked_at

    def write(self, text: str) -> str:
        """Store a text unless it is there, and return its key."""
        if not self.is_intact(key := key_of(text)):
            with replacing(self.folder / f"{key}.js") as temporary:
                temporary.write_bytes(f"{_OPENING.format(key)}{text}{_CLOSING}".encode())
        return key

    def read(self, key: str) -> str | None:
        """Return a text, or None if its file is lost or damaged."""
        try:
            script = (self.folder / f"{key}.js").read_bytes().decode()
        except (OSError, UnicodeDecodeError):
            return None
        opening = _OPENING.format(key)
        text = script[len(opening) : -len(_CLOSING)]
        return text if script == opening + text + _CLOSING and key_of(text) == key else None

    def is_intact(self, key: str) -> bool:
        """Tell whether a file is as it was written."""
        try:
            found = os.stat(f"{self.folder}/{key}.js")  # noqa: PTH116 (a Path costs five times more)
        except OSError:
            return False
        # A power cut can leave a file empty, with its time unchanged.
        return (found.st_size > 0 and found.st_mtime_ns < self._checked_at) or bool(self.read(key))


def clear(folder: Path, kept: Collection[str]) -> None:
    """Delete the data files in a folder but those with these keys, and any half-written one."""
    for name in os.listdir(folder) if folder.is_dir() else ():  # noqa: PTH208 (names are quicker)
        if name.removesuffix(".js") not in kept and _OURS.fullmatch(name):
            remove(folder / name)
