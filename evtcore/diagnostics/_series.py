"""Checks on a series in time order: volatility clustering and additive outliers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import OptionError, SampleError
from ._samples import finite_sample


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
