"""A book's holdings on the worst days of the past, and on the periods that it names."""

from collections.abc import Iterator

import numpy as np

from evtcore.books import kept_loss, tail_figures, worst_stretch

from ....config import Book as BookSettings
from ...data.books.shares import of_the_book, share_of, sizes_of
from ...data.books.valuation import ValuedBook
from ...data.tables import listed
from ...store.book_analysis import Scenario

_WORST_DAYS = 5
_STRETCH = 250


def stress_rows(
    valued: ValuedBook, day: int, configured: BookSettings, level: float
) -> Iterator[Scenario]:
    """Yield rows of `stress`, from all the history that every holding has or has a proxy for."""
    book, market = valued.book, valued.book.market
    columns, values = book.exposures_on(day)
    rows, losses = book.scenarios(day, book.history[day])
    total, growth = losses.sum(axis=1), market.moves(rows, columns).growth
    dates, as_of, sizes = (
        market.days[rows[1:]],
        book.dates[day].item(),
        sizes_of(market, columns, values),
    )

    def named(chosen: np.ndarray) -> str:
        return listed(list(valued.names[columns[chosen]]), 5) + of_the_book(share_of(sizes, chosen))

    # A young holding can keep a crash that the others have been through out of the search.
    starts, cut = market.history_from[columns], None
    if rows[0] - starts[~market.is_cash[columns]].min(initial=rows[0]) >= _STRETCH:
        youngest = named(starts == starts.max())
        cut = f"searched only since {dates[0]}, when the history of {youngest} begins"

    def row(scenario: str, days: slice, note: str | None) -> Scenario:
        if (proxied := market.is_proxied(columns, rows[days.start])).any():
            note = "; ".join(filter(None, [f"a proxy stands in for {named(proxied)}", note]))
        first, last = dates[days][[0, -1]].tolist()
        loss = kept_loss(losses[days], growth[days])
        return Scenario(valued.name, as_of, scenario, first, last, loss, note=note)

    worst = np.argsort(-total, kind="stable")[:_WORST_DAYS]
    for rank, at in enumerate(worst[total[worst] > 0].tolist(), start=1):
        yield row(f"worst day {rank}", slice(at, at + 1), cut)
    if len(total) >= _STRETCH and total.any():
        stretch = worst_stretch(total, _STRETCH)
        var, es = map(float, tail_figures(total[stretch], level))
        yield row(f"worst {_STRETCH} days", stretch, cut)._replace(level=level, var=var, es=es)
    for name, (first, last) in configured.stress.items():
        start, stop = np.searchsorted(dates, [np.datetime64(first), np.datetime64(last) + 1])
        if np.datetime64(first) <= market.days[rows[0]]:
            begins = market.days[starts]
            short = (begins >= np.datetime64(first)) & (
                ~market.is_cash | market.powers.any(axis=1)
            )[columns]
            whose = named(short) if short.any() else "the book"
            why = f"the history of {whose} begins too late; load earlier prices or add a proxy"
        elif last > as_of:
            why = f"the prices end on {as_of}"
        elif start == stop:
            why = "the book has no close in that period"
        else:
            yield row(name, slice(start, stop), None)
            continue
        yield Scenario(valued.name, as_of, name, first, last, None, note=why)
