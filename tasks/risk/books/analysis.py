"""What explains one day of a book: contributions, the change in VaR, and stress."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from evtcore.books import Book, marginal_shares, standalone_var
from evtcore.models import Definition

from ....config import Book as BookSettings, RefusalError
from ...data.books.valuation import ValuedBook
from ...data.books.windows import forecast_book
from ...store.book_analysis import AnalysedDay, Contribution, PartContribution, Risk, VarChange
from .shocks import ResolvedShock, shock_row
from .stress import stress_rows


class DueDay(NamedTuple):
    """A day to analyse, with its headline model's forecasts on it and on the day before, if any."""

    as_of: date
    model: Definition
    risks: Sequence[Risk]
    previous: Sequence[Risk]
    inputs_key: str


def position_of(book: Book, day: date) -> int:
    """Return the position of a book's last close up to a date, or -1."""
    return int(np.searchsorted(book.dates, np.datetime64(day), side="right")) - 1


def analysis_rows(
    valued: ValuedBook,
    days: Sequence[DueDay],
    configured: BookSettings,
    shocks: Sequence[ResolvedShock],
    level: float,
) -> Iterator[Any]:
    """Yield the named rows that analyse some days. `level` is that of the stressed VaR."""
    for as_of, model, risks, previous, inputs_key in days:
        day = position_of(valued.book, as_of)
        if risks:
            yield from _contribution_rows(valued, day, model, risks)
            yield from var_changes(valued, day, model, previous, risks)
        yield from stress_rows(valued, day, configured, level)
        yield from (shock_row(valued, day, shock) for shock in shocks)
        yield AnalysedDay(valued.name, as_of, inputs_key)


def contributions(
    book: Book, day: int, model: Definition, risks: Sequence[Risk]
) -> tuple[np.ndarray, np.ndarray]:
    """Share out a day's VaR and ES in money, as (levels, holdings). A missing ES gives NaN."""
    levels, var, es = np.array(risks, dtype=float).T
    shares = marginal_shares(book, day, model, levels)
    return var[:, None] * shares.var + 0.0, es[:, None] * shares.es + 0.0


def _contribution_rows(
    valued: ValuedBook, day: int, model: Definition, risks: Sequence[Risk]
) -> Iterator[Contribution | PartContribution]:
    book, levels = valued.book, np.array([risk.level for risk in risks])

    def rows(kind: Any, names: Sequence[str], *figures: np.ndarray) -> Iterator[Any]:
        for level, *own in zip(levels.tolist(), *(each.tolist() for each in figures), strict=True):
            for row in zip(names, *own, strict=True):
                yield kind(valued.name, book.dates[day].item(), level, *row)

    names = valued.names[book.period_of(day).holdings.columns].tolist()
    alone = standalone_var(book, day, model, levels)
    yield from rows(Contribution, names, *contributions(book, day, model, risks), alone)
    if parts := valued.parts:
        owners = parts.owners_on(day)
        groups = [np.flatnonzero(owners == name) for name in parts.names]
        var, es = (
            np.column_stack([each[:, group].sum(axis=1) for group in groups])
            for each in contributions(parts.book, day, model, risks)
        )
        alone = standalone_var(parts.book, day, model, levels, groups)
        yield from rows(PartContribution, parts.names, var, es, alone)


def var_changes(
    valued: ValuedBook, day: int, model: Definition, before: Sequence[Risk], now: Sequence[Risk]
) -> Iterator[VarChange]:
    """Split the change in VaR since the day before, by forecasting the book as if left alone."""
    book, untraded = valued.book, [risk.var for risk in now]
    if not before:
        return
    if day in book.starts:
        earlier = [period.holdings for period in book.periods[: book.starts.tolist().index(day)]]
        left_alone = Book(book.market, earlier[-2:])
        same_day = np.array([position_of(left_alone, book.dates[day].item())])
        if left_alone.history[same_day] < model.losses_needed:
            return
        made = forecast_book(left_alone, {model: same_day}, [risk.level for risk in now])
        untraded = made[model.name].var[0].tolist()
    for previous, (level, var, _), alone in zip(before, now, untraded, strict=True):
        if np.isfinite(alone):
            markets, trades = alone - previous.var, var - alone
            yield VarChange(
                valued.name, book.dates[day].item(), level, previous.var, markets, trades
            )


def forecast_day(
    name: str, book: Book, day: int, model: Definition, levels: Sequence[float]
) -> tuple[list[Risk], str | None]:
    """Forecast one day of a book now, and return any caveat too. Refuse if there is no forecast."""
    cause = f"it needs {model.losses_needed + 1} days of every holding"
    if book.history[day] >= model.losses_needed:
        made = forecast_book(book, {model: np.array([day])}, levels)[model.name]
        cause = made.reasons[0]
        if not np.isnan(made.var).any():
            shortfalls = [None if np.isnan(es) else es for es in made.es[0].tolist()]
            return list(map(Risk, levels, made.var[0].tolist(), shortfalls)), cause
    raise RefusalError(f"{model.name} gives no forecast for {name} on {book.dates[day]}: {cause}.")
