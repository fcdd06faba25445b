"""From a holdings file to rows of date, symbol, and value or quantity."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....config import HUNDREDTHS, PriceSettings, RefusalError
from ..prices import last_possible_day
from ..tables import (
    SYMBOL_ROLES,
    Cells,
    Table,
    gist,
    listed,
    open_table,
    parse_dates,
    parse_numbers,
    plain,
    role_of,
    unwrap,
)
from .instruments import CASH, cash_currency

# Headings as `gist` leaves them. Within a role, an earlier word is preferred.
_HEADINGS = {
    "value": "value basevalue valuebase marketvalue mktvalue mv exposure marktwert kurswert wert "
    "valeur valor",
    "quantity": "quantity qty shares units contracts lots anzahl stuck menge quantite cantidad",
    "price": "price close closeprice marketprice kurs preis prix cours precio",
    "side": "side direction longshort ls",
    "currency": "currency ccy wahrung devise moneda",
    "book": "book portfolio fund",
}
_NUMBERS = ("value", "quantity", "price")
_SIDES = {"long": 1, "l": 1, "": 1, "short": -1, "s": -1}
_TOTALS = ("total", "totals", "sum", "grandtotal", "subtotal", "summe", "gesamt")


class Stated(NamedTuple):
    """A file's rows as columns of `holdings`, and what the user should know of how it was read."""

    rows: dict[str, np.ndarray]
    notes: list[str]


def read_holdings_file(path: Path, settings: PriceSettings, name: str) -> Stated:
    """Read the rows of one book, or refuse the file: a lost row would be a holding lost."""
    book = settings.books[name]
    shared = settings.ingest.model_dump(include={"date_order", "decimal"}, exclude_unset=True)
    options = book.read.model_copy(update=shared | book.read.model_dump(exclude_unset=True))
    given = {"symbol": options.symbol_column, "price": options.price_column}
    given |= {"value": book.value_column, "quantity": book.quantity_column}
    with open_table(path, options, settings.limits) as table:
        columns = _choose_columns(table, given, name)
        words = [role for role in columns if role not in _NUMBERS]
        figures = [role for role in columns if role in _NUMBERS]
        cells = table.read(
            [table.date_column, *(columns[role] for role in words)],
            [columns[role] for role in figures],
        )
        if cells.cut_short:
            raise RefusalError(f"line {cells.lines[-1]} lacks cells, as if cut short. Complete it.")
        dates = parse_dates(cells.text[0], options).days
        text = {
            role: np.array([unwrap(cell).strip() for cell in column.distinct], object)[column.codes]
            for role, column in zip(words, cells.text[1:], strict=True)
        }
        keep = _holding_rows(cells, dates, text, name, settings.books)
        cells.numbers.blank(~keep)
        numbers = parse_numbers(cells.numbers, options.decimal, table.decimal_elsewhere)
        for row, place in np.argwhere((numbers.unreadable | numbers.percent) & keep[:, None])[:1]:
            raise RefusalError(
                f"line {cells.lines[row]}: {cells.numbers.written([row], [place])[0][:60]!r} under "
                f"{table.label(columns[figures[place]])} is no amount. Write it as a plain number."
            )
    rows = {"date": dates[keep], "symbol": text["symbol"][keep]}
    rows |= {role: np.full(keep.sum(), np.nan) for role in _NUMBERS}
    rows |= dict(zip(figures, numbers.values[keep].T.copy(), strict=True))
    lines, text = cells.lines[keep], {role: column[keep] for role, column in text.items()}
    _check_rows(rows, lines)
    _apply_sides(rows, text.get("side"), lines)
    notes = _check_currencies(rows, text["currency"], settings, name) if "currency" in text else []
    return Stated(rows, notes + _repeats(rows, lines))


def _choose_columns(table: Table, given: dict[str, str | None], book: str) -> dict[str, int]:
    found = {
        role: table.columns_called(heading, f"`{role}_column`")
        for role, heading in given.items()
        if heading
    }
    taken = {table.date_column, *(column for each in found.values() for column in each)}
    free = [(column, name) for column, name in enumerate(table.names) if column not in taken]
    candidates = {
        role: [[column for column, name in free if gist(name) == word] for word in words.split()]
        for role, words in _HEADINGS.items()
    }
    candidates["symbol"] = [
        [column for column, name in free if role_of(name) == role] for role in SYMBOL_ROLES
    ] + [[column for column, name in free if gist(name) in ("holding", "name")]]
    for role, choices in candidates.items():
        if role not in found and (best := next(filter(None, choices), None)):
            found[role] = best
    headings = listed([table.label(column) for column in range(table.width)])
    if "symbol" not in found:
        raise RefusalError(
            f"there is no column called symbol among: {headings}. A holdings file has a row per "
            f'date and symbol. Name the column in books.{book}.read, as symbol_column = "Code".'
        )
    if not found.keys() & {"value", "quantity"}:
        raise RefusalError(
            f"there is no column called value or quantity among: {headings}. Name it as "
            f"`value_column` or `quantity_column` under [books.{book}]."
        )
    for role, columns in found.items():
        if len(columns) > 1:
            raise RefusalError(
                f"{listed([table.label(column) for column in columns])} could each hold the "
                f"{role}. Rename one, or name the right one as `{role}_column`."
            )
    return {role: columns[0] for role, columns in found.items()}


