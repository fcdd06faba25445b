"""Rows of text from delimited files, in batches with their line numbers."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from ....config.errors import RefusalError

Row = list[str]

_BLOCK_CHARACTERS = 1 << 17
_LONGEST_LINE = 1 << 22


@dataclass(frozen=True)
class Grid:
    """Lines of equal width with no quotation marks, as UTF-8 with a zero byte after each cell.

    Masking columns out of it costs a fraction of making a string of every cell.
    """

    content: NDArray[np.uint8]
    sizes: NDArray[np.intp]  # of the cells with their zero bytes, rows by columns

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.sizes.shape[1])

    def __iter__(self) -> Iterator[Row]:
        cells = self.content.tobytes().decode().split("\0")
        for start in range(0, self.sizes.size, self.width):
            yield cells[start : start + self.width]

    def joined(self, columns: Sequence[int]) -> bytes:
        """Return the cells of some columns in the file's order, with a zero byte after each."""
        wanted = np.zeros(self.sizes.shape, dtype=bool)
        wanted[:, columns] = True
        return self.content[np.repeat(wanted.ravel(), self.sizes.ravel())].tobytes()

    def column(self, index: int) -> list[str]:
        """Return one cell of every row."""
        return self.joined([index])[:-1].decode().split("\0")


Batch = tuple[Sequence[int], list[Row] | Grid]


def _blocks(file: TextIO) -> Iterator[str]:
    """Yield whole lines, a block at a time, with a bound on the memory that one line can take."""
    while block := file.read(_BLOCK_CHARACTERS):
        rest = file.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise RefusalError(
                f"a line is over {_LONGEST_LINE:,} characters long. Export the prices as CSV."
            )
        block += rest
        if "\0" in block:
            raise RefusalError(
                "the file holds binary data. Export it as CSV, or give its --encoding."
            )
        yield block if block.endswith("\n") else block + "\n"


def _as_grid(block: str, delimiter: str) -> Grid | None:
    """Split a block that has no quotation marks; None unless its rows are all of one width."""
    if not delimiter.isascii():
        return None
    content = np.frombuffer(bytearray(block.encode()), np.uint8)
    ends = np.flatnonzero((content == ord(delimiter)) | (content == ord("\n")))
    breaks = np.flatnonzero(content[ends] == ord("\n"))
    width = breaks[0] + 1
    if (np.diff(breaks) != width).any():
        return None
    content[ends] = 0
    return Grid(content, np.diff(ends, prepend=-1).reshape(-1, width))


def delimited_batches(path: Path, encoding: str, delimiter: str, skip: int) -> Iterator[Batch]:
    """Yield the rows of a text file after its first `skip` lines."""
    done = skip
    with path.open(encoding=encoding) as file:
        try:
            for _ in range(skip):
                if not file.readline(_LONGEST_LINE):
                    break
            blocks = _blocks(file)
            for block in blocks:
                batches: Iterable[Batch]
                if '"' in block or delimiter == " ":
                    # A quoted cell may run on into the next block.
                    batches = _parsed(chain([block], blocks), delimiter, done)
                elif grid := _as_grid(block, delimiter):
                    batches = [(range(done + 1, done + 1 + len(grid.sizes)), grid)]
                else:
                    batches = _parsed([block], delimiter, done)
                for batch in batches:
                    yield batch
                    done = batch[0][-1]
        except csv.Error:
            raise RefusalError(
                f"a cell after line {done} is too long: a quotation mark may be left open. "
                "Close or remove it."
            ) from None
        except UnicodeError:
            raise RefusalError(f"the text is not {encoding}. Give the right --encoding.") from None


def _parsed(blocks: Iterable[str], delimiter: str, before: int) -> Iterator[Batch]:
    lines: Iterable[str] = chain.from_iterable(map(io.StringIO, blocks))
    if delimiter == " ":
        lines = map(str.strip, lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done, size = before, 20
    while rows := list(islice(reader, size)):
        now = before + reader.line_num
        if now - done == len(rows):
            yield range(done + 1, now + 1), rows
        else:
            yield _number_folded_rows(rows, done + 1, delimiter), rows
        # Small batches die young, which spares the garbage collector.
        done, size = now, max(1, min(500, 50_000 // max(1, len(rows[-1]))))


def _number_folded_rows(rows: list[Row], line: int, delimiter: str) -> list[int]:
    """Number rows whose quoted cells span lines, and refuse a cell that swallowed data rows."""
    numbers = []
    for row in rows:
        numbers.append(line)
        for cell in row:
            if re.search(rf"\n[^\n]*\d{re.escape(delimiter)}[^\n]*\d", cell):
                raise RefusalError(
                    f"a quotation mark on line {line} is left open. Close or remove it."
                )
        line += 1 + sum(cell.count("\n") for cell in row)
    return numbers


def count_lines(path: Path) -> int:
    """Count a text file's lines without decoding it."""
    count = 1
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            count += block.count(b"\n") or block.count(b"\r")
    return count


def cell_text(value: Any, decimal: str) -> str:
    """Return a typed cell as text, with a number written so that its mark is beyond doubt."""
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return (text + "0" if text[-4:-3] == "." else text).replace(".", decimal)
    return str(value)
