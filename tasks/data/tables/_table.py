"""A table with a date column, whatever kind of file it came from."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....config.errors import NeedsOptionError, RefusalError
from ._cells import Cells, Coder, Figures, Indices, Texts, decimal_shown_by, scan, scan_joined
from ._dates import split_stamp
from ._rows import Batch, Grid, Row
from ._words import plain, role_of

_MOST_DISTINCT_STAMPS = 300_000


class Part(NamedTuple):
    """Some rows of the columns that were asked for. `values` and `kinds` are as from `scan`."""

    lines: Indices
    text: list[list[str]]
    values: NDArray[np.float64]
    kinds: NDArray[np.uint8]
    ends_short: bool = False  # its last row lacks cells, and no earlier row of the table did


@dataclass
class Table(ABC):
    """The heading rows and first data rows of a table, all of one width, and a way to the rest."""

    header: list[Row]
    metadata: list[Row]  # rows of units, currencies or dates among the headings
    remarks: list[Row]  # rows of titles and descriptions
    sample: list[Row]
    date_column: int
    other_date_columns: list[int]
    most_rows: int  # known before the table is read
    facts: dict[str, str] = field(default_factory=dict)  # how the file was opened
    machine_written: bool = False  # in such a dialect digits are never grouped
    encoding_is_a_guess: bool = False

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.sample[0])

    @cached_property
    def names(self) -> Row:
        """The heading row with the most known words; the lowest if several tie."""
        if not self.header:
            return [""] * self.width

        def score(row: Row) -> tuple[int, int, bool]:
            cells = [cell for index, cell in enumerate(row) if cell and index != self.date_column]
            known = sum(role_of(cell) is not None for cell in cells)
            is_title = 2 * len(cells) < self.width - 1 and row is not self.header[-1]
            return 0 if is_title else known, len(cells), bool(role_of(row[self.date_column]))

        return max(reversed(self.header), key=score)

    def label(self, column: int) -> str:
        """Return a column's heading, or its number if it has none."""
        return self.names[column] or f"column {column + 1}"

    def columns_called(self, name: str, option: str) -> list[int]:
        """Return the columns that `option` means by a heading, or by a number counting from 1."""
        try:
            return columns_called(name, self.header, self.width, option)
        except RefusalError:
            above = self.metadata + self.remarks + self.header
            return columns_called(name, above, self.width, option)

    @abstractmethod
    def parts(self, text: Sequence[int], numbers: Sequence[int]) -> Iterator[Part]:
        """Yield the data rows of some columns, a few at a time."""

    def read(self, text: Sequence[int], numbers: Sequence[int]) -> Cells:
        """Read every data row of some columns, given by index. Blank rows are skipped."""
        coders = [Coder[str]() for _ in text]
        # A bytearray grows in place, where joining arrays would need the memory twice.
        numbering, values, kinds, *codes = (bytearray() for _ in range(3 + len(text)))
        cut_short = False
        for part in self.parts(text, numbers):
            numbering += np.asarray(part.lines, np.int32).tobytes()
            values += part.values.tobytes()
            kinds += part.kinds.tobytes()
            for column, coder, coded, cells in zip(text, coders, codes, part.text, strict=True):
                coded += coder.codes(cells).tobytes()
                if column == self.date_column and len(coder) > _MOST_DISTINCT_STAMPS:
                    raise RefusalError(
                        f"the file is not daily: it has over {_MOST_DISTINCT_STAMPS:,} different "
                        "times. Export daily closes."
                    )
            cut_short = part.ends_short
        lines = np.frombuffer(numbering, np.int32)
        shape = (len(lines), len(numbers))
        figures = Figures(
            np.frombuffer(values).reshape(shape),
            np.frombuffer(kinds, np.uint8).reshape(shape),
            lines,
            numbers,
            self._written,
        )
        pairs = zip(coders, codes, strict=True)
        texts = [
            Texts(list(coder), np.frombuffer(coded, np.int32), lines) for coder, coded in pairs
        ]
        return Cells(lines, texts, figures, cut_short)

    def _written(self, rows: Indices, columns: Indices) -> list[str]:
        places = {int(column): place for place, column in enumerate(sorted(set(columns)))}
        waiting = sorted(range(len(rows)), key=lambda index: -rows[index])
        found, start = [""] * len(rows), 0
        for part in self.parts(list(places), []):
            while waiting and rows[index := waiting[-1]] < start + len(part.lines):
                found[waiting.pop()] = part.text[places[columns[index]]][rows[index] - start]
            if not waiting:
                break
            start += len(part.lines)
        return found

    def decimal_shown(self, ignoring: Collection[int] = ()) -> str | None:
        """Return the decimal mark that the first rows prove, leaving some columns aside."""
        return decimal_shown_by(cell for column in self._columns(ignoring) for cell in column)

    def usual_decimal(self, ignoring: Collection[int] = ()) -> str | None:
        """Return a dot if the dialect never groups digits, and nothing suggests that it does."""
        if not self.machine_written:
            return None
        for column in self._columns(ignoring) if self.facts.get("separator") == "comma" else ():
            shapes = {re.sub(r"\d", "9", cell) for cell in column}
            # 998 followed by 1.002 is a price passing a thousand.
            if {"999", "9.999"} <= shapes or any(re.search("9,9", shape) for shape in shapes):
                return "." if self.names[self.date_column].startswith("<") else None
        return "."

    def decimal_elsewhere(self) -> str | None:
        """Return the decimal mark that the table's other columns, or its dialect, show."""
        return self.decimal_shown() or self.usual_decimal()

    def _columns(self, ignoring: Collection[int]) -> list[tuple[str, ...]]:
        skipped = {self.date_column, *ignoring}
        return [c for i, c in enumerate(zip(*self.sample, strict=True)) if i not in skipped]