def _holding_rows(
    cells: Cells, dates: np.ndarray, text: dict[str, np.ndarray], book: str, books: Iterable[str]
) -> np.ndarray:
    """Tell the rows of this book from totals, footers and the rows of other books."""
    stamps, symbols = cells.text[0], text["symbol"]
    totals = [each for each in {*symbols, *stamps.distinct} if plain(each) in _TOTALS]
    has_number = ~np.isnan(cells.numbers.values).all(axis=1)
    undated = np.isnat(dates)
    for row in np.flatnonzero(undated & has_number & (symbols != "")):
        if stamps[row] not in totals and symbols[row] not in totals:
            raise RefusalError(
                f"line {cells.lines[row]}: {stamps[row][:60]!r} is not a date. Every holding needs "
                "its own date."
            )
    keep = ~undated & ((symbols != "") | has_number)
    names = sorted(set(text["book"][keep])) if "book" in text else []
    others = {each.casefold() for each in books} - {book.casefold()}
    if len(names) == 1 and names[0].casefold() in others:
        raise RefusalError(f"its lines are all of the book {names[0]}, and none is of {book}.")
    if len(names) > 1:
        if not (own := [each for each in names if each.casefold() == book.casefold()]):
            raise RefusalError(
                f"it holds several books ({listed(names)}), and none is called {book}. Name the "
                "book after one of them, or take that column out to hold them all together."
            )
        for row in np.flatnonzero(keep & (text["book"] == ""))[:1]:
            raise RefusalError(f"line {cells.lines[row]} names no book, and other lines do.")
        keep &= np.isin(text["book"], own)
    if not keep.any():
        raise RefusalError("it has no holdings.")
    return keep


def _check_rows(rows: dict[str, np.ndarray], lines: np.ndarray) -> None:
    for faulty, cause in (
        (rows["symbol"] == "", "has an amount and no symbol. Name it, or remove the line"),
        (
            np.isnan(rows["value"]) & np.isnan(rows["quantity"]),
            "has neither a value nor a quantity. Give one; 0 if it is no longer held",
        ),
        (rows["date"] > np.datetime64(last_possible_day()), "is dated in the future. Correct it"),
    ):
        for row in np.flatnonzero(faulty)[:1]:
            raise RefusalError(f"line {lines[row]} {cause}.")


def _apply_sides(rows: dict[str, np.ndarray], sides: np.ndarray | None, lines: np.ndarray) -> None:
    """Make shorts negative, where a side or the quantity says so and the value has no sign."""
    short = rows["quantity"] < 0
    if sides is not None:
        signs = {side: _SIDES.get(plain(side)) for side in set(sides)}
        for row in np.flatnonzero([signs[side] is None for side in sides])[:1]:
            raise RefusalError(
                f"line {lines[row]}: the side {sides[row][:60]!r} is neither long nor short. A "
                "holdings file lists what is held, and not the trades."
            )
        short |= np.array([signs[side] == -1 for side in sides])
    for role in ("value", "quantity"):
        rows[role][short] = -np.abs(rows[role][short])


def _check_currencies(
    rows: dict[str, np.ndarray], stated: np.ndarray, settings: PriceSettings, name: str
) -> list[str]:
    """Name the currency of cash, and refuse a holding whose currency the settings do not have."""
    own, symbols = settings.books[name].currency, rows["symbol"]
    foreign = (stated != "") & (stated != own)
    for row in np.flatnonzero(foreign):
        if symbols[row].upper() == CASH:
            symbols[row] = f"{CASH}:{stated[row]}"
    for symbol, currency in sorted(set(zip(symbols[foreign], stated[foreign], strict=True))):
        declared = settings.symbols.get(symbol)
        if declared and declared.currency:
            known = currency in HUNDREDTHS or re.fullmatch("[A-Z]{3}", currency)
            if known and len({HUNDREDTHS.get(at, at) for at in (currency, declared.currency)}) > 1:
                raise RefusalError(
                    f'it has {symbol} in {currency}, and [symbols."{symbol}"] has it in '
                    f"{declared.currency}. Correct one of them."
                )
        elif cash_currency(symbol, own) != currency:
            raise RefusalError(
                f"it has {symbol} in {currency}, and the book is in {own}. Add "
                f'currency = "{currency}" under [symbols."{symbol}"], and its rate under [fx].'
            )
    if (foreign & ~np.isnan(rows["value"])).any():
        return [f"every value is taken to be in {own}, whatever the currency on its line"]
    return []


def _repeats(rows: dict[str, np.ndarray], lines: np.ndarray) -> list[str]:
    seen: dict[tuple[int, str], int] = {}
    keys = zip(rows["date"].astype(np.int64).tolist(), rows["symbol"], strict=True)
    for key, line in zip(keys, lines.tolist(), strict=True):
        if (first := seen.setdefault(key, line)) != line:
            return [
                f"lines {first} and {line} both hold {key[1]} on one date. Such lines are added up"
            ]
    return []
