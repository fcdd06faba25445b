"""Telling a rescaled history from corrected prices, where two deliveries overlap.

A split or dividend multiplies a run of days by one factor, give or take the vendor's rounding. A
correction changes a day on its own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ._delivery import Floats

UNCHANGED, CORRECTED = 0, -1  # groups; each rescaled stretch has a positive number

# Vendors that compute in single precision move an adjusted close this much between downloads.
NOISE = 1e-6
_SURE_RUN = 5  # days in a row with one factor, which corrections would not have by chance
_WHOLE = np.array([*range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100, 1000, 1.25, 4 / 3, 1.5, 2.5])
_SPLIT_FACTORS = np.concatenate([_WHOLE, 1 / _WHOLE])


@dataclass
class Comparison:
    """For each shared day its group, and for each rescaled group its factor, new over old."""

    groups: NDArray[np.int64]
    factors: dict[int, float]
    noise: NDArray[np.bool_]  # days that differ by too little to be worth a new row


def rounding_error(quoted: Floats) -> Floats:
    """Return the largest relative error that rounding can have put in each quoted price."""
    if not len(quoted):
        return np.empty(0)
    step = np.zeros(len(quoted))
    # Some vendors fix the decimals, and others the significant digits.
    leading = 10.0 ** np.floor(np.log10(quoted))
    for unit, digits in ((np.ones(len(quoted)), range(7)), (leading, range(3, 8))):
        for count in digits:
            ticks = quoted / unit * 10.0**count
            if (np.abs(ticks - np.rint(ticks)) <= 1e-13 * ticks).all():
                step = np.maximum(step, unit / 10.0**count)
                break
    # Measured in logs, from the low end of the interval.
    return -np.log1p(-step / quoted / 2) + NOISE / 2


def split_factor_near(factor: float, tolerance: float) -> float | None:
    """Return the factor of a usual split that lies within a log distance of `factor`."""
    distances = np.abs(np.log(_SPLIT_FACTORS / factor))
    return float(_SPLIT_FACTORS[distances.argmin()]) if distances.min() <= tolerance else None


def compare(old: Floats, new: Floats, tolerance: Floats, shortest_first_run: int) -> Comparison:
    """Group the shared days. `tolerance` is each day's rounding error, both sides together.

    An adjustment reaches back to the first day, so a run there counts as rescaled from
    `shortest_first_run` days on, or from two if its factor is that of a split.
    """
    changed = old != new
    result = Comparison(np.where(changed, CORRECTED, UNCHANGED), {}, np.zeros_like(changed))
    if changed.sum() < 2:
        return result
    moves = np.log(new / old)
    breaks = np.abs(np.diff(moves)) > tolerance[1:] + tolerance[:-1]
    edges = [0, *(np.flatnonzero(breaks) + 1), len(old)]
    doubtful, first = [], True
    for run in (slice(start, end) for start, end in pairwise(edges)):
        size, count = run.stop - run.start, int(changed[run].sum())
        if count >= 2 and np.abs(moves[run]).max() <= NOISE:
            result.groups[run], result.noise[run] = UNCHANGED, True
        elif count >= 2:
            error = float(np.median(tolerance[run]))
            factor = float(np.exp(np.median(moves[run])))
            split = split_factor_near(factor, error / np.sqrt(size))
            shortest = (2 if split else shortest_first_run) if first else _SURE_RUN
            # A factor close to 1 leaves many rounded prices as they were.
            if count >= max(_SURE_RUN, size // 10) or count == size >= shortest:
                group = _matching(result, np.log(factor), error) or len(result.factors) + 1
                result.factors.setdefault(group, split or factor)
                result.groups[run] = group
        if count == size and result.groups[run.start] == CORRECTED:
            doubtful.append(run)
        elif size > 1 or not count:
            first = False
    # A correction cuts short runs off the rescaled stretch around it.
    for run in doubtful:
        move, error = float(moves[run].mean()), float(tolerance[run].max())
        result.groups[run] = _matching(result, move, error) or CORRECTED
    return result


def _matching(result: Comparison, move: float, error: float) -> int | None:
    near = (g for g, factor in result.factors.items() if abs(np.log(factor) - move) <= error)
    return next(near, None)
