"""Words for some of a book's holdings: what they lack, and how much of the book they are."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from evtcore.books import Kind, Market, Period

from ..tables import listed

_NAMES_LISTED = 5


class Issue(NamedTuple):
    """A row of `book_issues`."""

    symbol: str | None
    kind: str
    share: float | None
    detail: str
    urgent: bool


class Caveats(NamedTuple):
    """Shares of a book's gross value, and both in words; None if there is nothing to say."""

    proxied: float
    carried: float
    note: str | None


def day_of(number: int) -> date:
    """Return the date of a day's number."""
    return np.datetime64(int(number), "D").item()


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


def caveats(market: Market, period: Period, values: np.ndarray, row: int, since: int) -> Caveats:
    """Describe the holdings on one row of the market, for a window that begins on another."""
    columns = period.holdings.columns
    sizes, none = sizes_of(market, columns, values), len(market.sources)
    sources = market.quoted_by(columns, row)
    carried = ~market.traded[sources, row] & (sources != none)
    rates = market.rates[columns]
    no_rate = (~market.traded[rates, row] & (rates != none)).any(axis=1) & ~carried
    proxied = market.is_proxied(columns, since)
    said = []
    for chosen, words in (
        (proxied, "a proxy fills in the earlier history of"),
        (carried, "carried at the last price, with no close on this day:"),
        (no_rate, "converted at the last rate, with none on this day:"),
    ):
        if chosen.any():
            order = np.argsort(-sizes[chosen], kind="stable")
            names = [market.instruments[column].name for column in columns[chosen][order]]
            said.append(
                f"{words} {listed(names, _NAMES_LISTED)}{of_the_book(share_of(sizes, chosen))}"
            )
    return Caveats(share_of(sizes, proxied), share_of(sizes, carried), "; ".join(said) or None)
