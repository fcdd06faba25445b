"""Trades to price: read from a file, and turned from quantities into values."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from evtcore.books import Kind

from ....config import RefusalError, Settings
from ...base.arguments import require_known
from ...data.books.combined import rate_on
from ...data.books.valuation import ValuedBook
from ...data.holdings import resolve
from ...data.tables import figures_of, gist, listed, naming, parse_numbers, plain, read_sheets
from ...store import Store
from ...store.prices import load_prices, load_series

_HEADINGS = {
    "symbol": ("symbol", "ticker", "instrument", "security", "holding"),
    "quantity": ("quantity", "qty", "shares", "units", "contracts", "lots"),
    "value": ("value", "amount", "marketvalue", "notional"),
    "side": ("side", "action", "direction", "buysell", "bs", "transactiontype", "tradetype"),
    "currency": ("currency", "ccy"),
    "book": ("book", "fund", "portfolio"),
}
_SIDES = dict.fromkeys(["buy", "b", "bought", "long", "cover", "buytocover"], 1) | dict.fromkeys(
    ["sell", "s", "sold", "short", "sellshort", "shortsell"], -1
)


@dataclass
class Trades:
    """What is bought, or sold if negative: by value in the book's currency, and by quantity.

    `flow` is a subscription, or a redemption if negative. It changes the cash, unless it is spread
    `pro_rata` over all the holdings.
    """

    values: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    quantities: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    flow: float = 0.0
    pro_rata: bool = False

    @property
    def symbols(self) -> list[str]:
        """Every symbol that is traded."""
        return list(dict.fromkeys([*self.values, *self.quantities]))

    def rename(self, aliases: Mapping[str, str]) -> None:
        """Put the trades of each alias under the symbol that it stands for."""
        for amounts in (self.values, self.quantities):
            for alias in [each for each in amounts if aliases.get(each, each) != each]:
                amounts[aliases[alias]] += amounts.pop(alias)

    def add_file(self, path: Path, settings: Settings, book: str) -> None:
        """Add a book's lines of a file: a symbol, a quantity or a value, and perhaps a side."""
        require_known("book", [book], settings.books)
        options = settings.ingest.model_copy(update={"sheet": None, "skip_rows": 0})
        with naming(str(path)):
            sheet, *more = read_sheets(path, options, settings.limits, headed=True)
            if any(len(each.lines) for each in more):
                raise RefusalError("it has several sheets. Keep only that of the trades.")
            rows = [row for row in range(len(sheet.lines)) if any(sheet.row(row))]
            if len(rows) < 2:
                raise RefusalError("it has no trades. Write a heading line, and a line for each.")
            headings, *lines = map(sheet.row, rows)
            columns = _columns(headings, lines)
            names = [line[columns["book"]] if "book" in columns else "" for line in lines]
            owners = dict(zip(rows[1:], _owners(names, book, settings), strict=True))
            rows = [row for row, owner in owners.items() if owner]
            sizes = [role for role in ("quantity", "value") if role in columns]
            figures = [sheet.columns[columns[role]].take(rows) for role in sizes]
            numbers = parse_numbers(figures_of(figures, sheet.lines[rows]), options.decimal)
            unreadable = numbers.unreadable | numbers.percent
            for row, amounts, faulty in zip(rows, numbers.values, unreadable, strict=True):
                cells = {role: sheet.row(row)[column] for role, column in columns.items()}
                given = [at for at, amount in enumerate(amounts) if np.isfinite(amount)]
                if faulty.any() or not (given and cells["symbol"]):
                    raise RefusalError(
                        f"line {sheet.lines[row]} needs a symbol, and a plain number as its "
                        f"{' or '.join(sizes)}."
                    )
                amount = _signed(float(amounts[given[0]]), cells.get("side"), sheet.lines[row])
                stated = cells.get("currency") or settings.books[owners[row]].currency
                if sizes[given[0]] == "quantity":
                    self.quantities[cells["symbol"]] += amount
                elif stated.upper() == (own := settings.books[book].currency):
                    self.values[cells["symbol"]] += amount
                else:
                    raise RefusalError(
                        f"line {sheet.lines[row]}: its value seems to be in {stated[:20]}. Give "
                        f"its quantity, or its value with {own} in a column currency."
                    )

    def in_money(
        self, store: Store, settings: Settings, valued: ValuedBook, day: np.datetime64
    ) -> dict[str, float]:
        """Return each symbol's trade as a value, with quantities at the last close up to a day."""
        amounts, market = dict.fromkeys(self.symbols, 0.0) | self.values, valued.book.market
        series = load_series(store)
        for symbol, quantity in self.quantities.items():
            column = valued.names.tolist().index(symbol)
            route = market.instruments[column].rates
            # Cash has no price, and the "value" of a series of levels is its money per point.
            if not (market.is_cash[column] or market.kinds[column] == Kind.LEVEL):
                route = ((symbol, 1), *route)
            closes = load_prices(store, [name for name, _ in route], bars=False)
            [price] = rate_on(route, closes, np.array([day]))
            if np.isnan(price) or (symbol in series and series[symbol].basis == "returns"):
                raise RefusalError(
                    f"{symbol} has no close up to {day} to value a quantity at. Give its value."
                )
            multiplier = resolve(symbol, valued.name, settings, series).multiplier
            amounts[symbol] += quantity * multiplier * float(price)
        return amounts


