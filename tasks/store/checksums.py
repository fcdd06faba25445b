"""Finding and mending damage in a database file, by the checksums that DuckDB keeps in it.

DuckDB checks a block only when a query needs it, and a night needs few of the old ones. Reading
them all through SQL would decompress every row, so this reads the file itself. The layout is that
of DuckDB's storage version 1.0, which the store pins: three headers and then equal blocks, each of
which begins with a checksum of its other bytes. A file that another program wrote in another
storage version is left to DuckDB to read.

Never read a file here that this process has open in DuckDB: closing it would drop DuckDB's lock.
"""

import errno
import os
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

_HEADER_BYTES, _CHECKSUM_BYTES = 4096, 8
# The first header goes on with a mark, the storage version, and flags such as encryption.
_KNOWN_LAYOUT = b"DUCK" + struct.pack("<5Q", 64, 0, 0, 0, 0)
_SEED, _MULTIPLIER = 5381, np.uint64(0xBF58476D1CE4E5B9)
# The list of free blocks is a chain of pages, 64 to a block. Each begins with the next's address.
_PAGES_IN_A_BLOCK, _NO_PAGE = 64, 2**64 - 1


class Part(NamedTuple):
    """A header or a block, by its place in the file."""

    offset: int
    size: int


_HEADERS = [Part(number * _HEADER_BYTES, _HEADER_BYTES) for number in range(3)]


def _read(file: BinaryIO, part: Part) -> bytes:
    """Return a part's bytes, or zeros if the file is cut short or the disk cannot read them."""
    try:
        file.seek(part.offset)
        return file.read(part.size).ljust(part.size, b"\0")
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        return bytes(part.size)


def _checksums(data: bytes) -> set[int]:
    """Return the stored and the computed checksum, which are one number in a sound part."""
    words = np.frombuffer(data, "<u8")
    return {int(words[0]), _SEED ^ int(np.bitwise_xor.reduce(words[1:] * _MULTIPLIER))}


def _is_sound(data: bytes) -> bool:
    return len(_checksums(data)) == 1


def _parts_in_use(file: BinaryIO) -> Iterator[Part]:
    """Yield the parts in use, as far as sound parts tell which those are.

    A free block holds nothing, and a killed run may have left half a write in it.
    """
    yield from _HEADERS
    headers = [_read(file, part) for part in _HEADERS[1:]]
    if not all(map(_is_sound, headers)):
        return
    # Checkpoints write these two headers in turn, and number them.
    *_, address, count, size = max(struct.unpack_from("<5Q", it, _CHECKSUM_BYTES) for it in headers)
    page_bytes = (size - _CHECKSUM_BYTES) // _PAGES_IN_A_BLOCK // 8 * 8

    def block(number: int) -> Part:
        return Part(len(_HEADERS) * _HEADER_BYTES + number * size, size)

    listed: list[int] = []  # the number of free blocks, and then each of them
    while address != _NO_PAGE and (not listed or len(listed) <= listed[0]):
        page, number = divmod(address, 2**56)
        if not _is_sound(data := _read(file, block(number))):
            yield block(number)
            return
        start = _CHECKSUM_BYTES + page * page_bytes
        address, *words = np.frombuffer(data[start : start + page_bytes], "<u8").tolist()
        listed += words
    free = listed[1 : 1 + listed[0]] if listed else []
    yield from map(block, sorted(set(range(count)).difference(free)))


def damaged_parts(path: Path) -> list[Part]:
    """Read all of a file that is in use, and return the parts that fail their checksums."""
    with path.open("rb") as file:
        first = _read(file, _HEADERS[0])
        if not _is_sound(first) or first.startswith(_KNOWN_LAYOUT, _CHECKSUM_BYTES):
            return [part for part in _parts_in_use(file) if not _is_sound(_read(file, part))]
    # Which part it was is not known, and an empty one is never mended.
    return [Part(0, 0)] if _fails_in_duckdb(path) else []


def _fails_in_duckdb(path: Path) -> bool:
    """Have DuckDB read every table, and tell whether it met a wrong checksum."""
    import duckdb

    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        try:
            connection.execute("ATTACH '{}' AS it (READ_ONLY)".format(str(path).replace("'", "''")))
            for (table,) in connection.execute(
                """SELECT format('it."{}"."{}"', replace(schema_name, '"', '""'), """
                """replace(table_name, '"', '""')) FROM duckdb_tables()"""
            ).fetchall():
                connection.execute(f"SELECT max(hash(COLUMNS(*))) FROM {table}").fetchall()
        except duckdb.Error as error:  # that of a version too new, say, is no sign of damage
            return "checksum" in str(error)
    return False


def mend(path: Path, others: Sequence[Path]) -> bool:
    """Replace each damaged part that another copy holds intact, and tell whether all is sound.

    A part of another copy is the same one if it has the checksum that the damaged part still
    shows, or that its content still gives. So even an older copy can mend old data.
    """
    while damaged := damaged_parts(path):  # more can be found once a header or the list is mended
        if not damaged[0].size:
            return False
        with path.open("rb") as file:
            # Zeros, or words that cancel, say nothing of which part this was.
            wanted = {part: _checksums(_read(file, part)) - {0, _SEED} for part in damaged}
        found = {}
        for other in others:
            with other.open("rb") as file:
                for part, checksums in wanted.items():
                    if _is_sound(data := _read(file, part)) and _checksums(data) <= checksums:
                        found[part] = data
        if not found:
            return False
        with path.open("rb+") as file:
            for part, data in found.items():
                file.seek(part.offset)
                file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if set(found) & set(damaged_parts(path)):  # the disk does not keep what it is given
            return False
    return True
