"""The two steps that follow a book's forecasts: analysing it, and checking its limits."""

import json
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from evtcore.books import Instrument

from ...base.outcome import Outcome
from ...data.books.valuation import valued_book
from ...store import book_analysis as sql
from ...store.bulk import Columns
from ...store.models import definition_ids
from ..steps import Chunk, Step
from .analysis import analysis_rows
from .limits import limit_checks
from .reference import references_as_held, series_of

# Raise it when a change of code alters the results, so that they are worked out again.
_REVISION = 2
_DAYS_FOR_AN_ANALYSIS = 4


class _BookStep(Step):
    """A step for the configured books, whose results are named rows."""

    def _key(self, of_books: set[str], *more: Any) -> str:
        """Return what any result depends on, with some keys of each book's settings."""
        settings, ids = self.settings, definition_ids(self.store, self.settings)
        books = {name: book.model_dump(include=of_books) for name, book in settings.books.items()}
        models = [ids.get(name) for name in settings.active_models]
        return json.dumps([_REVISION, models, settings.alert_level, books, *more], default=str)

    def due(self) -> dict[str, date]:
        """Return the books among the journal's symbols."""
        return {
            name: since
            for name, since in super().due().items()
            if name in self.settings.books and self.symbols[name].kind == "book"
        }

    def save(self, rows: Columns) -> None:
        """Add each row to its table."""
        sql.add_rows(self.store, rows["row"])


def _as_column(make_rows: Callable[[], Iterable[Any]], _: Outcome) -> Columns:
    return {"row": np.fromiter(make_rows(), dtype=object)}


class BookAnalysis(_BookStep):
    """Brings `contributions`, `var_changes` and `stress` up to date."""

    name, title, reads = "book analysis", "Analysing books", ("prices", "inputs", "forecasts")

    def settings_key(self) -> str:
        """Return the models, the alert level and each book's scenarios."""
        return self._key({"stress"})

    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Delete the books' analysis, and return the work on the newest day of each."""
        store, settings, chunks = self.store, self.settings, []
        sql.delete_analysis(store, batch)
        for name in batch:
            if self.symbols[name].history_length:
                valued = valued_book(store, settings, name, date.max)
                model = self.symbols[name].headline
                risks = sql.risks_on(store, name, model, valued.book.dates[-2:].tolist())
                rows = partial(
                    analysis_rows,
                    valued,
                    settings.known_models[model],
                    risks,
                    settings.books[name],
                    settings.alert_level,
                )
                chunks.append(Chunk(name, _DAYS_FOR_AN_ANALYSIS, partial(_as_column, rows)))
        return chunks


class LimitChecking(_BookStep):
    """Extends `limit_use` from the first day on which a book or its reference has changed."""

    name, title = "limits", "Checking limits"
    reads = ("prices", "inputs", "forecasts", "horizons")

    def settings_key(self) -> str:
        """Return the models, the limits, how references are valued and how old they may be."""
        stale_after = self.settings.health.stale_after_weekdays
        return self._key({"limits", "currency"}, stale_after, self._references())

    def _references(self) -> dict[str, dict[str, Instrument]]:
        return {
            book: {name: held.instrument for name, held in own.items()}
            for book, own in references_as_held(self.store, self.settings).items()
        }

    def due(self) -> dict[str, date]:
        """Add to the journal's books those whose references have changed."""
        due = super().due()
        references = {
            name: set(own).union(*map(series_of, own.values()))
            for name, own in self._references().items()
            if name in self.symbols
        }
        for name, since in sql.changed_references(self.store, self.name, references).items():
            due[name] = min(since, due.get(name, since))
        return due

    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Replace the checks here, which forecasts any references."""
        for name, since in batch.items():
            days = sql.day_values(self.store, name, since)
            rows = dict.fromkeys(limit_checks(self.store, self.settings, name, days))
            with self.store.transaction():
                first = min([since, *(day.as_of for day in days[:1])])
                sql.delete_limit_checks(self.store, name, first)
                sql.add_rows(self.store, rows)
        return []
