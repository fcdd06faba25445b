"""Books of books: the holdings of several books, added up in one currency."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evtcore.books import Book, Holdings, Instrument, Kind, Market, Period

from ....config import PriceSettings
from ...base.outcome import Issue
from ...store import Store
from ...store.books import DayState, provisional_days, stored_issues
from ...store.prices import PriceRows, load_prices, load_series
from ..holdings import CASH, QUESTION, resolve
from ..portfolios import read_quotes
from .shares import book_issue

if TYPE_CHECKING:
    from .valuation import ValuedBook

# Of the holdings themselves, which a total has no file of its own to judge by.
_OF_HOLDINGS = {"waiting holdings", "stale holdings", "doubtful value", "unpriced", QUESTION}
INCOMPLETE_PART = "incomplete part"


class Parts(NamedTuple):
    """A book of books before netting, which has the total's days and may hold a symbol twice.

    `owners` has, by holdings date, which of the listed books each holding belongs to. `faults`
    name the currencies that cannot be converted.
    """

    names: Sequence[str]
    book: Book
    owners: Mapping[np.datetime64, np.ndarray]
    faults: Sequence[Issue]

    def owners_on(self, day: int) -> np.ndarray:
        """Return the listed book that each holding of a day belongs to."""
        return self.owners[self.book.period_of(day).holdings.date]


def currency_of(instrument: Instrument, own: str, pairs: Mapping[str, str]) -> str:
    """Return the currency of an instrument that a book in the currency `own` holds."""
    for symbol, power in instrument.rates[:1]:
        pair = next(pair for pair in pairs if pairs[pair] == symbol)
        return pair[:3] if power > 0 else pair[3:]
    return own


def rate_on(
    route: Sequence[tuple[str, int]], rates: Mapping[str, PriceRows], dates: np.ndarray
) -> np.ndarray:
    """Return the exchange rate along a route at the last close up to each date, or NaN."""
    rate = np.ones(len(dates))
    for symbol, power in route:
        quoted = np.append(np.nan, rates[symbol].closes)
        closes = quoted[np.searchsorted(rates[symbol].dates, dates, side="right")]
        rate = rate * closes if power > 0 else rate / closes
    return rate


def with_totals(settings: PriceSettings, held: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Add, to the symbols that each book holds, those of each book of books."""
    return {name: list(own) for name, own in held.items()} | {
        name: sorted({each for part in settings.books_within(name) for each in held.get(part, ())})
        for name, book in settings.books.items()
        if book.books
    }


def combined(
    store: Store,
    settings: PriceSettings,
    name: str,
    parts: Sequence["ValuedBook"],
    more: Sequence[str],
) -> "ValuedBook":
    """Add up the valued books within a book of books, from the first day that they all have.

    It has new holdings whenever one of them has. What cancels stays in it with no value.
    """
    series, own = load_series(store), settings.books[name].currency
    labelled = _with_currencies(settings, own, parts, CASH in series)
    currencies = {part.currency for part in parts} | {it for each in labelled for _, it in each}
    cash = {each: resolve(f"{CASH}:{each}", name, settings, series) for each in sorted(currencies)}
    instruments = {each: resolve(each, name, settings, series).instrument for each in more} | {
        each.name: each._replace(rates=cash[currency].instrument.rates)
        for held in labelled
        for each, currency in held
    }
    ordered = [instruments[each] for each in sorted(instruments)]
    rates = sorted({it for each in cash.values() for it, _ in each.instrument.rates})
    sources = {it for each in ordered for it in (each.price, each.proxy, *dict(each.rates)) if it}
    market = Market(ordered, read_quotes(store, sorted({*sources, *rates})))
    closes, places = load_prices(store, rates), {each.name: at for at, each in enumerate(ordered)}

    days, whole = _holdings_dates(parts)
    held_by_part = []
    for part, held in zip(parts, labelled, strict=True):
        columns = np.array([-1 if cash[it].fault else places[each.name] for each, it in held], int)
        rate = rate_on(cash[part.currency].instrument.rates, closes, part.book.dates)
        rate *= np.nan if cash[part.currency].fault else 1.0
        held_by_part.append(_converted(part.book, market, columns, rate, days))
    listed_as = np.array([settings.books_within(name)[part.name] for part in parts], dtype=object)
    netted, apart, owners = [], [], {}
    for day, *each in zip(days, *held_by_part, strict=True):
        columns, values = (np.concatenate([it[field] for it in each]) for field in (1, 2))
        complete, order = all(it.complete for it in each), np.argsort(columns, kind="stable")
        distinct, place = np.unique(columns, return_inverse=True)
        totals = np.bincount(place, values, len(distinct)).astype(float)
        netted.append(Holdings(day, distinct, totals, complete))
        apart.append(Holdings(day, columns[order], values[order], complete))
        owners[day] = np.repeat(listed_as, [len(it.columns) for it in each])[order]
    faults = [
        book_issue(it.fault.code, f"some of it {it.fault.message}.", currency, None, True)
        for currency, it in cash.items()
        if it.fault
    ]
    return replace(
        parts[0],
        name=name,
        currency=own,
        book=Book(market, netted),
        rows={key: column[:0] for key, column in parts[0].rows.items()},
        faults=parts[0].faults[:0],
        whole=whole,
        parts=Parts(settings.books[name].books, Book(market, apart), owners, faults),
    )


