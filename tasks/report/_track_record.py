"""One symbol's forecasts laid beside its losses, and packed for the charts."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np

from evtcore import Booleans, Floats, Integers
from evtcore.backtests import ForecastRecord

from ..store.report import StoredSymbol


@dataclass(frozen=True)
class LevelRecord:
    """The forecasts at one level. `var`, `es` and `hit` are on the days of `TrackRecord.days`."""

    var: Floats
    es: Floats
    hit: Booleans
    rolling: Integers  # hits in the window of forecasts that ends on the day; -1 if none does
    as_of: int  # of the newest forecast
    recent_var: Floats  # ends with the newest
    newest_es: float


@dataclass(frozen=True)
class TrackRecord:
    """The days with a loss, numbered from 1970; a day without a forecast has NaN."""

    days: Integers
    loss: Floats
    levels: dict[float, LevelRecord]
    checkable: bool
    tails: list[tuple[Floats, Floats]]  # threshold and shape of each model that fits a tail


def _on_axis(axis: Integers, days: Integers, *columns: Floats) -> Floats:
    """Lay columns on an ascending axis of days, dropping the rows that are not on it."""
    laid = np.full((len(columns), len(axis)), np.nan)
    if len(axis):
        place = np.minimum(np.searchsorted(axis, days), len(axis) - 1)
        found = axis[place] == days
        for row, column in zip(laid, columns, strict=True):
            row[place[found]] = column[found]
    return laid


def track_record(
    stored: StoredSymbol, tail_models: int, recent_days: int, window: int
) -> TrackRecord:
    """Pair each loss with the forecasts made at the close before it."""
    loss = stored.losses.losses
    days, as_of = (
        each.astype(np.int64) for each in (stored.losses.dates, stored.losses.start_dates)
    )
    forecasts, tails = stored.forecasts, stored.tails
    checkable = bool(forecasts["checkable"].all())
    levels = {}
    for level in np.unique(forecasts["level"]).tolist():
        rows = np.flatnonzero(forecasts["level"] == level)
        rows = rows[np.argsort(forecasts["day"][rows], kind="stable")]
        made, all_var, all_es = (forecasts[name][rows] for name in ("day", "var", "es"))
        var, es = _on_axis(as_of, made, all_var, all_es)
        scored, hit = np.flatnonzero(~np.isnan(var) & checkable), np.zeros(len(days), dtype=bool)
        hit[scored[ForecastRecord(level, loss[scored], var[scored]).hit_days]] = True
        rolling, totals = np.full(len(days), -1), np.cumsum(np.insert(hit[scored], 0, False))
        rolling[scored[window - 1 :]] = totals[window:] - totals[:-window]
        levels[level] = LevelRecord(
            var, es, hit, rolling, int(made[-1]), all_var[-recent_days:], all_es[-1]
        )
    fitted = []
    for model in range(tail_models):
        own = tails["model"] == model
        threshold, xi = _on_axis(as_of, *(tails[name][own] for name in ("day", "threshold", "xi")))
        fitted.append((threshold, xi))
    return TrackRecord(days, loss, levels, checkable, fitted)


def _packed(values: np.ndarray, kind: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype(kind).tobytes()).decode()


def chart_data(record: TrackRecord) -> dict[str, Any]:
    """Return the series from the first forecast on, as little-endian arrays in base 64.

    The page counts nothing itself: its single precision could tip a close call.
    """
    made = [~np.isnan(level.var) for level in record.levels.values()]
    shown = slice(min((int(days.argmax()) for days in made if days.any()), default=0), None)
    return {
        "days": _packed(record.days[shown], "<i4"),
        "loss": _packed(record.loss[shown], "<f4"),
        "checkable": record.checkable,
        "levels": {
            str(level): {
                "var": _packed(each.var[shown], "<f4"),
                "es": _packed(each.es[shown], "<f4"),
                "hits": np.flatnonzero(each.hit[shown]).tolist(),
                "rolling": _packed(each.rolling[shown], "<i2"),
            }
            for level, each in record.levels.items()
        },
        "tails": [[_packed(values[shown], "<f2") for values in pair] for pair in record.tails],
    }
