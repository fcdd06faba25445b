"""Whole columns in compact form, and the choice of their decimal mark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....config.errors import RefusalError
from ._numbers import COMMA, DOT, EITHER, MARKS, PERCENT, UNREADABLE

Indices = Sequence[int] | NDArray[np.integer]

_ALL = slice(None)


@dataclass(frozen=True)
class Texts:
    """A column of text: its distinct cells in order of appearance, and each row's among them."""

    distinct: list[str]
    codes: NDArray[np.int32]
    lines: NDArray[np.int32]

    def __getitem__(self, row: int | np.integer) -> str:
        return self.distinct[self.codes[row]]


@dataclass(frozen=True)
class Numbers:
    """Parsed cells, rows by columns. `values` is NaN where missing or unreadable."""

    values: NDArray[np.float64]
    unreadable: NDArray[np.bool_]
    percent: NDArray[np.bool_]  # written with a percent sign; the value is not divided
    decimal: str | None  # None if no cell has a mark


@dataclass(frozen=True)
class Figures:
    """Columns of numbers whose decimal mark is still to be decided, rows by columns.

    Their text is not kept. The few cells that a message quotes are read from the file again.
    """

    values: NDArray[np.float64]  # 1.234 and 1,234 are both taken to have decimals
    kinds: NDArray[np.uint8]
    lines: NDArray[np.int32]
    columns: Sequence[int]  # in the table
    reread: Callable[[Indices, Indices], list[str]]

    def part(self, places: slice, rows: slice = _ALL) -> "Figures":
        """Return some of the columns. Only those with all their rows can quote a cell."""
        values, kinds = self.values[rows, places], self.kinds[rows, places]
        return Figures(values, kinds, self.lines[rows], self.columns[places], self.reread)

    def of_rows(self, place: int, rows: NDArray[np.integer]) -> "Figures":
        """Return scattered rows of one column, with no line numbers, and so none to quote."""
        # Indexing one dimension at a time is several times faster.
        values, kinds = self.values[:, place][rows][:, None], self.kinds[:, place][rows][:, None]
        return Figures(values, kinds, self.lines[:0], [self.columns[place]], self.reread)

    def written(self, rows: Indices, places: Indices) -> list[str]:
        """Return the text of the cell at each row and place."""
        return self.reread(rows, [self.columns[place] for place in places]) if len(rows) else []

    def blank(self, rows: NDArray[np.bool_]) -> None:
        """Empty some rows, so that a footer has no say in the decimal mark."""
        self.values[rows], self.kinds[rows] = np.nan, 0

    def proving(self, mark: str) -> NDArray[np.bool_]:
        """Return which cells are numbers under this mark only."""
        return self.kinds & (DOT | COMMA | EITHER) == MARKS[mark]

    @property
    def doubtful(self) -> NDArray[np.bool_]:
        """Which cells have decimals under one mark and grouped thousands under the other."""
        return self.kinds & EITHER != 0

    @property
    def ambiguous(self) -> bool:
        """Whether the mark matters and no cell shows it."""
        return bool(self.doubtful.any()) and not any(self.proving(mark).any() for mark in MARKS)

    def example(self, cells: NDArray[np.bool_]) -> str:
        """Quote the first of some cells, with its line."""
        row, place = divmod(int(cells.argmax()), cells.shape[1])
        return f"{self.written([row], [place])[0].strip()[:60]!r} on line {self.lines[row]}"

    def under(self, mark: str | None) -> Numbers:
        """Read the cells with a decimal mark. Those that need the other one are unreadable."""
        values, unreadable = self.values, self.kinds & UNREADABLE != 0
        if (other := self.kinds & (COMMA if mark != "," else DOT) != 0).any():
            grouped = other & self.doubtful
            values, unreadable = values.copy(), unreadable | (other & ~grouped)
            values[grouped], values[unreadable] = np.rint(values[grouped] * 1000), np.nan
        return Numbers(values, unreadable, self.kinds & PERCENT != 0, mark)


@dataclass(frozen=True)
class Cells:
    """The columns that were asked for."""

    lines: NDArray[np.int32]
    text: list[Texts]
    numbers: Figures
    cut_short: bool = False  # the last row alone lacks cells, as after a broken download


def parse_numbers(
    figures: Figures, decimal: str = "auto", tiebreak: Callable[[], str | None] = lambda: None
) -> Numbers:
    """Read columns of numbers with the one decimal mark that they all allow, or refuse.

    `tiebreak` is asked for the mark only if every cell could be read either way, as `1.234` can.
    """
    shown = {mark: cells for mark in MARKS if (cells := figures.proving(mark)).any()}
    if len(shown) > 1:
        dot, comma = map(figures.example, shown.values())
        raise RefusalError(
            f"the numbers mix decimal marks: {dot} and {comma}. Write them all the same way."
        )
    mark = next(iter(shown), None)
    if decimal != "auto":
        if mark and mark != decimal:
            raise RefusalError(
                f"{figures.example(shown[mark])} is not written with the decimal mark "
                f"{decimal!r}. Change or drop --decimal."
            )
        mark = decimal
    if mark is None and figures.doubtful.any() and not (mark := tiebreak()):
        raise RefusalError(
            f"{figures.example(figures.doubtful)} could have decimals or grouped thousands, and "
            "nothing in the file tells which. Give --decimal . or --decimal ,"
        )
    return figures.under(mark)
