"""Finding the dates, headings and first row of a table, or of several that stand side by side."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from ....config import ReadOptions
from ....config.errors import NeedsOptionError
from ._cells import is_missing, is_number, unwrap
from ._dates import split_stamp, stamp_of
from ._headings import Headings, is_date, is_unit, split_headings
from ._refusals import Head, SeveralDatesError
from ._rows import Batch, Row
from ._table import columns_called, listed
from ._words import DATE_ROLES, PRICE_ROLES, SYMBOL_ROLES, Role, plain, role_of

_SEARCHED_COLUMNS = 40
_MOST_HEADER_ROWS = 40
_VALUE = "Value"


@dataclass(frozen=True)
class Located:
    """Where the table is. `start` indexes the rows that were searched."""

    start: int
    headings: Headings
    sample: list[Row]
    date_column: int
    other_date_columns: list[int]


def count_data_rows(rows: list[Row], options: ReadOptions) -> int:
    """Count the rows that hold a date and, in another cell, a number or a missing mark."""
    count = 0
    for row in rows:
        cells = row[:_SEARCHED_COLUMNS] + row[_SEARCHED_COLUMNS:][-1:]
        # A written date comes first, since a price such as 41250.5 is also an Excel day number.
        dates = (
            index
            for counts in (False, True)
            for index, cell in enumerate(cells)
            if stamp_of(cell, options, counts)
        )
        dated = next(dates, None)
        count += dated is not None and any(
            is_number(cell) or is_missing(cell) for i, cell in enumerate(cells) if i != dated
        )
    return count


def locate(rows: list[Row], options: ReadOptions) -> Located | None:
    """Return where the table is, or None if no column holds dates."""
    rows = [[unwrap(cell) for cell in row] for row in rows]
    dated = _date_columns(rows, options)
    if not dated:
        return None
    column = _choose_date_column(rows, dated, options)
    start = _first_data_row(rows, column, dated[column], options)
    body = [rows[index] for index in dated[column] if index >= start]
    if not body:
        return None
    header = [row for row in rows[:start] if any(row)][-_MOST_HEADER_ROWS:]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if options.header_rows is None:
        header = _without_titles(header, column, width)
    if header:
        header = [row for row in header if not any(row[max(map(len, header[-8:])) :])]
        named = max(map(len, header))
        if named == width - 1 and column == 0 and role_of(header[-1][0]) not in DATE_ROLES:
            # R leaves out the heading of the row names.
            header = [["", *row] for row in header] if all(row[-1] for row in body) else header
        width = max(map(len, header))
    else:
        width = max(width, column + 1)
    others = [
        other
        for other, found in dated.items()
        if other != column and found[-1] >= start and not is_number(rows[found[-1]][other])
    ]
    headings = split_headings(_padded(header, width), column)
    return Located(start, headings, _padded(body, width), column, others)


def _padded(rows: list[Row], width: int) -> list[Row]:
    return [(row + [""] * (width - len(row)))[:width] for row in rows]


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _date_columns(rows: list[Row], options: ReadOptions) -> dict[int, list[int]]:
    """Map each column that mostly holds dates to the rows where it does."""
    width = max(map(len, rows), default=0)
    headed = {
        column
        for row in rows[:100]
        if row and not is_number(row[-1])
        for column, cell in enumerate(row)
        if (cell[:1] and not cell[0].isdigit() and role_of(cell) in DATE_ROLES)
        or cell == options.date_column
    }
    if options.date_column and options.date_column.isdecimal():
        headed.add(int(options.date_column) - 1)
    dated = {}
    for column in sorted({*range(min(width, _SEARCHED_COLUMNS)), width - 1, *headed} - {-1}):
        cells = [_cell(row, column) for row in rows]
        found = [i for i, cell in enumerate(cells) if stamp_of(cell, options, column in headed)]
        if found and len(found) * 2 >= sum(map(bool, cells[found[0] : found[-1] + 1])):
            numbers = sum(map(is_number, cells))
            # One volume in a few hundred happens to look like 20200131.
            if column in headed or len(found) * 2 > numbers:
                dated[column] = found
    if not dated and not headed and _begin_with_unix_times(rows):
        dated[0] = [i for i, row in enumerate(rows) if stamp_of(_cell(row, 0), options, True)]
    # A date of publication among the headings has no number beside it.
    priced = {
        column: found
        for column, found in dated.items()
        if any(is_number(c) for i in found for at, c in enumerate(rows[i]) if at != column)
    }
    dated = {c: found for c, found in dated.items() if c in priced or c in headed or not priced}
    most = max(map(len, dated.values()), default=0)
    return {c: found for c, found in dated.items() if len(found) * 2 > most or c in headed}


def _begin_with_unix_times(rows: list[Row]) -> bool:
    """Tell Unix times with no heading from other large numbers: they fall on round minutes."""
    cells = [row[0] for row in rows if row and is_number(row[0])]
    stamps = [split_stamp(cell, True) for cell in cells]
    round_times = sum(
        bool(s and s.style == "Unix time" and s.seconds % 60 in (0, 59)) for s in stamps
    )
    return 2 * round_times > len(cells)


def _choose_date_column(rows: list[Row], dated: dict[int, list[int]], options: ReadOptions) -> int:
    above = rows[: max(found[-1] for found in dated.values())]
    above = [row for row in above if not any(map(is_number, row[:_SEARCHED_COLUMNS]))] or above[:1]
    if options.date_column:
        width = max(map(len, rows))
        column = columns_called(options.date_column, above, width, "--date-column")[0]
        if column not in dated:
            raise NeedsOptionError(
                f"column {options.date_column!r} holds no dates in a known form. Change "
                "--date-column, or describe the dates with --date-format, such as %d%m%Y."
            )
        return column

    def rank(column: int) -> tuple[int, bool]:
        roles = {role_of(_cell(row, column)) for row in above}
        heading = 0 if Role.DATE in roles else 1 if Role.STAMP in roles else 2
        return heading, is_number(rows[dated[column][-1]][column])

    best = min(map(rank, dated))
    first, *rivals = (column for column in dated if rank(column) == best)

    def dates(column: int) -> list[str]:
        return [rows[index][column] for index in dated[column]]

    rivals = [column for column in rivals if dates(column) != dates(first)]
    if rivals and best != (2, True):
        several = SeveralDatesError(
            f"columns {listed([str(column + 1) for column in (first, *rivals)])} all hold dates. "
            "Choose one with --date-column, and the prices that go with it with --price-column."
        )
        several.first_column = first
        raise several
    return first


def _first_data_row(rows: list[Row], column: int, dated: list[int], options: ReadOptions) -> int:
    if options.header_rows is not None:
        filled = [index for index, row in enumerate(rows) if any(row)]
        return filled[options.header_rows] if options.header_rows < len(filled) else len(rows)

    def numbers(row: Row) -> int:
        return sum(is_number(cell) for index, cell in enumerate(row) if index != column)

    # A title may hold a date too, but no number beside it.
    first = next((index for index in dated if numbers(rows[index])), dated[0])
    heading = next(
        (i for i in reversed(range(first)) if role_of(_cell(rows[i], column)) in DATE_ROLES), None
    )
    if heading is None:
        dated_rows = set(dated)
        while first and len(above := rows[first - 1]) >= len(rows[first]):
            # A whole number may be a ticker; one with decimals is a price whose date is spoilt.
            priced = any(is_number(cell) and re.search(r"\d[.,]\d", cell) for cell in above)
            if not (priced or first - 1 in dated_rows):
                break
            first -= 1
        return first
    for index in range(heading + 1, first):
        row, label = rows[index], _cell(rows[index], column)
        codes = [cell for position, cell in enumerate(row) if position != column]
        numeric_tickers = role_of(label) in SYMBOL_ROLES or (
            not label and len(codes) > 1 and all(map(str.isdecimal, codes))
        )
        if index in dated or (numbers(row) and not numeric_tickers):
            return index
    return first


def _without_titles(header: list[Row], column: int, width: int) -> list[Row]:
    """Keep the rows that say something about the columns beside the dates."""

    def is_heading(row: Row) -> bool:
        if role_of(_cell(row, column)) in DATE_ROLES and len(row) > 1:
            return True
        if row[0].startswith(("#", "sep=")) and not any(map(role_of, row)):
            return False
        filled = sum(map(bool, row))
        if filled == 1 and row[0]:
            return len(row) == 1 == width - 1 and role_of(row[0]) is not None
        return len(row) >= width - 1 or role_of(row[0]) in SYMBOL_ROLES or any(map(role_of, row))

    kept = [row for row in header if is_heading(row)]
    # A title with separators in it must not widen the table.
    widest = max(width, len(kept[-1])) if kept else width
    return [row for row in kept if not any(row[widest:])]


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
