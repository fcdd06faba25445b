"""Which rows can be used, and which symbol each belongs to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .....config.errors import RefusalError
from ...tables import DATE_ROLES, Cells, Table, listed, role_of, unwrap
from .._delivery import Days, Issue

BAD_SHARE = 0.02  # of rows or cells; past it the file was misunderstood, not just blemished
_MOST_EXAMINED = 1000


class Group(NamedTuple):
    """A symbol's rows, in file order, and its place among the price columns."""

    rows: NDArray[np.integer]
    place: int


def dated_rows(
    table: Table, cells: Cells, count: int, days: Days
) -> tuple[NDArray[np.bool_], list[Issue]]:
    """Return which rows have a date, and an issue for each other row with one of `count` prices."""
    usable, written = ~np.isnat(days), cells.text[0]
    if not usable.any():
        raise RefusalError(
            f"{written[0]!r} on line {cells.lines[0]} is not a date. "
            "Give --date-column or --date-format."
        )
    last = len(usable) - usable[::-1].argmax()
    undated = np.flatnonzero(~usable)
    _refuse_second_table(table, cells, count, undated[undated < last])
    priced = undated[~np.isnan(cells.numbers.values[undated, :count]).all(axis=1)]
    # Totals and averages under a table are expected; undated prices within it are not.
    numbered = np.array([unwrap(text)[:1].isdigit() for text in written.distinct])
    strays = priced[(priced < last) | numbered[written.codes[priced]]]
    if len(strays) > max(2, BAD_SHARE * len(usable)):
        raise RefusalError(
            f"too many rows have no readable date, the first {written[strays[0]]!r} on "
            f"line {cells.lines[strays[0]]}. Correct them, or give --date-format."
        )
    issues = []
    rest = f" and {count - 3:,} more" if count > 3 else ""
    for row, values in zip(priced, _written(cells, priced, min(count, 3)), strict=True):
        shown = f"({listed(values)}{rest})"
        detail = f"{unwrap(written[row])[:60]!r} is not a date; the row {shown} was dropped"
        issues.append(Issue(None, None, "no_date", detail))
    if cells.cut_short and usable[-1]:
        usable[-1] = False
        detail = "the last row lacks cells, as if the file were cut short; it was dropped"
        issues.append(Issue(None, days[-1].item(), "incomplete_row", detail))
    return usable, issues


def _written(cells: Cells, rows: NDArray[np.integer], count: int) -> list[list[str]]:
    """Return the text of the first `count` numbers of some rows."""
    found = cells.numbers.written(np.repeat(rows, count), np.tile(np.arange(count), len(rows)))
    return [
        list(map(unwrap, found[start : start + count])) for start in range(0, len(found), count)
    ]


def _refuse_second_table(
    table: Table, cells: Cells, count: int, undated: NDArray[np.integer]
) -> None:
    written = cells.text[0]
    codes = [
        c
        for c in np.unique(written.codes[undated])
        if role_of(unwrap(written.distinct[c])) in DATE_ROLES
    ]
    rows = undated[np.isin(written.codes[undated], codes)][:_MOST_EXAMINED]
    headings = [table.names[column] for column in cells.numbers.columns]
    for row, found in zip(rows, _written(cells, rows, len(headings)), strict=True):
        if found[:count] != headings[:count]:
            raise RefusalError(
                f"a second table with other headings starts on line {cells.lines[row]}. "
                "Put each table in a file of its own."
            )
        # The bars below other headings are not known to be the same ones.
        cells.numbers.values[row:, np.array(found) != headings] = np.nan


def by_symbol_column(
    cells: Cells, usable: NDArray[np.bool_], days: Days
) -> tuple[dict[str, Group], list[Issue]]:
    """Group the usable rows by the symbol in the second text column."""
    rows, column = np.flatnonzero(usable), cells.text[1]
    known: dict[str, int] = {}
    merged = [known.setdefault(unwrap(name), len(known)) for name in column.distinct]
    # The smallest type that holds them sorts in linear time.
    codes = np.array(merged, np.min_scalar_type(len(known)))[column.codes[rows]]
    ends = np.cumsum(np.bincount(codes, minlength=len(known)))
    parts = np.split(rows[np.argsort(codes, kind="stable")], ends[:-1])
    groups = {name: Group(part, 0) for name, part in zip(known, parts, strict=True) if len(part)}
    _refuse_respelt_symbols(groups, days)
    unnamed = groups.pop("", Group(rows[:0], 0)).rows
    if len(unnamed) > max(1, BAD_SHARE * len(rows)) or len(unnamed) == len(rows) > 0:
        raise RefusalError(
            f"{len(unnamed):,} rows have no symbol, the first on line {cells.lines[unnamed[0]]}. "
            "Fill them in, or give --layout single if they are all one symbol."
        )
    details = (
        f"the row dated {cells.text[0][row]!r} has no symbol; it was dropped" for row in unnamed
    )
    return groups, [Issue(None, None, "no_symbol", detail) for detail in details]


def _refuse_respelt_symbols(groups: dict[str, Group], days: Days) -> None:
    """Refuse `abc` and `ABC` if they share no date. With shared dates they are two instruments."""
    spellings: dict[str, str] = {}
    for name, group in groups.items():
        other = spellings.setdefault(name.casefold().rstrip("."), name)
        if other != name and not len(np.intersect1d(days[group.rows], days[groups[other].rows])):
            raise RefusalError(
                f"{other!r} and {name!r} look like one symbol. Write it the same way in every row."
            )


def only_symbol(groups: dict[str, Group], symbol: str) -> dict[str, Group]:
    """Give a lone series the name that was asked for, or pick that one from several."""
    if len(groups) == 1:
        return {symbol: next(iter(groups.values()))}
    if symbol not in groups:
        raise RefusalError(
            f"it holds several symbols, and {symbol} is not one of them: "
            f"{listed(list(groups))}. Change or drop --symbol."
        )
    return {symbol: groups[symbol]}
