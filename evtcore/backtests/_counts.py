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


def count_hits(tail_probability: float, hit: Booleans, missing: Booleans) -> HitCounts:
    """Count a record. `hit` has a flag for each scored day, and `missing` for each of any kind."""
    days, missing_days, year = len(hit), len(missing) - len(hit), REGULATORY_DAYS
    basel_hits = frtb_hits = int(np.count_nonzero(hit[-year:]))
    basel_missing = frtb_missing = 0
    if missing_days:
        scored_before = np.flatnonzero(missing) - np.arange(missing_days)
        basel_missing = int(np.count_nonzero(scored_before > days - year))
        frtb_missing = int(np.count_nonzero(missing[-year:]))
        frtb_hits = int(np.count_nonzero(hit[days - np.count_nonzero(~missing[-year:]) :]))
    totals = days, int(np.count_nonzero(hit)), missing_days
    return HitCounts(tail_probability, *totals, basel_hits, basel_missing, frtb_hits, frtb_missing)
