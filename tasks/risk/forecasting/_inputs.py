"""What a symbol's forecasts are made from: one series, or for a book one series per day."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from evtcore import Forecasts, LossSeries
from evtcore.models import Definition, Fix, OnError, forecast_days

from ....config import Settings
from ...data.valuation import ValuedBook, valued_book
from ...data.windows import day_series, forecast_book, window_starts
from ...store import Store, books as book_sql
from ...store.journal import ALL_HISTORY
from ...store.losses import read_losses
from ._fingerprints import Fingerprints

# A monthly refit can lie this many days back, with the day before it that shows a month began.
_DAYS_TO_A_REFIT = 32

KnownVar = Mapping[str, tuple[np.ndarray, np.ndarray]]


class Inputs:
    """A symbol's losses. Days are positions in `series`, and always rise."""

    def __init__(self, series: LossSeries) -> None:
        self.series = series

    @property
    def history(self) -> np.ndarray:
        """How many losses each day's forecast can draw on."""
        return np.arange(1, len(self.series) + 1)

    def ready(self, model: Definition) -> np.ndarray:
        """Tell which days have enough history for a model."""
        return self.history >= model.losses_needed

    def until(self, day: int) -> "Inputs":
        """Cut off the future, so that no estimator can look ahead."""
        return Inputs(self.series.take(slice(day + 1)))

    @cached_property
    def _fingerprints(self) -> Fingerprints:
        return Fingerprints(self.series)

    def fingerprints(self, model: Definition, days: np.ndarray) -> np.ndarray:
        """Return the fingerprint of all that the model's forecast on each day depends on."""
        return self._fingerprints.of(model, days)

    def touched_by(
        self, fix: Fix, model: Definition, days: np.ndarray, reasons: np.ndarray
    ) -> np.ndarray:
        """Tell which days' forecasts a correction of the code may change."""
        return fix.suspects(model, self.series, days, reasons)

    def runs(
        self, days: np.ndarray, models: Iterable[Definition]
    ) -> Iterator[tuple[LossSeries, np.ndarray, np.ndarray]]:
        """Yield each series that the days are forecast from, positions in it, and those days."""
        yield self.series, days, days

    def forecast(
        self,
        wanted: Mapping[Definition, np.ndarray],
        levels: Sequence[float],
        known_var: KnownVar,
        on_error: OnError,
    ) -> dict[str, Forecasts]:
        """Forecast each model on its days. See `evtcore.models.forecast_days`."""
        return forecast_days(self.series, wanted, np.array(levels), known_var, on_error)


class BookInputs(Inputs):
    """A book. Its `series` has only dates: each day applies its own holdings to the past."""

    def __init__(self, valued: ValuedBook) -> None:
        dates = valued.book.dates
        previous = np.insert(dates, 0, np.datetime64("NaT"))[:-1]
        super().__init__(LossSeries(dates, np.full(len(dates), np.nan), previous, "money"))
        self._valued = valued

    @property
    def history(self) -> np.ndarray:
        return self._valued.book.history

    def until(self, day: int) -> "Inputs":
        return self  # each day's series ends on that day

    def fingerprints(self, model: Definition, days: np.ndarray) -> np.ndarray:
        book, found = self._valued.book, np.empty(len(days), dtype=np.uint64)
        starts = window_starts(book, model, days)
        for period, own in book.by_period(days):
            at = np.searchsorted(days, own)
            since = period.calendar[starts[at]]
            found[at] = self._valued.fingerprints.of(period, since, book.rows[own])
        return found

    def touched_by(
        self, fix: Fix, model: Definition, days: np.ndarray, reasons: np.ndarray
    ) -> np.ndarray:
        runs = enumerate(self.runs(days, [model]))
        touched = [fix.suspects(model, each, own, reasons[[at]])[0] for at, (each, own, _) in runs]
        return np.array(touched, dtype=bool)

    def runs(
        self, days: np.ndarray, models: Iterable[Definition]
    ) -> Iterator[tuple[LossSeries, np.ndarray, np.ndarray]]:
        wanted = {model: days[self.ready(model)[days]] for model in models}
        for day, series in day_series(self._valued.book, wanted):
            yield series, np.array([len(series) - 1]), np.array([day])

    def forecast(
        self,
        wanted: Mapping[Definition, np.ndarray],
        levels: Sequence[float],
        known_var: KnownVar,
        on_error: OnError,
    ) -> dict[str, Forecasts]:
        # Earlier forecasts were for other holdings, so an ensemble cannot learn from them.
        return forecast_book(self._valued.book, wanted, levels, on_error)


def read_inputs(
    store: Store,
    settings: Settings,
    symbols: Sequence[str],
    columns: Sequence[str] = (),
    start: date = ALL_HISTORY,
) -> dict[str, Inputs]:
    """Return each symbol's inputs, with the `columns` that its models read.

    A stored book that the settings no longer have has no days. A book ignores `start`, the
    date of the first loss to read.
    """
    stored = set(book_sql.stored_books(store))
    plain = read_losses(store, [name for name in symbols if name not in stored], columns, start)
    inputs: dict[str, Inputs] = {}
    for name in symbols:
        if name in stored and name in settings.books:
            inputs[name] = BookInputs(valued_book(store, settings, name))
        elif name in stored:
            empty = dict.fromkeys(columns, np.empty(0))
            inputs[name] = Inputs(replace(LossSeries.empty(), columns=empty))
        else:
            inputs[name] = Inputs(plain[name])
    return inputs


def read_recent_inputs(
    store: Store,
    settings: Settings,
    symbols: Sequence[str],
    models: Sequence[Definition],
    since: date,
) -> dict[str, Inputs]:
    """Return inputs that give the models the same forecasts from a date on as all history would."""
    columns = sorted({name for model in models for name in model.columns})
    parts = [part for model in models for part in getattr(model, "members", [model])]
    if any(part.window.type == "expanding" for part in parts):
        return read_inputs(store, settings, symbols, columns)
    spans = (model.window_length + getattr(model, "lookback", 0) for model in models)
    needed = max(spans, default=0) + _DAYS_TO_A_REFIT
    # Trading days span about 1.5 times as many calendar days. Where they do not, all is read.
    start = date.fromordinal(max(since.toordinal() - needed * 3 // 2, 1))
    inputs = read_inputs(store, settings, symbols, columns, start)
    short = [
        symbol
        for symbol, each in inputs.items()
        if start > ALL_HISTORY and np.searchsorted(each.series.dates, np.datetime64(since)) < needed
    ]
    return inputs | (read_inputs(store, settings, short, columns) if short else {})
