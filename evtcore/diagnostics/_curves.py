"""The points of the classical tail plots. Each function returns (x, y) arrays."""

import numpy as np
from numpy.typing import ArrayLike

from .._compile import Floats
from ..gpd import quantiles
from ._samples import finite_sample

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
