"""From the stored holdings, losses and settings to a book that is valued on every day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np

from evtcore.books import Book, Holdings, Kind, Market, Period

from ....config import PriceSettings
from ...base.hashing import bits, mix, text_hash
from ...base.outcome import Issue
from ...store import Store, books as sql, prices as price_sql
from ...store.journal import ALL_HISTORY
from ..holdings import Resolved, resolve, with_instruments
from ..portfolios import read_quotes
from .combined import Parts, combined, rate_on

_NEEDS_QUANTITY = Issue(
    "no quantity",
    "is a series of levels or profits, whose risk no value tells. Give its quantity, and its "
    "`multiplier` under [symbols]",
)
_NO_CLOSE = Issue(
    "no price",
    "has a quantity, and no close to value it at. Give its price or value, or load that close",
)
_NO_RATE = Issue("missing rate", "has no exchange rate as early as that. Load earlier rates")
# A date's holdings are placed among the days of those before, and their age is judged by the last
# five gaps.
_EARLIER_HOLDINGS_DATES = 7


@dataclass(frozen=True)
class ValuedBook:
    """A book, with the stated rows that it was made from.

    `rows` has a `day`, a `position` among the market's instruments, the stated numbers, the
    `worth` in the book's currency, and what the quantity is worth `at_close`. Each is NaN where
    unknown. `faults` has an Issue or None per row. Unless it is `whole`, its earlier holdings were
    not read, and the days of its first period may be misplaced.
    """

    name: str
    currency: str
    book: Book
    rows: Mapping[str, np.ndarray]
    faults: np.ndarray
    whole: bool
    parts: Parts | None = None  # of a book of books, which has no stated rows

    def covers(self, day: date) -> bool:
        """Tell whether it has every day from a date on, and the holdings before them."""
        return self.whole or self.book.dates[self.book.starts[2]] <= np.datetime64(day)

    @cached_property
    def names(self) -> np.ndarray:
        """The name of each of the market's instruments."""
        return np.array([each.name for each in self.book.market.instruments], dtype=object)


def valued_book(
    store: Store,
    settings: PriceSettings,
    name: str,
    since: date = ALL_HISTORY,
    days_before: int = 0,
    more: Sequence[str] = (),
) -> ValuedBook:
    """Value a configured book from some `days_before` a date on. It may begin a little earlier.

    It always has its newest days, and each day has all its history. Its market has every instrument
    that it ever held, and those in `more`.
    """
    settings = with_instruments(store, settings)
    if within := settings.books_within(name):
        parts = [valued_book(store, settings, part, since, days_before) for part in within]
        return combined(store, settings, name, parts, more)
    series = price_sql.load_series(store)
    names = sorted({*sql.ever_held(store, name), *more})
    resolved = [resolve(each, name, settings, series) for each in names]
    held = [each.instrument for each in resolved]
    rates = sorted({symbol for each in held for symbol, _ in each.rates})
    sources = sorted({*rates, *(at for each in held for at in (each.price, each.proxy) if at)})
    market = Market(held, read_quotes(store, sources))
    first = sql.holdings_date_before(store, name, since, days_before, _EARLIER_HOLDINGS_DATES)
    rows = sql.read_holdings(store, name, names, first or ALL_HISTORY)
    figures, faults = _worth(rows, resolved, market, price_sql.load_prices(store, rates))
    rows |= figures
    rows["unpriced"] = _may_go_unpriced(rows, faults, market, settings.books[name].unpriced_share)
    faults[rows["unpriced"]] = None
    book = Book(market, _dated(rows, faults))
    return ValuedBook(name, settings.books[name].currency, book, rows, faults, first is None)