def columns_called(name: str, header: list[Row], width: int, option: str) -> list[int]:
    """Return the columns with a heading, or the one with a number counting from 1."""
    for key in (str.strip, plain):
        found = {i for row in header for i, cell in enumerate(row) if key(cell) == key(name) != ""}
        if found:
            return sorted(found)
    if name.isascii() and name.isdigit() and 1 <= int(name) <= width:
        return [int(name) - 1]
    headings = list(dict.fromkeys(cell for row in reversed(header) for cell in row if cell))
    raise NeedsOptionError(
        f"there is no column {name!r}. Give {option} a number from 1 to {width}"
        + (f" or one of: {listed(headings)}." if headings else ".")
    )


def listed(names: Sequence[str], most: int = 15) -> str:
    """Join names for a message, leaving out the tail of a long list."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:60] for name in names[:most]) + rest


@dataclass(kw_only=True)
class RowTable(Table):
    """A table in a delimited file, a worksheet or JSON."""

    batches: Callable[[], Iterator[Batch]]
    first_line: int
    delimited: bool

    def parts(self, text: Sequence[int], numbers: Sequence[int]) -> Iterator[Part]:
        """Yield the data rows of some columns, a few at a time."""
        short: list[int] = []
        rising = sorted(set(numbers))
        places = np.searchsorted(rising, numbers)
        for lines, rows in self.batches():
            widths = {rows.width} if isinstance(rows, Grid) else set(map(len, rows))
            if lines[0] < self.first_line or widths != {self.width}:
                lines, rows = self._straighten(lines, rows, short)
            if not lines:
                continue
            if isinstance(rows, Grid):
                values, kinds = scan_joined(rows.joined(rising))
            else:
                values, kinds = scan([row[column] for row in rows for column in rising])
            shape = (len(lines), len(rising))
            values, kinds = values.reshape(shape)[:, places], kinds.reshape(shape)[:, places]
            ends_short = self.delimited and short == [lines[-1]] != [self.first_line]
            numbering = np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines
            yield Part(
                numbering, [_picked(rows, column) for column in text], values, kinds, ends_short
            )

    def _straighten(self, lines: Sequence[int], rows: Iterable[Row], short: list[int]) -> Batch:
        width = self.width
        kept: tuple[list[int], list[Row]] = ([], [])
        for line, row in zip(lines, rows, strict=True):
            if line < self.first_line or not any(row):
                continue
            if len(row) < width:
                row = row + [""] * (width - len(row))
                if len(short) < 2 and split_stamp(row[self.date_column], True):
                    short.append(line)
            elif (
                self.delimited
                and any(map(str.strip, row[width:]))
                and any(split_stamp(cell) for cell in row)
            ):
                raise RefusalError(
                    f"line {line} has {len(row)} cells where the table has {width}, so its "
                    "columns cannot be told apart. Put quotation marks around any cell that "
                    "holds the separator."
                )
            kept[0].append(line)
            kept[1].append(row)
        return kept


def _picked(rows: list[Row] | Grid, column: int) -> list[str]:
    return rows.column(column) if isinstance(rows, Grid) else list(map(itemgetter(column), rows))
