"""What follows from a history of hits: the tests of counts, and the rolling window."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evtcore.backtests import count_hits, run_count_tests

from ...store.rolling import RollingHits
from ._history import HitHistory
from ._scoring import PER_CALENDAR_DAY


class Tally(NamedTuple):
    """A row per record: its keys, the rows of `count_hits`, and the days that it covers."""

    model: np.ndarray
    level: np.ndarray
    checkable: np.ndarray
    counts: np.ndarray
    missing: np.ndarray
    first_date: np.ndarray
    last_date: np.ndarray


def tally(history: HitHistory, models: np.ndarray, lost_days: np.ndarray) -> Tally:
    """Count the hits and the missing days. `lost_days` are trading days with no usable price."""
    tried, dates, checkable = history.tried, history.dates, history.checkable[:, None]
    # A record's period runs from the first to the last day that was tried.
    first, last = tried.argmax(axis=1), len(dates) - 1 - tried[:, ::-1].argmax(axis=1)
    last[~tried[np.arange(len(first)), first]] = -1
    lacking = ~history.made
    for row, start, end in zip(lacking, first.tolist(), last.tolist(), strict=True):
        row[:start] = row[end + 1 :] = False
    unforecast = np.bincount(np.flatnonzero(lacking) // len(dates), minlength=len(first))
    flags = [history.scored, history.hit, lacking & checkable]
    if len(lost := lost_days.astype(np.int32)):
        inside = (lost > history.as_of[first, None]) & (lost < dates[last, None])
        inside &= checkable & (last >= 0)[:, None]
        never = np.zeros_like(inside)
        flags = [
            np.insert(each, dates.searchsorted(lost), added, axis=1)
            for each, added in zip(flags, (never, never, inside), strict=True)
        ]
    ends = np.array([history.scored_column(1), history.scored_column()])
    span = dates[ends].astype("datetime64[D]")
    span[ends < 0] = np.datetime64("NaT", "D")
    return Tally(models, history.levels, history.checkable, count_hits(*flags), unforecast, *span)


def count_results(tallies: Mapping[str, Tally]) -> dict[str, np.ndarray]:
    """Return the results of the tests of counts for some symbols, as columns of `backtests`."""
    every = Tally(*map(np.concatenate, zip(*tallies.values(), strict=True)))
    results = run_count_tests(every.level, every.counts)
    results["reason"][~every.checkable] = PER_CALENDAR_DAY
    sizes = [len(each.level) for each in tallies.values()]
    shared = {
        "symbol": np.array(list(tallies), object).repeat(sizes),
        "model": every.model,
        "level": every.level,
        "missing": every.missing,
        "first_date": every.first_date.astype("datetime64[s]"),
        "last_date": every.last_date.astype("datetime64[s]"),
    }
    tests = results["test"].shape[1]
    return {
        **{name: column.repeat(tests) for name, column in shared.items()},
        **{name: column.ravel() for name, column in results.items()},
    }


def rolling_hits(history: HitHistory, models: np.ndarray, window: int, after: int) -> RollingHits:
    """Return the hits in each record's last `window` scored days, for the days after one."""
    width, start = len(history.dates), int(history.dates.searchsorted(after, side="right"))
    row, column = np.nonzero(history.scored[:, start:])
    cells = row * width + start + column
    # The ordinal of the first scored day in each window, and then its cell.
    first = history.scored_cells.before(cells) - (window - 1)
    full = first >= history.scored_bounds[row]
    hits = np.flatnonzero(history.hit)
    earlier = hits.searchsorted(history.scored_cells.at(first[full]))
    counts = np.full((len(models), width - start), -1, np.int16)
    counts[row[full], column[full]] = hits.searchsorted(cells[full], side="right") - earlier
    records = list(zip(models.tolist(), history.levels.tolist(), strict=True))
    return RollingHits(after, history.dates[start:], records, counts)
