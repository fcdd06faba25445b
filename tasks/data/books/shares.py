"""Words for some of a book's holdings: what they lack, and how much of the book they are."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from evtcore.books import Book, Kind, Market, Period

from ...base.outcome import Issue, Severity
from ..holdings import book_table
from ..tables import listed

_NAMES_LISTED = 5


class Caveats(NamedTuple):
    """Shares of a book's gross value, and both in words; None if there is nothing to say."""

    proxied: float
    carried: float
    note: str | None


def sizes_of(market: Market, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each holding's part of the gross value. A series of levels has none."""
    return np.abs(values) * (market.kinds[columns] != Kind.LEVEL)


def share_of(sizes: np.ndarray, chosen: np.ndarray | Sequence[Any]) -> float:
    """Return the share of the book that some holdings are."""
    return float(sizes[chosen].sum() / sizes.sum()) if sizes.any() else 0.0


def of_the_book(share: float | None) -> str:
    """Return a share in words and brackets, after a space; nothing for one that is not known."""
    if not share:
        return ""
    return f" ({share:.1%} of the book)" if share >= 0.0005 else " (under 0.1% of the book)"


def book_issue(
    code: str,
    message: str,
    symbol: str | None,
    share: float | None,
    urgent: bool,
    day: date | None = None,
) -> Issue:
    """Return a row of `book_issues`. `symbol` is the holding that it concerns, if there is one."""
    severity = Severity.URGENT if urgent else Severity.WARNING
    return Issue(code, message, symbol, day, severity=severity, share=share)


def add_date(book: str, key: str, dates: Sequence[date], day: date) -> str:
    """Return the setting to paste, so that one of a book's lists of dates has one more."""
    return f"set {key} = [{', '.join(map(str, sorted({*dates, day})))}] under {book_table(book)}"


class Exposures:
    """What a book holds on one of its days. A holding's place is its index in these arrays."""

    def __init__(self, book: Book, day: int = -1) -> None:
        self.book, self.market, self.row = book, book.market, book.rows[day]
        self.columns, self.values = book.exposures_on(day % len(book))
        self.sizes = sizes_of(self.market, self.columns, self.values)
        self.names = [self.market.instruments[column].name for column in self.columns]

    def issue(self, code: str, place: int | np.integer, predicate: str, urgent: bool) -> Issue:
        """Return an issue whose message begins with one holding's name and share."""
        symbol, share = self.names[place], share_of(self.sizes, [place])
        return book_issue(code, f"{symbol}{of_the_book(share)} {predicate}", symbol, share, urgent)


def named(market: Market, columns: np.ndarray, sizes: np.ndarray, chosen: np.ndarray) -> str:
    """List some holdings, the largest first, with their share of the book."""
    order = np.argsort(-sizes[chosen], kind="stable")
    names = [market.instruments[column].name for column in columns[chosen][order]]
    return listed(names, _NAMES_LISTED) + of_the_book(share_of(sizes, chosen))


def caveats(market: Market, period: Period, values: np.ndarray, row: int, since: int) -> Caveats:
    """Describe the holdings on one row of the market, for a window that begins on another."""
    columns = period.holdings.columns
    sizes, none = sizes_of(market, columns, values), len(market.sources)
    sources = market.quoted_by(columns, row)
    carried = ~market.traded[sources, row] & (sources != none)
    rates = market.rates[columns]
    no_rate = (~market.traded[rates, row] & (rates != none)).any(axis=1) & ~carried
    proxied = market.is_proxied(columns, since)
    said = [
        f"{words} {named(market, columns, sizes, chosen)}"
        for chosen, words in (
            (proxied, "a proxy fills in the earlier history of"),
            (carried, "carried at the last price, with no close on this day:"),
            (no_rate, "converted at the last rate, with none on this day:"),
        )
        if chosen.any()
    ]
    return Caveats(share_of(sizes, proxied), share_of(sizes, carried), "; ".join(said) or None)
