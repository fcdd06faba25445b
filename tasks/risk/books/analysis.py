"""What explains each book's newest forecast: contributions, its change, stress and limits."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from evtcore.books import Book, risk_shares
from evtcore.models import Definition

from ....config import Settings
from ...base.outcome import Outcome
from ...data.books.valuation import ValuedBook, valued_book
from ...data.books.windows import forecast_book, window_starts
from ...data.symbols import headline_for
from ...store import Store, book_analysis as sql
from ...store.books import stored_books
from ..steps import Chunk, Step
from .limits import limit_rows
from .stress import stress_rows


class BookAnalysis(Step):
    """Brings `contributions`, `var_changes`, `stress` and `limit_use` up to date."""

    name, title, reads = "book analysis", "Analysing books", ("prices", "inputs", "forecasts")

    def settings_key(self) -> None:
        """Record no progress."""

    def due(self) -> dict[str, date]:
        """Return every book."""
        books = self.settings.books.keys() & set(stored_books(self.store))
        return dict.fromkeys(sorted(books & self.symbols.keys()), date.min)

    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Analyse the books here."""
        analyse_books(self.store, self.settings)
        return []

    def save(self, rows: dict[str, np.ndarray]) -> None:
        """Store nothing more."""


def analyse_books(store: Store, settings: Settings) -> Outcome:
    """Analyse every book."""
    for name in sorted(settings.books.keys() & set(stored_books(store))):
        valued = valued_book(store, settings, name)
        book = valued.book
        results: dict[str, Sequence[Any]] = {"contributions": [], "var_changes": [], "stress": []}
        if len(book) and book.history[-1]:
            model = settings.known_models[headline_for(settings, book.history[-1])]
            if risks := sql.risks_on(store, name, model.name, book.dates[-1].item()):
                results["contributions"] = list(contribution_rows(valued, book, model, risks))
                results["var_changes"] = list(_changes(store, valued, model, risks))
            results["stress"] = list(stress_rows(valued, settings))
        results["limit_use"] = list(limit_rows(store, settings, name))
        with store.transaction():
            for table, rows in results.items():
                sql.replace_results(store, table, name, rows)
    return Outcome()


def contribution_rows(
    valued: ValuedBook, book: Book, model: Definition, risks: Sequence[Any], day: int = -1
) -> Iterator[tuple[Any, ...]]:
    """Share out (level, var, es) of a day's forecast, as rows of `contributions`."""
    day %= len(book)
    length = book.history[day] - window_starts(book, model, np.array([day]))[0]
    _, losses = book.scenarios(day, length)
    shares = risk_shares(losses, np.array([level for level, _, _ in risks]))
    names = valued.names[book.period_of(day).holdings.columns]
    for (level, var, es), alone in zip(risks, shares.standalone, strict=True):
        for name, *own in zip(
            names, shares.var.tolist(), shares.es.tolist(), alone.tolist(), strict=True
        ):
            shortfall = None if es is None else es * own[1] + 0.0
            yield book.dates[day].item(), level, name, var * own[0] + 0.0, shortfall, var * own[2]


def _changes(
    store: Store, valued: ValuedBook, model: Definition, risks: Sequence[Any]
) -> Iterator[tuple[Any, ...]]:
    """Split the change in VaR since the day before, by forecasting the book as if left alone."""
    book, levels = valued.book, [level for level, _, _ in risks]
    before = (
        sql.risks_on(store, valued.name, model.name, book.dates[-2].item())
        if book.dates[1:].size
        else []
    )
    if [level for level, _, _ in before] != levels:
        return
    untraded = [var for _, var, _ in risks]
    if len(book.periods[-1].rows) == 1:
        left_alone = Book(book.market, [period.holdings for period in book.periods[:-1]])
        day = np.searchsorted(left_alone.dates, book.dates[-1:], side="right") - 1
        if left_alone.history[day] < model.losses_needed:
            return
        untraded = forecast_book(left_alone, {model: day}, levels)[model.name].var[0].tolist()
    for (level, var, _), (_, previous, _), alone in zip(risks, before, untraded, strict=True):
        if np.isfinite(alone):
            yield book.dates[-1].item(), level, previous, alone - previous, var - alone
