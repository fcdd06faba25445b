"""The stages in order: from a path to each symbol's series, with an account of what was done."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config import Limits, ReadOptions
from ....config.errors import RefusalError
from ...tables import (
    DATE_ROLES,
    Cells,
    Dates,
    Numbers,
    Table,
    distinct,
    is_number,
    listed,
    naming,
    open_table,
    parse_dates,
    parse_numbers,
    plain,
    role_of,
    unwrap,
)
from .._delivery import Delivery, Issue, Recall
from ._columns import Columns, choose_columns
from ._series import daily_series

_BAD_SHARE = 0.02  # of rows or cells; past it the file was misunderstood, not just blemished


@dataclass
class Reading:
    """What a file holds. `refused` maps a symbol that cannot be used to the cause."""

    origin: str
    deliveries: list[Delivery] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)  # of rows that reached no delivery
    refused: dict[str, str] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)  # every choice, in words
    rows: dict[str, int] = field(default_factory=dict)  # dated rows per symbol, kept or not
    stray_rows: int = 0  # with a number, but no date or no symbol
    notes: list[str] = field(default_factory=list)  # what the summary must say, a sentence each


def read_prices(
    path: Path,
    options: ReadOptions | None = None,
    limits: Limits | None = None,
    origin: str | None = None,
    default_symbol: str | None = None,
    recall: Recall | None = None,
) -> Reading:
    """Read a price file, or refuse it. `origin` stands for the path in messages and records."""
    options = options or ReadOptions()
    reading = Reading(origin or str(path))
    with naming(reading.origin):
        table = open_table(path, options, limits)
        columns = choose_columns(table, options)
        text = [table.date_column]
        text += [] if columns.symbol_column is None else [columns.symbol_column]
        cells = table.read(text, columns.values)
        dates = parse_dates(cells.text[0], cells.lines, options)
        named_outside = options.symbol or default_symbol or path.stem
        only = options.symbol or columns.symbols[0] or named_outside
        owner = only if len(text) == len(columns.values) == 1 else None
        usable = _dated_rows(reading, table, columns, cells, dates, owner)
        numbers = _numbers(table, cells, usable, options)
        reading.facts = _facts(table, columns, dates, numbers)
        found = _symbols(reading, columns, cells, dates, usable, only, options)
        for symbol, rows, column in found:
            if table.encoding_is_a_guess and symbol != named_outside and not symbol.isascii():
                raise RefusalError(
                    f"the symbol {symbol!r} may be misspelt, since the file does not show its "
                    f"encoding. Give --encoding; the likeliest is {table.facts['encoding']}."
                )
            try:
                _add(reading, symbol, rows, column, columns, cells, dates, numbers, options)
            except RefusalError as refusal:
                reading.refused[symbol] = str(refusal)
        if not any(len(each.dates) or len(each.unusable) for each in reading.deliveries):
            if reading.refused:
                raise RefusalError(next(iter(reading.refused.values())))
            raise NoValuesError(
                f"{reading.facts['prices']} holds no values. Choose another --price-column."
            )
    return reading


class NoValuesError(RefusalError):
    """Every value is marked as missing, as in a source's reply for a holiday."""


def _dated_rows(
    reading: Reading, table: Table, columns: Columns, cells: Cells, dates: Dates, owner: str | None
) -> NDArray[np.bool_]:
    """Return which rows have a date, and account for the rest."""
    usable = ~np.isnat(dates.days)
    if not usable.any():
        raise RefusalError(
            f"{cells.text[0][0]!r} on line {cells.lines[0]} is not a date. "
            "Give --date-column or --date-format."
        )
    last = len(usable) - usable[::-1].argmax()
    headings = [table.names[column] for column in columns.values]
    allowance = max(2, _BAD_SHARE * len(usable))
    strays = []
    for row in np.flatnonzero(~usable):
        date_cell = unwrap(cells.text[0][row])
        values = [unwrap(str(cell)) for cell in cells.numbers[row]]
        if role_of(date_cell) in DATE_ROLES and row < last and values != headings:
            raise RefusalError(
                f"a second table with other headings starts on line {cells.lines[row]}. "
                "Put each table in a file of its own."
            )
        if not any(map(is_number, values)):
            continue
        # Totals and averages under a table are expected; undated prices within it are not.
        if row < last or date_cell[:1].isdigit():
            strays.append(row)
        if len(strays) > allowance:
            raise RefusalError(
                f"too many rows have no readable date, the first {cells.text[0][strays[0]]!r} on "
                f"line {cells.lines[strays[0]]}. Correct them, or give --date-format."
            )
        detail = f"{date_cell[:60]!r} is not a date; the row ({listed(values, 3)}) was dropped"
        reading.issues.append(Issue(owner, None, "no_date", detail, reading.origin))
        reading.stray_rows += 1
    if cells.cut_short and usable[-1]:
        usable[-1] = False
        detail = "the last row lacks cells, as if the file were cut short; it was dropped"
        day = dates.days[-1].item()
        reading.issues.append(Issue(owner, day, "incomplete_row", detail, reading.origin))
        reading.stray_rows += 1
    return usable


def _numbers(
    table: Table, cells: Cells, usable: NDArray[np.bool_], options: ReadOptions
) -> Numbers:
    # A footer has no say in the decimal mark.
    cells.numbers[~usable] = np.nan if cells.numbers.dtype.kind == "f" else ""
    numbers = parse_numbers(cells.numbers, cells.lines, options.decimal, table.decimal_elsewhere)
    if options.values.endswith("returns"):
        numbers.values[numbers.percent | options.percent] /= 100
    elif options.values == "levels" and not options.percent:
        pass
    elif numbers.percent.any() or options.percent:
        raise RefusalError(
            "percentages are not prices. Change --price-column, or declare returns with "
            "--values simple_returns."
        )
    return numbers


