"""Which holdings a book's loss came from, with prices and exchange rates apart."""

from datetime import date

import numpy as np

from evtcore.books import Book, Kind, Period

from ...base.text import money
from ...data.books.valuation import ValuedBook
from ...store import Store
from ...store.book_analysis import HoldingLoss, holding_losses_on
from ...store.bulk import Columns, concatenated

_MOST_CAUSES = 3
_SHARE_EXPLAINED = 0.8


def period_holding_losses(book: Book, period: Period) -> Columns:
    """Return the `date`, market `column` and losses of each holding after each of a period's days.

    The loss `from_prices` is that at the opening exchange rates. So the effect of a rate on the
    day's own profit counts as `from_rates`.
    """
    market, columns = book.market, period.holdings.columns
    rows = period.rows if period.end is None else np.append(period.rows, period.end)
    values, gains = book.exposures(period)[: len(rows) - 1], market.moves(rows, columns).gain
    rates = market.rate_moves(rows, columns) if market.powers[columns].any() else 0.0
    at_opening_rates = (gains - rates * (market.kinds[columns] == Kind.FUNDED)) / (1.0 + rates)
    # What rounding leaves of the move of a price that stood still, or of cash, is no move.
    at_opening_rates[np.abs(at_opening_rates) < 1e-15] = 0.0
    loss, from_prices = 0.0 - gains * values, 0.0 - at_opening_rates * values
    return {
        "date": np.repeat(market.days[rows[1:]], len(columns)),
        "column": np.tile(columns, len(values)),
        "loss": loss.ravel(),
        "from_prices": from_prices.ravel(),
        "from_rates": (loss - from_prices).ravel(),
    }


def holding_losses(valued: ValuedBook, since: date) -> Columns:
    """Return the columns of `holding_losses` from a date on."""
    book, first = valued.book, np.datetime64(since)
    rows = concatenated([period_holding_losses(book, each) for each in book.periods if each.valued])
    if not rows:
        return {}
    rows = {name: column[rows["date"] >= first] for name, column in rows.items()}
    return {"symbol": valued.names[rows.pop("column")], **rows}


def loss_causes(store: Store, book: str, day: date) -> list[HoldingLoss]:
    """Return the few holdings that lost most on a day; none for a symbol that is no book.

    They are as many as make up most of what the losing holdings lost together.
    """
    losers = [each for each in holding_losses_on(store, book, day) if each.loss > 0]
    totals = np.cumsum([0.0, *(each.loss for each in losers)])
    return losers[: min(int(np.searchsorted(totals, _SHARE_EXPLAINED * totals[-1])), _MOST_CAUSES)]


def causes_in_words(store: Store, book: str, day: date) -> str:
    """Name the holdings that lost most on a day, with what they lost; nothing if there are none."""

    def named(each: HoldingLoss) -> str:
        rate = f", of which {money(each.from_rates)} on its currency"
        return f"{each.symbol} ({money(each.loss)}{rate * (each.from_rates > each.loss / 2)})"

    causes = ", ".join(map(named, loss_causes(store, book, day)))
    return causes and f"led by {causes}"
