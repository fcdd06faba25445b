"""A table with a date column, whatever kind of file it came from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from ...config.errors import RefusalError
from ._numbers import decimal_shown_by
from ._rows import Batch, Grid, Row
from ._stamps import split_stamp
from ._words import plain, role_of


@dataclass(frozen=True)
class Cells:
    """The columns that were asked for, row by row."""

    lines: NDArray[np.int64]
    text: list[NDArray[Any]]  # one array of strings per text column
    numbers: NDArray[Any]  # rows by columns: strings, or floats if the file stores numbers
    cut_short: bool = False  # the last row alone lacks cells, as after a broken download


@dataclass
class Table(ABC):
    """The heading rows and first data rows of a table, all of one width, and a way to the rest."""

    header: list[Row]
    sample: list[Row]
    date_column: int
    other_date_columns: list[int] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)  # how the file was opened
    dot_by_convention: bool = False  # in this dialect 1.234 is never a thousand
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

    @abstractmethod
    def read(self, text: Sequence[int], numbers: Sequence[int]) -> Cells:
        """Read every data row of some columns, given by index. Blank rows are skipped."""

    def decimal_elsewhere(self) -> str | None:
        """Return the decimal mark that the table's other columns, or its dialect, show."""
        columns = [index for index in range(self.width) if index != self.date_column]
        mark = decimal_shown_by(row[index] for row in self.sample for index in columns)
        return mark or ("." if self.dot_by_convention else None)


def columns_called(name: str, header: list[Row], width: int, option: str) -> list[int]:
    """Return the columns with a heading, or the one with a number counting from 1."""
    for key in (str.strip, plain):
        found = {i for row in header for i, cell in enumerate(row) if key(cell) == key(name) != ""}
        if found:
            return sorted(found)
    if name.isascii() and name.isdigit() and 1 <= int(name) <= width:
        return [int(name) - 1]
    headings = list(dict.fromkeys(cell for row in reversed(header) for cell in row if cell))
    raise RefusalError(
        f"there is no column {name!r}. Give {option} a number from 1 to {width}"
        + (f" or one of: {listed(headings)}." if headings else ".")
    )


def listed(names: Sequence[str], most: int = 15) -> str:
    """Join names for a message, leaving out the tail of a long list."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:60] for name in names[:most]) + rest


@dataclass(kw_only=True)
class RowTable(Table):
    """A table in a delimited file or a worksheet."""

    batches: Callable[[], Iterator[Batch]]
    first_line: int
    delimited: bool

    def read(self, text: Sequence[int], numbers: Sequence[int]) -> Cells:
        """Read every data row of some columns, given by index. Blank rows are skipped."""
        wanted = [*([column] for column in text), numbers]
        columns = [_Column() for _ in wanted]
        line_parts, last_line = [], 0
        short: list[int] = []
        for lines, rows in self.batches():
            widths = {rows.width} if isinstance(rows, Grid) else set(map(len, rows))
            if lines[0] < self.first_line or widths != {self.width}:
                lines, rows = self._straighten(lines, rows, short)
            for column, indices in zip(columns, wanted, strict=True):
                column.extend(_picked(rows, indices))
            line_parts.append(np.array(lines, dtype=np.int64))
            last_line = lines[-1] if lines else last_line
        *texts, values = (column.finish() for column in columns)
        cut_short = self.delimited and short == [last_line] != [self.first_line]
        return Cells(np.concatenate(line_parts), texts, values.reshape(-1, len(numbers)), cut_short)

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


def _picked(rows: list[Row] | Grid, columns: Sequence[int]) -> Iterable[str]:
    if len(columns) > 1:
        return chain.from_iterable(map(itemgetter(*columns), rows))
    return rows.column(columns[0]) if isinstance(rows, Grid) else map(itemgetter(*columns), rows)


class _Column:
    """Collects strings in numpy's compact form, a quarter of the size of Python's."""

    def __init__(self) -> None:
        self._parts: list[NDArray[Any]] = []
        self._pending: list[str] = []

    def extend(self, cells: Iterable[str]) -> None:
        self._pending.extend(cells)
        if len(self._pending) > 50_000:
            self._pack()

    def finish(self) -> NDArray[Any]:
        self._pack()
        parts, self._parts = self._parts, []
        return np.concatenate(parts)

    def _pack(self) -> None:
        self._parts.append(np.array(self._pending, dtype=StringDType()))
        self._pending = []
