"""Scoring one symbol's forecasts, which a worker does without the store."""

import traceback
from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from evtcore import LossSeries
from evtcore.backtests import ForecastRecord, compare_models, run_backtests

from ....config import load_plugins
from ...store.backtests import as_columns
from ._scope import Scope

PER_CALENDAR_DAY = (
    'weekends = "distribute" gives VaR per calendar day, which cannot be backtested against '
    "trading-day losses"
)


class BacktestJob(NamedTuple):
    """One symbol's losses, and its forecasts and fits as columns in any order.

    `lost_days` are the trading days that had no usable price.
    """

    symbol: str
    scope: Scope
    series: LossSeries
    forecasts: dict[str, np.ndarray]
    fits: dict[str, np.ndarray]
    names: dict[int, str]
    uncheckable: set[int]
    plugins: list[str]
    lost_days: np.ndarray = np.empty(0, "datetime64[D]")


class Scored(NamedTuple):
    """One symbol's results as columns of `backtests`, or the traceback that prevented them."""

    symbol: str
    columns: dict[str, np.ndarray]
    error: str = ""


def score(job: BacktestJob) -> Scored:
    """Run the tests of one symbol. An error is returned, so that other symbols go on."""
    load_plugins(job.plugins)
    try:
        return Scored(job.symbol, as_columns(list(_rows(job))))
    except Exception:
        return Scored(job.symbol, as_columns([]), traceback.format_exc())


class _Calendar:
    """The days whose next loss is known and that lie in scope: the axis of all arrays."""

    def __init__(self, series: LossSeries, scope: Scope) -> None:
        as_of = series.start_dates
        kept = as_of >= np.datetime64(scope.start or date.min)
        kept &= as_of <= np.datetime64(scope.end or date.max)
        self.loss, self.target_dates = series.losses[kept], series.dates[kept]
        self._days = as_of[kept].astype(np.int32)

    def spread(self, days: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        """Lay columns on the axis, with NaN for the days that they lack."""
        spread = np.full((len(columns), len(self._days)), np.nan)
        position = np.searchsorted(self._days, days)
        found = position < len(self._days)
        found[found] = self._days[position[found]] == days[found]
        for row, column in zip(spread, columns, strict=True):
            row[position[found]] = column[found]
        return spread

    def with_lost_days(self, period: slice, lacking: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Add a true flag to those of a period for each trading day in it that has no loss."""
        if not len(lacking) or not len(lost):
            return lacking
        dates = self.target_dates[period]
        inside = (lost.astype(np.int32) > self._days[period][0]) & (lost < dates[-1])
        return np.insert(lacking, np.searchsorted(dates, lost[inside]), True)

    def span(self, present: np.ndarray) -> tuple[Any, Any]:
        """Return the first and last target date among some days."""
        dates = self.target_dates[present]
        return (dates[0].item(), dates[-1].item()) if len(dates) else (None, None)


def _rows(job: BacktestJob) -> Iterator[tuple[Any, ...]]:
    scope, calendar = job.scope, _Calendar(job.series, job.scope)
    rivals: dict[float, dict[str, tuple[np.ndarray, np.ndarray]]] = {}
    missing: dict[str, int] = {}
    for definition_id in np.flatnonzero(np.bincount(job.fits["definition_id"])).tolist():
        name = job.names[definition_id]
        rows = job.fits["definition_id"] == definition_id
        days = job.fits["day"][rows]
        volatility, tried = calendar.spread(days, job.fits["volatility"][rows], days)
        attempts = np.flatnonzero(~np.isnan(tried))
        period = slice(attempts[0], attempts[-1] + 1) if len(attempts) else slice(0)
        own = np.flatnonzero(job.forecasts["definition_id"] == definition_id)
        levels = job.forecasts["level"][own]
        # A model that failed on every day still gets its rows, with all days missing.
        for level in np.unique(levels).tolist() or scope.levels:
            rows = own[levels == level]
            columns = (job.forecasts[column][rows] for column in ("day", "var", "es", "tail_shape"))
            var, es, shape = calendar.spread(*columns)
            made = ~np.isnan(var)
            lacking = ~made[period]
            missing[name] = int(lacking.sum())
            checkable = definition_id not in job.uncheckable
            if checkable and name in scope.compared:
                rivals.setdefault(level, {})[name] = (var, es)
            if scope.scored is not None and name not in scope.scored:
                continue
            made &= checkable
            record = ForecastRecord(
                level,
                calendar.loss[made],
                var[made],
                es[made],
                volatility[made],
                shape[made],
                missing=calendar.with_lost_days(period, lacking, job.lost_days)
                if checkable
                else None,
            )
            extent = (missing[name], *calendar.span(made))
            for result in run_backtests(record, simulated=name in scope.simulated):
                shown = result if checkable else result._replace(reason=PER_CALENDAR_DAY)
                yield (job.symbol, name, level, *shown, *extent)
    for level, forecasts in rivals.items():
        present = [~np.isnan(var) for var, _ in forecasts.values()]
        span = calendar.span(np.all([days for days in present if days.any()] or present, axis=0))
        absent = np.full(len(calendar.loss), np.nan)
        compared = compare_models(
            level,
            calendar.loss,
            {scope.benchmark: (absent, absent), **forecasts},
            benchmark=scope.benchmark,
            confidence_set=scope.confidence_sets or level == max(rivals),
        )
        for name in forecasts:
            for result in compared[name]:
                yield (job.symbol, name, level, *result, missing[name], *span)
