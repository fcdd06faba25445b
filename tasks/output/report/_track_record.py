"""One symbol's forecasts laid beside its losses, and packed for the charts."""

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...store.queries.history import History

_Floats = NDArray[np.float64]
_Integers = NDArray[np.integer]


class LevelRecord(NamedTuple):
    """The forecasts at one level. The first four are on the days of `TrackRecord.days`."""

    var: _Floats
    es: _Floats
    hit: NDArray[np.bool_]
    rolling: _Integers  # hits in the window of forecasts that ends on the day; -1 if none does
    made: np.ndarray  # the rows of `History.forecasts`, with or without an outcome


class TrackRecord(NamedTuple):
    """The days with a loss, numbered from 1970; a day without a forecast has NaN."""

    days: _Integers
    loss: _Floats
    levels: dict[str, LevelRecord]
    checkable: bool
    tails: np.ndarray  # by model: its thresholds, and its shapes
    stand_in_days: _Integers

    @property
    def first_forecast(self) -> int | None:
        """The position of the first day that has a forecast."""
        made = [~np.isnan(level.var) for level in self.levels.values()]
        return min((int(days.argmax()) for days in made if days.any()), default=None)


def _on_axis(axis: _Integers, rows: np.ndarray) -> tuple[_Integers, np.ndarray]:
    """Return the places of rows on an ascending axis of days, and the rows that have one."""
    if not len(axis):
        return axis, rows[:0]
    place = np.minimum(axis.searchsorted(rows["day"]), len(axis) - 1)
    found = axis[place] == rows["day"]
    return place[found], rows.compress(found)


def _without_overlap(forecasts: np.ndarray) -> np.ndarray:
    """Let the stand-in fill only the earlier days on which the leader has no forecast."""
    own, days = ~forecasts["standing_in"], forecasts["day"]
    if own.all():
        return forecasts
    return forecasts[own | (~np.isin(days, days[own]) & (days < days[own].max(initial=0)))]


def track_record(
    history: History, tail_models: int, window: int, earlier_hits: Mapping[str, str]
) -> TrackRecord:
    """Pair each loss with the forecasts made at the close before it.

    `earlier_hits` has, by level, a 0 or 1 for each of the last outcomes before this history.
    """
    days, as_of, loss = (history.losses[name].copy() for name in ("day", "start", "loss"))
    forecasts = _without_overlap(history.forecasts)
    checkable = bool(forecasts["checkable"].all())
    levels = {}
    for level in sorted(set(forecasts["level"].tolist())):
        made = forecasts.compress(forecasts["level"] == level)
        place, paired = _on_axis(as_of, made)
        var, es = np.full((2, len(days)), np.nan)
        var[place], es[place] = paired["var"], paired["es"]
        hit, rolling = (loss > var) & checkable, np.full(len(days), -1)
        if checkable:
            earlier = np.frombuffer(f"0{earlier_hits.get(str(level), '')}".encode(), "S1") == b"1"
            totals = np.concatenate([earlier, hit[place]]).cumsum()
            counts = totals[window:] - totals[:-window]
            rolling[place[len(place) - len(counts) :]] = counts
        levels[str(level)] = LevelRecord(var, es, hit, rolling, made)
    place, fitted = _on_axis(as_of, history.tails)
    tails = np.full((tail_models, 2, len(days)), np.nan, np.float32)
    for part, name in enumerate(("threshold", "xi")):
        tails[fitted["model"], part, place] = fitted[name]
    stood_in = forecasts["day"][forecasts["standing_in"]]
    return TrackRecord(days, loss, levels, checkable, tails, stood_in)


def chart_piece(record: TrackRecord, shown: slice) -> dict[str, Any]:
    """Return the series on some days, as little-endian arrays in base 64.

    The page counts nothing itself: its single precision could tip a close call.
    """

    def packed(values: np.ndarray, kind: str) -> str:
        return base64.b64encode(values[shown].astype(kind).tobytes()).decode()

    with np.errstate(over="ignore"):
        return {
            "days": packed(record.days, "<i4"),
            "loss": packed(record.loss, "<f4"),
            "levels": {
                level: {
                    "var": packed(each.var, "<f4"),
                    "es": packed(each.es, "<f4"),
                    "hits": each.hit[shown].nonzero()[0].tolist(),
                    "rolling": packed(each.rolling, "<i2"),
                }
                for level, each in record.levels.items()
            },
            "tails": [[packed(values, "<f2") for values in pair] for pair in record.tails],
        }
