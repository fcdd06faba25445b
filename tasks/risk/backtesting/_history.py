"""A symbol's history of hits: a few kilobytes from which every test of counts follows."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from evtcore.backtests import TrueCells, is_hit

from ._scoring import BacktestJob

Columns = Mapping[str, np.ndarray]
# Raise this when `packed` changes, or what is derived from a history does.
REVISION = 2
# While a model has no more scored days than this, each one moves its tests and is cheap to score.
YOUNG_DAYS = 100
_PACKED_ARRAYS = 8


@dataclass(frozen=True, eq=False)
class HitHistory:
    """Flags with a row per record, which is a definition at a level, and a column per loss.

    `as_of` and `dates` are the day numbers on which each loss begins and ends. `tried` marks the
    days with a fit, `made` those with a forecast, and `breached` those with a loss above it.
    """

    definition_ids: np.ndarray
    levels: np.ndarray
    checkable: np.ndarray
    as_of: np.ndarray
    dates: np.ndarray
    tried: np.ndarray
    made: np.ndarray
    breached: np.ndarray

    @classmethod
    def of(cls, job: BacktestJob) -> "HitHistory":
        """Build the history from all of a symbol's losses, forecasts and fits."""
        ids, levels = job.forecasts["definition_id"], job.forecasts["level"]
        records = []
        for id_ in np.flatnonzero(np.bincount(job.fits["definition_id"])).tolist():
            own = np.unique(levels[ids == id_]).tolist() or sorted(job.scope.levels)
            records += [(id_, level, id_ not in job.uncheckable) for level in own]
        ids, levels, checkable = np.array(records, np.float64).reshape(-1, 3).T
        days, flags = np.empty(0, np.int32), np.empty((len(ids), 0), bool)
        empty = cls(ids.astype(np.int32), levels, checkable > 0, days, days, flags, flags, flags)
        losses: Columns = {
            "day": job.series.start_dates.astype(np.int32),
            "date": job.series.dates.astype(np.int32),
            "loss": job.series.losses,
        }
        return empty.continued(0, losses, job.forecasts, job.fits)

    def continued(
        self, kept: int, losses: Columns, forecasts: Columns, fits: Columns
    ) -> "HitHistory":
        """Return the first `kept` days, followed by these losses in date order.

        Forecasts and fits for other days or of other records are ignored.
        """
        days, shape = losses["day"], (len(self.levels), len(losses["day"]))
        # A level lies between 0 and 1, so the sum puts the records in order.
        row, known = _find(
            self.definition_ids + self.levels, forecasts["definition_id"] + forecasts["level"]
        )
        column, found = _find(days, forecasts["day"])
        found &= known
        var = np.full(shape, np.nan)
        var[row[found], column[found]] = forecasts["var"][found]
        row, known = _find(self.definition_ids, fits["definition_id"])
        column, found = _find(days, fits["day"])
        found &= known
        tried = np.zeros(shape, bool)
        tried[row[found], column[found]] = True
        added = {
            "as_of": days,
            "dates": losses["date"],
            "tried": tried[self.definition_ids.searchsorted(self.definition_ids)],
            "made": ~np.isnan(var),
            "breached": is_hit(losses["loss"], var),
        }
        joined = {
            name: np.concatenate([getattr(self, name)[..., :kept], new], axis=-1)
            for name, new in added.items()
        }
        return replace(self, **joined)

    @cached_property
    def scored(self) -> np.ndarray:
        """The days on which a forecast can be checked against its loss."""
        return self.made if self.checkable.all() else self.made & self.checkable[:, None]

    @cached_property
    def hit(self) -> np.ndarray:
        """The scored days with a loss above VaR."""
        return self.breached & self.scored

    @cached_property
    def scored_cells(self) -> TrueCells:
        """Where the scored days lie in the flattened flags."""
        return TrueCells(self.scored)

    @cached_property
    def scored_bounds(self) -> np.ndarray:
        """The number of scored days before each record's, and then of all."""
        return self.scored_cells.before(np.arange(len(self.levels) + 1) * len(self.dates))

    @cached_property
    def scored_days(self) -> np.ndarray:
        """The number of each record's scored days."""
        return self.scored_bounds[1:] - self.scored_bounds[:-1]

    def scored_column(self, most: int | None = None) -> np.ndarray:
        """Return the column of the last of each record's first `most` scored days; -1 for none."""
        days = self.scored_days if most is None else np.minimum(self.scored_days, most)
        columns, has_days = np.full(len(days), -1), days > 0
        cells = self.scored_cells.at((self.scored_bounds[:-1] + days - 1)[has_days])
        columns[has_days] = cells % len(self.dates)
        return columns

    def checkpoint(self, names: Mapping[int, str], leaders: Sequence[str]) -> int:
        """Return the column of the last day that the costly tests are to cover.

        That is the latest of a month's last day, once a later loss shows it to be the last; a hit
        at the highest level of the first of `leaders` that has been scored; and any of a model's
        first YOUNG_DAYS scored days. If there is no such day, or no scored day, it is the newest.
        """
        month = np.datetime64(int(self.dates[-1]), "D").astype("datetime64[M]")
        months_end = self.dates.searchsorted(month.astype("datetime64[D]").astype(np.int32)) - 1
        latest = self.scored_column(YOUNG_DAYS).max(initial=months_end)
        if not len(rows := np.flatnonzero(self.scored_days)):
            return len(self.dates) - 1
        ids = self.definition_ids[rows].tolist()
        highest = {names[id_]: row for id_, row in zip(ids, rows.tolist(), strict=True)}
        if leader := next((name for name in leaders if name in highest), None):
            latest = np.flatnonzero(self.hit[highest[leader]]).max(initial=latest)
        return int(latest) if latest >= 0 else len(self.dates) - 1

    def packed(self) -> bytes:
        """Return the history as bytes."""
        steps = _steps(self.dates)
        # Nearly every loss begins where the last one ended.
        apart = np.flatnonzero(self.dates - self.as_of != steps)
        flags = (_steps(TrueCells(each).edges) for each in (self.tried, self.made))
        arrays = [self.definition_ids, self.checkable, steps, apart, self.as_of[apart], *flags]
        arrays.append(_steps(np.flatnonzero(self.breached)))
        numbers = np.concatenate([[len(each) for each in arrays], *arrays], dtype="<i4")
        # Most numbers are small, so bytes compress best when gathered by their weight.
        by_weight = numbers.view("u1").reshape(-1, 4).T.tobytes()
        header = np.array([len(self.levels), *self.levels], "<f8").tobytes()
        return header + zlib.compress(by_weight, 1)

    @classmethod
    def unpacked(cls, packed: bytes) -> "HitHistory":
        """Return the history that `packed` gave these bytes for."""
        records = int(np.frombuffer(packed, "<f8", 1)[0])
        levels = np.frombuffer(packed, "<f8", records, 8)
        by_weight = np.frombuffer(zlib.decompress(packed[8 * (records + 1) :]), "u1")
        numbers = np.column_stack(tuple(by_weight.reshape(4, -1))).view("<i4").ravel()
        bounds = accumulate(numbers[:_PACKED_ARRAYS].tolist(), initial=_PACKED_ARRAYS)
        ids, checkable, steps, apart, starts, *runs, hits = (
            numbers[first:last] for first, last in pairwise(bounds)
        )
        dates, shape = steps.cumsum(dtype=np.int32), (records, len(steps))
        as_of = dates - steps
        as_of[apart] = starts
        flags = np.zeros((3, records * len(steps)), bool)
        for row, edges in zip(flags, runs, strict=False):
            for first, last in edges.cumsum().reshape(-1, 2).tolist():
                row[first:last] = True
        flags[2, hits.cumsum()] = True
        return cls(ids, levels, checkable > 0, as_of, dates, *flags.reshape(3, *shape))


def _steps(rising: np.ndarray) -> np.ndarray:
    return np.concatenate([rising[:1], rising[1:] - rising[:-1]])


def _find(rising: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each wanted value first stands among rising ones, and whether it does."""
    at = rising.searchsorted(wanted)
    return at, rising.take(at, mode="clip") == wanted if len(rising) else at < 0