def _with_currencies(
    settings: PriceSettings, own: str, parts: Sequence["ValuedBook"], cash_is_a_symbol: bool
) -> list[list[tuple[Instrument, str]]]:
    """Return each part's instruments, and last its own cash, with their currencies.

    What a part takes to be in its own currency stays in that currency. Its name says so where it
    would otherwise stand for two things, as CASH does.
    """
    first: dict[str, str] = {}

    def labelled(each: Instrument, part: "ValuedBook") -> tuple[Instrument, str]:
        currency = currency_of(each, part.currency, settings.fx)
        usual = own if each.name.upper() == CASH else first.setdefault(each.name, currency)
        return each if currency == usual else each._replace(
            name=f"{each.name}:{currency}"
        ), currency

    def with_cash(part: "ValuedBook") -> tuple[Instrument, ...]:
        name = f"{CASH}:{part.currency}" if cash_is_a_symbol else CASH
        return (*part.book.market.instruments, Instrument(name))

    return [[labelled(each, part) for each in with_cash(part)] for part in parts]


def _holdings_dates(parts: Sequence["ValuedBook"]) -> tuple[np.ndarray, bool]:
    """Return the days on which any part has new holdings, and whether the total has no earlier."""
    # The first period of a book that is not whole may be misplaced.
    begun = [part.book.dates[part.book.starts[int(not part.whole) : -1]] for part in parts]
    if not all(map(len, begun)):
        return np.empty(0, "datetime64[D]"), True
    first, days = max(own[0] for own in begun), np.unique(np.concatenate(begun))
    whole = any(part.whole and own[0] == first for part, own in zip(parts, begun, strict=True))
    return days[days >= first], whole


def _converted(
    part: Book, market: Market, places: np.ndarray, rates: np.ndarray, days: np.ndarray
) -> Iterator[Holdings]:
    """Yield what a part holds on each of some rising days, in a total's market and currency.

    `places` are its instruments and then its cash in that market, or -1. `rates` convert each of
    its own days.
    """
    for period, own in part.by_period(np.searchsorted(part.dates, days, side="right") - 1):
        exposures = part.exposures(period)
        profits = _unpaid_profits(part, period, exposures)
        for at in own:
            place = np.searchsorted(period.rows, part.rows[at])
            columns, values = places[period.holdings.columns], exposures[place] * rates[at]
            # Or else new holdings of another part would take this profit out of the total's value.
            if profit := profits[place]:
                columns = np.append(columns, places[-1])
                values = np.append(values, profit * rates[at])
            day, days = days[0], days[1:]
            if not period.valued or np.isnan(rates[at]) or (columns < 0).any():
                yield Holdings(day, columns[:0], np.empty(0), False)
                continue
            if part.dates[at] < day:  # exchange rates move on its holidays too
                rows = np.searchsorted(market.days, [part.dates[at], day])
                values = values * market.moves(rows, columns).growth[0]
            yield Holdings(day, columns, values)


def _unpaid_profits(part: Book, period: Period, exposures: np.ndarray) -> np.ndarray:
    """Return what futures and levels have made by each of a period's days. No holding shows it."""
    unfunded = part.market.kinds[period.holdings.columns] != Kind.FUNDED
    losses = part.period_losses(period, exposures * unfunded)
    return -np.cumsum(np.append(0.0, losses))


def states_of_parts(store: Store, settings: PriceSettings, total: str) -> dict[date, DayState]:
    """Return the days on which any part of a book is provisional. Most books have no parts."""
    return {
        day: state._replace(reason=f"its part {part}: {state.reason}")
        for part in settings.books_within(total)
        for day, state in provisional_days(store, part, date.min).items()
    }


def issues_of_total(
    store: Store,
    settings: PriceSettings,
    total: "ValuedBook",
    own: Sequence[Issue],
    failures: Mapping[str, str],
) -> list[Issue]:
    """Return a total's issues, given its `own` as a book. Its parts' must be stored already."""
    issues = list(total.parts.faults if total.parts else ())
    for part in settings.books_within(total.name):
        found = stored_issues(store, part)
        cause = next((each.message for each in found if each.urgent), failures.get(part))
        if cause:
            issues.append(
                book_issue(INCOMPLETE_PART, f"its part {part}: {cause}", part, None, True)
            )
        issues += [
            replace(each, message=f"its part {part}: {each.message}", share=None)
            for each in found
            if each.code in _OF_HOLDINGS and not each.urgent
        ]
    issues += [each for each in own if each.code not in _OF_HOLDINGS]
    if not (any(each.urgent for each in issues) or (len(total.book) and total.book.history[-1])):
        message = (
            "not every part has holdings that can be valued in its currency. `tailwatch run` reads "
            "their files; load exchange rates from the date of their holdings on."
        )
        issues.append(book_issue(INCOMPLETE_PART, message, None, 1.0, True))
    return issues