def _worth(
    rows: Mapping[str, np.ndarray],
    resolved: Sequence[Resolved],
    market: Market,
    rates: Mapping[str, price_sql.PriceRows],
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return each row's `worth` and `at_close`, and what stops it from being used."""
    position, quantity, stated = rows["position"], rows["quantity"], rows["value"]
    kinds, dates = market.kinds[position], rows["day"].astype("datetime64[D]")
    rate = np.ones(len(position))
    for route in {each.instrument.rates for each in resolved} - {()}:
        own = np.array([each.instrument.rates == route for each in resolved])[position]
        rate[own] = rate_on(route, rates, dates[own])
    price = np.where(np.isnan(rows["price"]), rows["close"], rows["price"])
    faults = _objects([each.fault for each in resolved])[position]
    cash = market.is_cash[position] & ~faults.astype(bool)  # an unknown symbol has no prices either
    price[cash | (kinds == Kind.LEVEL)] = 1.0
    per_point = quantity * np.array([each.multiplier for each in resolved])[position] * rate
    # The value that a statement gives for a future is often only its margin or its profit.
    by_quantity = np.isnan(stated) | ((kinds != Kind.FUNDED) & ~np.isnan(quantity))
    worth = np.where(by_quantity, np.where(quantity == 0, 0.0, per_point * price), stated)
    for faulty, fault in (
        ((kinds == Kind.LEVEL) & np.isnan(quantity), _NEEDS_QUANTITY),
        (by_quantity & np.isnan(price), _NO_CLOSE),
        (np.isnan(rate), _NO_RATE),
    ):
        faults[faulty & ~faults.astype(bool)] = _objects([fault])
    faults[worth == 0] = None
    # The line of an unknown symbol can still be sized, if it has a price.
    worth[by_quantity & faults.astype(bool) & np.isnan(rows["price"])] = np.nan
    at_close = np.where(kinds == Kind.LEVEL, np.nan, per_point * rows["close"])
    return {"worth": worth, "at_close": at_close}, faults


def _may_go_unpriced(
    rows: Mapping[str, np.ndarray], faults: np.ndarray, market: Market, share: float
) -> np.ndarray:
    """Return the rows of unknown symbols, on dates when they are at most a share of the book."""
    unknown = faults.astype(bool) & (share > 0)
    if unknown.any():
        unknown[unknown] = [each.code == "unknown symbol" for each in faults[unknown]]
        dates = np.unique(rows["day"], return_inverse=True)[1]
        sizes = np.abs(rows["worth"]) * (market.kinds[rows["position"]] != Kind.LEVEL)
        unknown &= (np.bincount(dates, sizes * unknown) <= share * np.bincount(dates, sizes))[dates]
    return unknown


def _objects(items: Sequence[Issue | None]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))


def _dated(rows: Mapping[str, np.ndarray], faults: np.ndarray) -> list[Holdings]:
    days, sound = rows["day"], ~faults.astype(bool)
    dated = []
    for first, last in pairwise([*np.flatnonzero(np.diff(days, prepend=days[:1] - 1)), len(days)]):
        own = sound[first:last]
        columns, place = np.unique(rows["position"][first:last][own], return_inverse=True)
        values = np.bincount(place, rows["worth"][first:last][own], len(columns)).astype(float)
        day = np.datetime64(int(days[first]), "D")
        dated.append(Holdings(day, columns[values != 0], values[values != 0], bool(own.all())))
    return dated


def members_of(store: Store) -> dict[str, list[str]]:
    """Return all that each book holds or has held."""
    return {book: sql.ever_held(store, book) for book in sql.stored_books(store)}


def sold_symbols(store: Store, settings: PriceSettings) -> set[str]:
    """Return the symbols that a book once held, and whose prices nothing needs any more."""
    settings = with_instruments(store, settings)
    held = {name for names in sql.newest_holdings(store).values() for name in names}
    needed = {
        *held,
        *settings.positions,
        *settings.fx.values(),
        *(name for portfolio in settings.portfolios.values() for name in portfolio.weights),
        *(each.proxy for name, each in settings.symbols.items() if name in held),
        *(limit.reference for book in settings.books.values() for limit in book.limits),
    }
    return {name for names in members_of(store).values() for name in names} - needed


class Fingerprints:
    """Sums, modulo 2**64, of hashes of the stated holdings and of stored losses.

    Nothing that a logarithm or an exponential has touched is hashed, since their last bit differs
    between processors.
    """

    def __init__(self, market: Market) -> None:
        self._market = market
        names = np.array([*map(text_hash, market.sources), 0], dtype=np.uint64)
        hashes = mix(mix(market.days.view(np.uint64))[:, None] + names) ^ bits(market.lost)
        for source, ratios in market.skipped_closes().items():
            hashes[:, source] += bits(ratios.round(7)) - bits(np.ones(1))
        self._totals = np.cumsum(mix(hashes) * market.traded.T, axis=0, dtype=np.uint64)
        self._instruments = np.array(
            [
                text_hash(repr((each.name, int(each.kind), each.rates)))
                for each in market.instruments
            ],
            dtype=np.uint64,
        )

    def of(self, period: Period, since: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a fingerprint of a period's holdings and their moves from `since` to each row."""
        market, (_, columns, values, _) = self._market, period.holdings
        # Values have drifted since the period began, however short the window is.
        since = np.minimum(since, period.rows[0])
        first = np.flatnonzero(market.is_proxied(columns, since.min()))
        sources = np.concatenate([market.price[columns], np.unique(market.rates[columns])])
        total = self._between(since, rows, sources).sum(axis=1)
        used = market.own_first[columns[first]] > since[:, None]
        total += (self._between(since, rows, market.proxy[columns[first]]) * used).sum(axis=1)
        held = mix(self._instruments[columns] ^ bits(values)).sum(keepdims=True)
        days = market.days.view(np.uint64)
        return total + mix(mix(held + days[period.rows[:1]]) + days[since]) + mix(days[rows])

    def _between(self, since: np.ndarray, rows: np.ndarray, sources: np.ndarray) -> np.ndarray:
        return self._totals[rows[:, None], sources] - self._totals[since[:, None], sources]
