"""One number that completes VaR and ES into a distribution for the loss beyond VaR.

Beyond its VaR, every forecast is described as a generalised Pareto distribution with shape `shape`
and scale (ES - VaR)(1 - shape). That is exact for GPD and Pareto tails. For any other tail the
shape is the one that also reproduces the median loss beyond VaR. ES backtests read and simulate it.
"""

from functools import cache

import numpy as np

from ._compile import Floats

_LOG_TWO = float(np.log(2.0))


def _median_over_mean(shape: Floats) -> Floats:
    from scipy.special import exprel

    return (1.0 - shape) * _LOG_TWO * exprel(shape * _LOG_TWO)


@cache
def _ratios_and_shapes() -> tuple[Floats, Floats]:
    shapes = np.linspace(0.999, -1.0, 4000)
    return _median_over_mean(shapes), shapes


def tail_median(var: Floats, es: Floats, shape: Floats) -> Floats:
    """Return the median loss beyond VaR, which is the VaR at half the tail probability."""
    return var + (es - var) * _median_over_mean(shape)


def tail_columns(var: Floats, es: Floats, shape: Floats) -> Floats:
    """Lay VaR, ES and the median beyond VaR side by side. A missing ES counts as infinite."""
    beyond = np.hstack([es, tail_median(var, es, np.nan_to_num(shape))])
    return np.hstack([var, np.where(np.isnan(beyond), np.inf, beyond)])


def matching_shape(var: Floats, es: Floats, median: Floats) -> Floats:
    """Return the shape in [-1, 1) that has this median beyond VaR; NaN unless ES > VaR."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(es > var, (median - var) / (es - var), np.nan)
    return np.interp(ratio, *_ratios_and_shapes())
