"""Diagnostics of a sample: tail plots, clustering, outliers and the ladder of thresholds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._compile import Floats, Integers
from ..errors import OptionError, SampleError
from ..gpd import quantiles
from ..thresholds import STOP_RULES, THRESHOLD_RULES, examine_candidate, usable_counts


def finite_sample(values: ArrayLike, fewest: int, purpose: str) -> Floats:
    """Return the values as a one-dimensional array, or say why `purpose` cannot use them."""
    sample = np.asarray(values, dtype=np.float64)
    if sample.ndim != 1 or not np.isfinite(sample).all():
        raise SampleError(f"{purpose} needs a one-dimensional sample of finite values")
    if sample.size < fewest:
        raise SampleError(f"{purpose} needs at least {fewest} observations, not {sample.size}")
    return sample


_FEWEST_TO_AVERAGE = 5


def mean_excess_curve(losses: ArrayLike) -> tuple[Floats, Floats]:
    """Return each distinct loss with at least five above it, and their mean excess over it.

    A GPD tail is a line of slope xi/(1 - xi) (Davison and Smith 1990).
    """
    ascending = np.sort(finite_sample(losses, _FEWEST_TO_AVERAGE + 1, "a mean-excess plot"))
    thresholds = np.unique(ascending)
    above = ascending.size - np.searchsorted(ascending, thresholds, side="right")
    thresholds, above = thresholds[above >= _FEWEST_TO_AVERAGE], above[above >= _FEWEST_TO_AVERAGE]
    return thresholds, np.cumsum(ascending[::-1])[above - 1] / above - thresholds


def zipf_curve(losses: ArrayLike) -> tuple[Floats, Floats]:
    """Return the positive losses, largest first, and rank/(n + 1) with n counting gains too.

    On logarithmic axes a Pareto tail is a line of slope -1/xi.
    """
    sample = finite_sample(losses, 1, "a Zipf plot")
    descending = np.sort(sample[sample > 0.0])[::-1]
    return descending, np.arange(1, descending.size + 1) / (sample.size + 1.0)


def hill_curve(losses: ArrayLike) -> tuple[Floats, Floats]:
    """Return k, and Hill's (1975) estimate of xi from the k largest positive losses."""
    logs = np.log(zipf_curve(losses)[0])
    k = np.arange(1.0, logs.size)
    return k, np.cumsum(logs[:-1]) / k - logs[1:]


def qq_curve(excesses: ArrayLike, xi: float, sigma: float) -> tuple[Floats, Floats]:
    """Return the GPD's quantiles at j/(m + 1), and the m excesses in ascending order."""
    ascending = np.sort(finite_sample(excesses, 1, "a QQ plot"))
    positions = np.arange(1, ascending.size + 1) / (ascending.size + 1.0)
    return quantiles(-np.log1p(-positions), float(xi), float(sigma)), ascending


class ArchTest(NamedTuple):
    """Engle's test. A small p-value means that volatility clusters."""

    statistic: float
    p_value: float
    lags: int


class Outlier(NamedTuple):
    """A position in the series, and its signed distance from the rest in standard deviations."""

    position: int
    t_statistic: float


def arch_lm(series: ArrayLike, lags: int = 10) -> ArchTest:
    """Regress squared deviations from the mean on their own lags: n R² (Engle 1982)."""
    from scipy.special import chdtrc

    if lags < 1:
        raise OptionError(f"lags must be at least 1, not {lags!r}")
    values = finite_sample(series, 3 * lags + 2, f"the ARCH-LM test with {lags} lags")
    squares = (values - values.mean()) ** 2
    if not squares[lags:].std() > 1e-9 * squares.mean():
        raise SampleError("the ARCH-LM test is undefined: the squared values are all equal")
    rows = np.lib.stride_tricks.sliding_window_view(squares / squares.mean(), lags + 1)
    rows = rows - rows.mean(axis=0)
    past, present = rows[:, :-1], rows[:, -1]
    fitted = past @ np.linalg.lstsq(past, present)[0]
    statistic = float(present.size * (fitted @ fitted) / (present @ present))
    return ArchTest(statistic, float(chdtrc(lags, statistic)), lags)


def additive_outliers(series: ArrayLike, critical: float = 4.0) -> list[Outlier]:
    """Find points over `critical` standard deviations from the mean of the remaining points.

    This is the iteration of Chen and Liu (1993) for a series without autocorrelation. Outliers
    are in time order. A heavy tail produces them naturally: they are not errors to remove.
    """
    if not critical >= 2.0:
        raise OptionError(f"critical must be at least 2, not {critical!r}")
    values = finite_sample(series, 30, "outlier detection")
    ordinary = np.ones(values.size, dtype=np.bool_)
    while True:
        rest = values[ordinary]
        if rest.min() == rest.max():
            raise SampleError("outliers are undefined: nearly all values are equal")
        scores = (values - rest.mean()) / rest.std(ddof=1)
        found = ordinary & (np.abs(scores) > critical)
        if not found.any():
            return [Outlier(int(i), float(scores[i])) for i in np.flatnonzero(~ordinary)]
        ordinary &= ~found


@dataclass(frozen=True)
class ThresholdLadder:
    """The candidates from the lowest threshold up, and the k at which each rule stops.

    A stop is None when the rule rejects every candidate.
    """

    k: Integers
    threshold: Floats
    statistic: Floats
    p_value: Floats
    alpha: float
    stops: dict[str, int | None]


def threshold_ladder(losses: ArrayLike, level: float, **options: Any) -> ThresholdLadder:
    """Test every candidate threshold that reaches `level`; `options` are the stop rules'.

    Parameters
    ----------
    losses
        The whole sample in any order, gains included.
    level
        The lowest confidence level that the tail must reach.

    Returns
    -------
    ThresholdLadder
        Each candidate's test, and where each rule stops.

    References
    ----------
    Bader, Yan and Zhang (2018), Automated threshold selection for extreme value analysis.
    """
    if not 0.0 < level < 1.0:
        raise OptionError(f"level must lie between 0 and 1, such as 0.99, not {level!r}")
    grid = THRESHOLD_RULES["forward_stop"].resolve(options)
    alpha = grid.pop("alpha")
    ascending = np.sort(finite_sample(losses, 1, "a threshold search"))
    counts = usable_counts(ascending, 1.0 - level, **grid)
    tests = [examine_candidate(ascending, k) for k in counts]
    p_values = [test.p_value for test in tests]
    stops = {
        name: (*counts, None)[rule(p_values.__getitem__, len(counts), alpha)]
        for name, rule in STOP_RULES.items()
    }
    k = np.array(counts)
    statistics = np.array([test.statistic for test in tests])
    return ThresholdLadder(k, ascending[-k - 1], statistics, np.array(p_values), alpha, stops)
