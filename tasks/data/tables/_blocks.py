"""Tables side by side, each with its own dates, stacked into one with a symbol column."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from ....config import ReadOptions
from ._dates import stamp_of
from ._headings import is_date, is_unit, split_headings
from ._numbers import is_missing, is_number, unwrap
from ._refusals import Head
from ._rows import Batch, Row
from ._words import DATE_ROLES, PRICE_ROLES, plain, role_of

_VALUE = "Value"


@dataclass(frozen=True)
class Block:
    """One symbol's column of dates, and the column of each of its fields."""

    symbol: str
    dates: int
    fields: dict[str, int]


@dataclass(frozen=True)
class Stack:
    """Blocks whose rows begin on `first_line`."""

    blocks: list[Block]
    first_line: int

    @property
    def fields(self) -> Row:
        """The fields that any block has."""
        return list(dict.fromkeys(name for block in self.blocks for name in block.fields))

    def rows(self, batches: Callable[[], Iterator[Batch]]) -> Iterator[Batch]:
        """Yield a row of headings, and then a row for each block of each line."""
        fields = self.fields
        yield [self.first_line - 1], [["Date", "Symbol", *fields]]
        width = 1 + max(max(block.fields.values()) for block in self.blocks)
        for lines, rows in batches():
            kept: tuple[list[int], list[Row]] = ([], [])
            for line, row in zip(lines, rows, strict=True):
                row = row + [""] * (width - len(row))
                for block in self.blocks if line >= self.first_line else ():
                    cells = [row[block.fields[f]] if f in block.fields else "" for f in fields]
                    if not all(map(is_missing, [row[block.dates], *cells])):
                        kept[0].append(line)
                        kept[1].append([row[block.dates], block.symbol, *cells])
            if kept[0]:
                yield kept


def find_blocks(head: Head, options: ReadOptions) -> Stack | None:
    """Return the blocks, if several columns of dates each begin a table with a name."""
    width = max(map(len, head[1]), default=0)
    rows = [[*map(unwrap, row), *[""] * (width - len(row))] for row in head[1][:40]]

    def dated(row: Row, above: list[Row]) -> list[int]:
        return [
            column
            for column, (cell, beside) in enumerate(pairwise(row))
            if is_number(beside)
            and (_heads_dates(above, column) or not is_number(cell))
            and stamp_of(cell, options, True)
        ]

    start = next((index for index, row in enumerate(rows) if dated(row, rows[:index])), 0)
    header = [row for row in rows[:start] if any(row)]
    starts = {column for row in rows[start : start + 5] for column in dated(row, header)}
    if not header or len(starts) < 2:
        return None
    # A block whose download failed has a heading and no dates.
    labels = {_label(header, column) for column in starts}
    starts |= {column for column in range(width) if _label(header, column) in labels - {""}}
    if len(labels) > 1:
        return None
    blocks: list[Block] = []
    for first, end in pairwise([*sorted(starts), width]):
        filled = [c for c in range(first + 1, end) if any(row[c] for row in rows[start - 1 :])]
        if not filled and not any(
            is_number(row[first]) or is_date(row[first]) for row in rows[start:]
        ):
            continue
        if not (found := _blocks_of(header, first, filled)):
            return None
        blocks += found
    stack = Stack(blocks, head[0][start])
    if len({block.symbol for block in blocks}) < len(blocks):
        return None
    asked = options.price_column
    return None if asked and plain(asked) not in map(plain, stack.fields) else stack


def _heads_dates(header: list[Row], column: int) -> bool:
    return bool(_label(header, column))


def _label(header: list[Row], column: int) -> str:
    """Return a column's date heading, without the number that pandas adds to a repeated one."""
    cells = (re.sub(r"\.\d+$", "", row[column]) for row in header)
    return next((plain(cell) for cell in cells if role_of(cell) in DATE_ROLES), "")


def _blocks_of(header: list[Row], first: int, columns: list[int]) -> list[Block]:
    part = [[row[column] for column in (first, *columns)] for row in header]
    part = [row for row in part if any(row) and (any(row[1:]) or not is_unit(row[0]))]
    rows = split_headings(part, 0).header
    fields = next((row[1:] for row in reversed(rows) if any(row[1:])), [""] * len(columns))
    if all(fields) and not any(role_of(field) or is_unit(field) for field in fields):
        return [Block(name, first, {_VALUE: c}) for name, c in zip(fields, columns, strict=True)]
    cells = [cell for row in reversed(rows) for cell in row if cell and cell not in fields]
    names = [
        c for c in cells if not (_heads_dates([[c]], 0) or role_of(c) or is_unit(c) or is_date(c))
    ]
    if len(columns) == 1 and role_of(fields[0]) is None:
        fields = [_VALUE]
    if not names or not any(role_of(field) in PRICE_ROLES for field in fields):
        return []
    return [Block(names[0], first, dict(zip(fields, columns, strict=True)))]
