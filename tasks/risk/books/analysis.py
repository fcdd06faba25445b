"""What explains a book's forecast: each holding's contribution, and the change in VaR."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from evtcore.books import Book, risk_shares, standalone_var
from evtcore.models import Definition

from ....config import Book as BookSettings
from ...data.books.valuation import ValuedBook
from ...data.books.windows import forecast_book
from ...store.book_analysis import Contribution, Risk, Scenario, VarChange
from .stress import stress_rows


def analysis_rows(
    valued: ValuedBook,
    model: Definition,
    risks: Mapping[date, Sequence[Risk]],
    configured: BookSettings,
    level: float,
) -> Iterator[Contribution | VarChange | Scenario]:
    """Analyse a book's newest day, given the model's forecasts on that day and the one before."""
    *before, newest = (risks.get(day, []) for day in valued.book.dates[-2:].tolist())
    if newest:
        yield from contributions(valued, valued.book, model, newest, len(valued.book) - 1)
        if before and before[0]:
            yield from _var_changes(valued, model, before[0], newest)
    yield from stress_rows(valued, configured, level)


def contributions(
    valued: ValuedBook, book: Book, model: Definition, risks: Sequence[Risk], day: int
) -> Iterator[Contribution]:
    """Share out a day's forecast among the holdings."""
    levels = [risk.level for risk in risks]
    shares, alone = risk_shares(book, day, model, levels), standalone_var(book, day, model, levels)
    names, as_of = valued.names[book.period_of(day).holdings.columns], book.dates[day].item()
    for (level, var, es), *parts in zip(risks, *shares, alone, strict=True):
        for name, of_var, of_es, own in zip(names, *(each.tolist() for each in parts), strict=True):
            shortfall = None if es is None else es * of_es + 0.0
            own = None if np.isnan(own) else own
            yield Contribution(valued.name, as_of, level, name, var * of_var + 0.0, shortfall, own)


def _var_changes(
    valued: ValuedBook, model: Definition, before: Sequence[Risk], now: Sequence[Risk]
) -> Iterator[VarChange]:
    """Split the change in VaR since the day before, by forecasting the book as if left alone."""
    book, untraded = valued.book, [risk.var for risk in now]
    if len(book.periods[-1].rows) == 1:
        left_alone = Book(book.market, [period.holdings for period in book.periods[:-1]])
        day = np.searchsorted(left_alone.dates, book.dates[-1:], side="right") - 1
        if left_alone.history[day] < model.losses_needed:
            return
        levels = [risk.level for risk in now]
        untraded = forecast_book(left_alone, {model: day}, levels)[model.name].var[0].tolist()
    as_of = book.dates[-1].item()
    for previous, (level, var, _), alone in zip(before, now, untraded, strict=True):
        if np.isfinite(alone):
            markets, trades = alone - previous.var, var - alone
            yield VarChange(valued.name, as_of, level, previous.var, markets, trades)
