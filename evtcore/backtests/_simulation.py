"""Histories of a correct model, and the Monte Carlo p-values that they give (Dufour, 2006).

Under a correct model the gaps between hits are geometric, and the chance of a worse hit than
the one that came is uniform. Neither depends on the forecasts, so histories are drawn from the
length and level alone, and every record of that kind meets the same ones.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._compile import Floats, Integers
from ._result import Finding, judged

# Statistics that are equal in theory may differ by rounding; a tie counts as "as extreme".
TIE = 1e-9
_MOST_EXPECTED_HITS = 5000
_FEWEST_USABLE_DRAWS = 99


class Histories(NamedTuple):
    """One history per row: its hit days, ascending from 0, and how deep each hit went.

    `depth` is -ln P(a larger loss | a hit), a standard exponential under a correct model.
    Entries from the first whose day is past the end of the sample are to be ignored.
    """

    hit_days: Integers
    depth: Floats


# Larger is more extreme; NaN for a history on which the test is undefined.
Statistic = Callable[[Histories, int, float], Floats]


def _draw(days: int, probability: float, count: int) -> Histories:
    expected = days * probability
    shape = (count, min(days, int(expected + 6.0 * math.sqrt(expected) + 8.0)))
    generator = np.random.default_rng([days, round(probability * 1e12), count])
    waits = generator.standard_exponential(shape) / -math.log1p(-probability)
    hit_days = np.cumsum(np.minimum(waits, days).astype(np.int64) + 1, axis=1) - 1
    return Histories(hit_days, generator.standard_exponential(shape))


# The first are large and wanted only while one record's null laws are made.
_many_histories = lru_cache(maxsize=1)(_draw)
_reused_histories = lru_cache(maxsize=8)(_draw)


def can_simulate(days: int, probability: float) -> bool:
    """Say whether the histories would fit in a modest amount of memory."""
    return days * probability <= _MOST_EXPECTED_HITS


def histories(days: int, probability: float) -> Histories:
    """Return histories of at least `days` days, for a null law that depends on the forecasts."""
    count = 1999 if days * probability <= 50 else 999
    return _reused_histories(1024 * math.ceil(days / 1024), probability, count)


@lru_cache(maxsize=512)
def _null_law(statistic: Statistic, days: int, probability: float) -> Floats:
    count = 4999 if days * probability <= 250 else 999
    return statistic(_many_histories(days, probability, count), days, probability)


def share_as_extreme(draws: Floats, observed: float) -> float | None:
    """Return the p-value among the draws on which the test is defined, if there are enough."""
    usable = np.count_nonzero(~np.isnan(draws))
    if usable < _FEWEST_USABLE_DRAWS:
        return None
    return float(np.count_nonzero(draws >= observed - TIE * abs(observed)) + 1) / float(usable + 1)


def simulated_p_value(
    statistic: Statistic, observed: float, days: int, probability: float
) -> float | None:
    """Return the p-value of a statistic whose null law depends on the length and level only.

    These laws barely move with the length, so it is rounded to two significant digits and
    hundreds of series can share a few large simulations.
    """
    if not can_simulate(days, probability):
        return None
    return share_as_extreme(_null_law(statistic, int(float(f"{days:.2g}")), probability), observed)


def judged_if_reliable(
    statistic: float,
    p_value: float | None,
    finite_sample_p_value: float | None,
    *,
    simulated: bool,
    large_sample_law_holds: bool = False,
) -> Finding:
    """Give a verdict, unless it would rest on a large-sample law that is poor for this sample."""
    if finite_sample_p_value is not None or large_sample_law_holds:
        return judged(statistic, p_value, finite_sample_p_value)
    cause = "" if p_value is None else "the large-sample p-value is unreliable here, and "
    remedy = "this sample is too short or long to simulate" if simulated else "none was simulated"
    if p_value is None and not simulated:
        remedy = "the p-value needs the simulated tests"
    return Finding(statistic, p_value, reason=f"no verdict: {cause}{remedy}")