def _symbols(
    reading: Reading,
    columns: Columns,
    cells: Cells,
    dates: Dates,
    usable: NDArray[np.bool_],
    only: str,
    options: ReadOptions,
) -> Iterator[tuple[str, NDArray[Any], int]]:
    """Yield each symbol with its rows, in file order, and its place among the price columns."""
    rows = np.flatnonzero(usable)
    if columns.symbol_column is None:
        names = columns.symbols if len(columns.values) > 1 else [only]
        groups = {name: (rows, place) for place, name in enumerate(names)}
    else:
        codes, written = distinct(cells.text[1])
        known: dict[str, int] = {}
        merged = np.array([known.setdefault(unwrap(name), len(known)) for name in written])
        codes = merged[codes[rows]]
        ends = np.cumsum(np.bincount(codes, minlength=len(known)))
        parts = np.split(rows[np.argsort(codes, kind="stable")], ends[:-1])
        groups = {name: (part, 0) for name, part in zip(known, parts, strict=True) if len(part)}
        _refuse_respelt_symbols({name: dates.days[part] for name, (part, _) in groups.items()})
        if "" in groups:
            _drop_unnamed(reading, groups.pop("")[0], cells, len(rows))
    if options.symbol and len(groups) == 1:
        groups = {options.symbol: groups.popitem()[1]}
    elif options.symbol:
        if options.symbol not in groups:
            raise RefusalError(
                f"it holds several symbols, and {options.symbol} is not one of them: "
                f"{listed(list(groups))}. Change or drop --symbol."
            )
        groups = {options.symbol: groups[options.symbol]}
    for name, (part, place) in groups.items():
        yield name, part, place


def _refuse_respelt_symbols(days: dict[str, NDArray[Any]]) -> None:
    """Refuse `abc` and `ABC` if they share no date. With shared dates they are two instruments."""
    spellings: dict[str, str] = {}
    for name in days:
        other = spellings.setdefault(name.casefold().rstrip("."), name)
        if other != name and not len(np.intersect1d(days[name], days[other])):
            raise RefusalError(
                f"{other!r} and {name!r} look like one symbol. Write it the same way in every row."
            )


def _drop_unnamed(reading: Reading, rows: NDArray[Any], cells: Cells, total: int) -> None:
    if len(rows) > max(1, _BAD_SHARE * total) or len(rows) == total:
        raise RefusalError(
            f"{len(rows):,} rows have no symbol, the first on line {cells.lines[rows[0]]}. "
            "Fill them in, or give --layout single if they are all one symbol."
        )
    for row in rows:
        detail = f"the row dated {cells.text[0][row]!r} has no symbol; it was dropped"
        reading.issues.append(Issue(None, None, "no_symbol", detail, reading.origin))
        reading.stray_rows += 1


def _add(
    reading: Reading,
    symbol: str,
    rows: NDArray[Any],
    place: int,
    columns: Columns,
    cells: Cells,
    dates: Dates,
    numbers: Numbers,
    options: ReadOptions,
) -> None:
    days, values = dates.days[rows], numbers.values[rows, place]
    issues = []
    unreadable = rows[numbers.unreadable[rows, place]]
    if len(unreadable) > max(1, _BAD_SHARE * len(rows)) or len(unreadable) == len(rows):
        raise RefusalError(
            f"{len(unreadable):,} of the {len(rows):,} values of {symbol} are not numbers, the "
            f"first {str(cells.numbers[unreadable[0], place])[:40]!r} on line "
            f"{cells.lines[unreadable[0]]}. Correct them, or change --price-column."
        )
    for row in unreadable:
        detail = f"{str(cells.numbers[row, place])[:40]!r} is not a number; the row was dropped"
        issues.append(Issue(symbol, dates.days[row].item(), "unreadable_price", detail))
    if dates.mixed_styles and (days[1:] < days[:-1]).any() and (days[1:] > days[:-1]).any():
        raise RefusalError(
            f"the dates of {symbol} are written in more than one way and are out of order, as "
            "when a spreadsheet swaps day and month in some rows. Export the file again."
        )
    if plain(columns.heading or "") == "prc" and (midpoints := values < 0).any():
        detail = "a negative PRC is CRSP's mark for a bid-ask midpoint; its size was used"
        issues += [Issue(symbol, day.item(), "midpoint_price", detail) for day in days[midpoints]]
        values = np.abs(values)
    kept = ~numbers.unreadable[rows, place]
    seconds = dates.seconds[rows]
    delivery = daily_series(
        symbol, days[kept], seconds[kept], values[kept], reading.origin, columns.basis, options
    )
    delivery.issues.extend(issue._replace(origin=reading.origin) for issue in issues)
    reading.deliveries.append(replace(delivery, column=columns.heading))
    reading.rows[symbol] = len(rows)


def _facts(table: Table, columns: Columns, dates: Dates, numbers: Numbers) -> dict[str, str]:
    headings = [row[table.date_column] for row in table.header]
    date_heading = next(
        (name for name in headings if role_of(name) in DATE_ROLES), table.label(table.date_column)
    )
    one = len(columns.values) == 1
    facts = {
        **table.facts,
        "dates": f"{date_heading} ({dates.format})",
        "prices": columns.heading or (table.label(columns.values[0]) if one else "each column"),
    }
    if columns.symbol_column is not None:
        facts["symbols"] = table.label(columns.symbol_column)
    if numbers.decimal:
        facts["decimal mark"] = {".": "point", ",": "comma"}[numbers.decimal]
    return facts
