"""Forecasting a book: each day's holdings, applied to that day's window, go to the models."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from evtcore import Forecasts, LossSeries, Status
from evtcore.books import Book
from evtcore.models import Definition, OnError, forecast_days, joined

from .shares import caveats


def window_starts(book: Book, model: Definition, days: np.ndarray) -> np.ndarray:
    """Return, for rising positions, where in its period's calendar each window begins."""
    starts = [
        model.first_inputs(book.calendar_series(period), book.history[own] - 1)
        for period, own in book.by_period(days)
    ]
    return np.concatenate([np.empty(0, np.int64), *starts])


def day_series(
    book: Book, wanted: Mapping[Definition, np.ndarray]
) -> Iterator[tuple[int, LossSeries]]:
    """Yield each wanted position, with the series whose last day its models forecast."""
    days = np.unique(np.concatenate(list(wanted.values())))
    starts = book.history[days].copy()
    for model, own in wanted.items():
        at = np.searchsorted(days, own)
        starts[at] = np.minimum(starts[at], window_starts(book, model, own))
    columns = {name for model in wanted for name in model.columns}
    for day, series in zip(
        days.tolist(), book.windows(days, book.history[days] - starts), strict=True
    ):
        yield day, replace(series, columns=dict.fromkeys(columns, np.full(len(series), np.nan)))


def forecast_book(
    book: Book,
    wanted: Mapping[Definition, np.ndarray],
    levels: Sequence[float],
    on_error: OnError | None = None,
) -> dict[str, Forecasts]:
    """Forecast each model on its own rising, non-empty positions, in the book's currency."""
    parts: dict[Definition, list[Forecasts]] = {model: [] for model in wanted}
    due = {model: set(days.tolist()) for model, days in wanted.items()}
    for day, series in day_series(book, wanted):
        position = np.array([day])
        models = {model: np.array([len(series) - 1]) for model in wanted if day in due[model]}
        if _is_riskless(book, day):
            made = {model.name: _nothing_at_risk(len(levels)) for model in models}
        else:
            told = partial(_on_day, on_error, position) if on_error else None
            made = forecast_days(series, models, np.array(levels), {}, told)
        for model in models:
            parts[model].append(replace(made[model.name], days=position))
    results = {model.name: joined(own) for model, own in parts.items()}
    _add_caveats(book, wanted, results)
    return results


def _on_day(on_error: OnError, day: np.ndarray, model: str, _: np.ndarray, trace: str) -> None:
    on_error(model, day, trace)


def _is_riskless(book: Book, day: int) -> bool:
    columns = book.period_of(day).holdings.columns
    return bool(book.market.is_cash[columns].all() and not book.market.powers[columns].any())


def _nothing_at_risk(levels: int) -> Forecasts:
    var, es, tail_shape = np.zeros((3, 1, levels))
    status = np.array([Status.FLAGGED], dtype=np.int8)
    reasons = np.array(["the book holds nothing but cash in its own currency"], dtype=object)
    details = {"volatility": np.zeros(1), "mean_loss": np.zeros(1)}
    return Forecasts(np.zeros(1, np.int64), var, es, tail_shape, status, reasons, details)


def _add_caveats(
    book: Book, wanted: Mapping[Definition, np.ndarray], results: Mapping[str, Forecasts]
) -> None:
    """Flag the forecasts that rest on a proxy or on a carried price."""
    notes: dict[tuple[int, int], str | None] = {}
    for model, days in wanted.items():
        made, starts = results[model.name], window_starts(book, model, days)
        for period, own in book.by_period(days):
            exposures = None
            for day, at in zip(own.tolist(), np.searchsorted(days, own).tolist(), strict=True):
                row, since = book.rows[day], period.calendar[starts[at]]
                if (day, since) not in notes:
                    exposures = book.exposures(period) if exposures is None else exposures
                    values = exposures[np.searchsorted(period.rows, row)]
                    notes[day, since] = caveats(book.market, period, values, row, since).note
                if note := notes[day, since]:
                    made.status[at] = max(made.status[at], Status.FLAGGED)
                    made.reasons[at] = "; ".join(filter(None, [made.reasons[at], note]))
