"""Counting hits, which is all that the coverage tests and the supervisors' rules look at."""

from typing import NamedTuple

import numpy as np

from .._compile import Booleans, Floats, Integers

REGULATORY_DAYS = 250


def is_hit(loss: Floats, var: Floats) -> Booleans:
    """Tell on which days the loss exceeded VaR. A loss equal to VaR is no hit."""
    return loss > var


class HitCounts(NamedTuple):
    """One record's counts. A missing day is one that lacks a VaR or an outcome.

    Basel's year is the last 250 days that are not missing, and FRTB's is the last 250 of any kind.
    """

    tail_probability: float
    days: int
    hits: int
    missing_days: int
    basel_hits: int
    basel_missing: int
    frtb_hits: int
    frtb_missing: int


def missing_flags(scored: Booleans, period: slice, unpriced: Integers) -> Booleans:
    """Return a flag for each trading day of a period, which is true where it was not scored.

    `unpriced` has, for each trading day with no loss of its own, the position of the next loss.
    """
    first, end, _ = period.indices(len(scored))
    if not len(unpriced):
        return ~scored[period]
    inside = unpriced[(unpriced >= first) & (unpriced < end)]
    return np.insert(~scored[period], inside - first, True)


class TrueCells:
    """The true cells of some flags, flattened. They are kept as runs, of which there are few."""

    def __init__(self, flags: Booleans) -> None:
        padded = np.zeros(flags.size + 2, bool)
        padded[1:-1] = flags.ravel()
        # Where each run starts, and then where it has ended.
        self.edges: Integers = np.flatnonzero(padded[1:] != padded[:-1])
        self._starts = self.edges[::2]
        self._totals = np.concatenate([[0], (self.edges[1::2] - self._starts).cumsum()])
        self._ends = np.concatenate([[0], self.edges[1::2]])

    def before(self, cells: Integers) -> Integers:
        """Return how many true cells come before each of some cells."""
        begun = self._starts.searchsorted(cells)
        return self._totals[begun] - np.maximum(self._ends[begun] - cells, 0)

    def at(self, ordinals: Integers) -> Integers:
        """Return the true cells that have these numbers of true cells before them."""
        run = self._totals.searchsorted(ordinals, side="right") - 1
        return self._starts[run] + ordinals - self._totals[run]


def count_hits(scored: Booleans, hit: Booleans, missing: Booleans) -> Integers:
    """Return a row per record with the fields of HitCounts from `days` on.

    Each argument has a row per record and a column per day. A day that is neither `scored` nor
    `missing` lies outside that record's period.
    """
    records, width = scored.shape
    edges = np.arange(records + 1) * width
    hits, gaps = np.flatnonzero(hit), np.flatnonzero(missing)

    def days_and_start_of_year(flags: Booleans) -> tuple[Integers, Integers]:
        cells = TrueCells(flags)
        bounds, start = cells.before(edges), edges[:-1].copy()
        days = bounds[1:] - bounds[:-1]
        full = days >= REGULATORY_DAYS
        start[full] = cells.at(bounds[1:][full] - REGULATORY_DAYS)
        return days, start

    days, basel = days_and_start_of_year(scored)
    frtb = days_and_start_of_year(scored | missing)[1] if len(gaps) else basel
    starts = np.array([edges[1:], edges[:-1], basel, frtb])
    counts = np.empty((7, records), np.int64)
    counts[0] = days
    for cells, rows in ((hits, counts[1::2]), (gaps, counts[2::2])):
        found = cells.searchsorted(starts)
        rows[:] = found[0] - found[1:]
    return counts.T
