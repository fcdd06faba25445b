"""Unpacking compressed files and zip archives, which are told by their content."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ....config import Limits
from ....config.errors import RefusalError
from ._limits import refuse_if_too_large

_PACKED_SUFFIXES = frozenset({".zip", ".gz", ".bz2", ".xz"})
_TABLE_SUFFIXES = frozenset(
    {".csv", ".tsv", ".tab", ".txt", ".prn", ".json", ".jsonl", ".ndjson", ".parquet", ".pq"}
    | {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
)
SUFFIXES = _TABLE_SUFFIXES | _PACKED_SUFFIXES
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_DAMAGED = "the archive or workbook is damaged or cut short. Download or save it again."
_HIDDEN = re.compile(r"(?:^|/)(?:\.[^./]|__MACOSX|~\$)")
_BLOCK = 1 << 20


class Member(NamedTuple):
    """A file that is ready to be read."""

    path: Path
    name: str  # its own name, which for a compressed file is that without .gz


@contextmanager
def unpacked(path: Path, limits: Limits, downloaded: bool = False) -> Iterator[list[Member]]:
    """Yield the tables in an archive as temporary files; any other file stands for itself.

    What was `downloaded` must also stay within the limit on downloads once it is unpacked.
    """
    refuse_if_too_large(path.stat().st_size, limits)
    if not _is_packed(path):
        yield [Member(path, path.name)]
        return
    limit = (limits.file_megabytes, "file_megabytes")
    if downloaded:
        limit = min(limit, (limits.download_megabytes, "download_megabytes"))
    with tempfile.TemporaryDirectory() as folder:
        members, room = [], limit[0] * 1e6
        for number, (name, source) in enumerate(_packed_files(path)):
            # The archive's own names are never used as paths.
            target = Path(folder, str(number))
            room -= _copy(source, target, room)
            if room < 0:
                raise RefusalError(
                    f"once unpacked it holds more than the limit of {limit[0]:g} MB. "
                    f"Split it, or raise limits.{limit[1]}."
                )
            if _is_packed(target):
                raise RefusalError("it holds another archive. Unpack it first.")
            members.append(Member(target, name))
        yield members


def zip_members(path: Path) -> list[zipfile.ZipInfo]:
    """List what a zip file holds."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise RefusalError(_DAMAGED) from None


def _opener(path: Path) -> Callable[[Path], Any] | None:
    with path.open("rb") as file:
        head = file.read(8)
    if head[:3] == b"BZh":
        head = b"BZh9" + head[4:]  # the digit is the level of compression
    return next((opener for start, opener in _STREAMS.items() if head.startswith(start)), None)


def _is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return _opener(path) is not None
    # A workbook is a zip file too.
    return not {"[Content_Types].xml", "mimetype"} & {each.filename for each in zip_members(path)}


def _packed_files(path: Path) -> Iterator[tuple[str, Any]]:
    if opener := _opener(path):
        with opener(path) as stream:
            yield path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name, stream
        return
    with zipfile.ZipFile(path) as archive:
        names = sorted(
            name
            for name in set(archive.namelist())
            if not name.endswith("/") and not _HIDDEN.search(name)
        )
        if len(names) > 1:
            files = [name for name in names if PurePosixPath(name).suffix.lower() in SUFFIXES]
            papers = ("readme", "licence", "license", "disclaimer")
            names = [n for n in files if not PurePosixPath(n).name.lower().startswith(papers)]
        if not names:
            raise RefusalError("the archive holds no table. Check what was downloaded.")
        for name in names:
            try:
                member = archive.open(name)
            except RuntimeError:
                raise RefusalError(
                    f"{name} has a password, or an unusual compression. Unpack it first."
                ) from None
            except _DAMAGE:
                raise RefusalError(_DAMAGED) from None
            with member:
                yield name, member


def _copy(source: Any, target: Path, room: float) -> int:
    """Copy until the end or until just past `room` bytes, whatever size the archive declares."""
    size = 0
    with target.open("wb") as file:
        while size <= room:
            try:
                block = source.read(_BLOCK)
            except _DAMAGE:
                raise RefusalError(_DAMAGED) from None
            if not block:
                break
            size += file.write(block)
    return size