def _columns(headings: list[str], lines: list[list[str]]) -> Mapping[str, int]:
    found = {
        role: [at for at, heading in enumerate(headings) if gist(heading) in words]
        for role, words in _HEADINGS.items()
    }
    for role, columns in found.items():
        if len(columns) > 1:
            names = listed([headings[at] for at in columns])
            raise RefusalError(f"{names} could each hold the {role}. Keep one of them.")
    if not (found["symbol"] and (found["quantity"] or found["value"])):
        raise RefusalError(
            f"its first line has {listed(headings)}. Call one column symbol, and one quantity or "
            "value. A column side may say buy or sell."
        )
    read = {role: columns[0] for role, columns in found.items() if columns}
    for at, heading in enumerate(headings):
        sells = any(_SIDES.get(plain(line[at])) == -1 for line in lines)
        if sells and "side" not in read and at not in read.values():
            raise RefusalError(
                f"the column {heading[:40]!r} seems to tell purchases from sales. Call it side, or "
                "remove it if sales are negative already."
            )
    return read


def _owners(names: list[str], book: str, settings: Settings) -> list[str]:
    """Return the book or part that each line belongs to, or "" for a line of another book.

    A file that names only one fund may call it anything but the name of another book.
    """
    known = {name.casefold(): name for name in settings.books} | {n: n for n in settings.books}
    found = [known.get(name, known.get(name.casefold())) for name in names]
    if len(set(names)) == 1 and not found[0]:
        return [book] * len(names)
    if None in found:
        raise RefusalError(
            f"it names several books, and {names[found.index(None)][:40]!r} is not under [books]. "
            f"Correct that name, or keep only the lines of {book}."
        )
    parts = {name: {*(settings.books_within(name) or [name])} for name in settings.books}
    own = {name for name in parts if parts[name] <= parts[book]}
    if not own.intersection(found):
        raise RefusalError(f"its trades are for {listed(sorted(set(names)))}, and not for {book}.")
    return [name if name and name in own else "" for name in found]


def _signed(amount: float, side: str | None, line: int) -> float:
    if side is None or (not side and amount < 0):
        return amount
    sign = _SIDES.get(plain(side))
    if sign is None or (sign > 0 and amount < 0):
        raise RefusalError(
            f"line {line}: the side {side[:20]!r} does not go with {amount:,.15g}. Write buy or "
            "sell beside a positive number."
        )
    return sign * abs(amount)
