"""Fitting a generalised Pareto distribution to one sample of excesses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compile import Floats
from .._registry import Method
from ..errors import SampleError
from ._closed_form import zhang
from ._estimate import GPD_ESTIMATORS

FEWEST_EXCESSES = 5
# With no whole-sample size, the excesses are taken to be the top tenth of the sample.
_DEFAULT_SAMPLE_PER_EXCESS = 10


@dataclass(frozen=True)
class GpdFit:
    """A generalised Pareto distribution, with survival (1 + xi y/sigma)^(-1/xi).

    Attributes
    ----------
    xi, sigma
        The shape (positive for a heavy tail) and the scale, in the excesses' units. Finite.
    method
        The estimator that was asked for.
    converged
        False when it found no solution. `xi` and `sigma` are then those of Zhang 2010.
    feasible
        False when the distribution ends at or below the largest excess, and so calls it impossible.
    on_bound
        True when the fit is held at xi = -1.
    reason
        Every warning in words; empty for a clean fit.
    """

    xi: float
    sigma: float
    method: str
    converged: bool = True
    feasible: bool = True
    on_bound: bool = False
    reason: str = ""


def fit_gpd(
    excesses: ArrayLike, method: str = "mle", *, n: int | None = None, **options: Any
) -> GpdFit:
    """Fit a generalised Pareto distribution to the amounts by which losses exceed a threshold.

    Parameters
    ----------
    excesses
        At least five positive, finite values in any order and any unit.
    method
        A name in `GPD_ESTIMATORS`; `options` are its tuning options.
    n
        The size of the whole sample, gains included. Only the weights of `wnls` and `gwnlsm`
        use it. The default is ten times the number of excesses.

    Returns
    -------
    GpdFit
        The shape and scale, with any warning about the fit.

    Raises
    ------
    SampleError
        The excesses are too few, all equal, not positive or not finite.
    OptionError
        The method or an option is not valid.

    References
    ----------
    Grimshaw (1993) for the default method. `GPD_ESTIMATORS[method].source` names each of the
    others.
    """
    estimator = GPD_ESTIMATORS[method]
    resolved = estimator.resolve(options)
    ascending = checked_excesses(excesses)
    if n is None:
        n = _DEFAULT_SAMPLE_PER_EXCESS * ascending.size
    elif not isinstance(n, Integral) or n < ascending.size:
        raise SampleError(
            f"n is the size of the whole sample, a whole number of at least {ascending.size}, "
            f"not {n!r}"
        )
    mean = float(ascending[-1] * np.mean(ascending / ascending[-1]))  # cannot overflow
    scaled = fit_scaled(ascending / mean, int(n), estimator, resolved)
    return GpdFit(scaled[0], scaled[1] * mean, method, *scaled[2:])


def checked_excesses(excesses: ArrayLike) -> Floats:
    """Return the excesses in ascending order, or refuse them."""
    try:
        values = np.asarray(excesses, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise SampleError(f"excesses must be numbers: {error}") from None
    if values.ndim != 1:
        raise SampleError(f"excesses must be one-dimensional, not of shape {values.shape}")
    if values.size < FEWEST_EXCESSES:
        raise SampleError(f"a GPD fit needs at least {FEWEST_EXCESSES} excesses, not {values.size}")
    ascending = np.sort(values)
    if not (math.isfinite(ascending[0]) and math.isfinite(ascending[-1])):
        raise SampleError("excesses must be finite, but some are NaN or infinite")
    if ascending[0] <= 0.0:
        raise SampleError(
            f"excesses must be positive, but the smallest is {ascending[0]:g}; "
            "keep only the values strictly above the threshold"
        )
    return ascending


def fit_scaled(
    excesses: Floats, n: int, estimator: Method[Any], options: Mapping[str, Any]
) -> tuple[float, float, bool, bool, bool, str]:
    """Fit ascending, unit-mean excesses. Return the fields of `GpdFit` except `method`."""
    smallest, largest = excesses.item(0), excesses.item(-1)
    if largest - smallest < 1e-9:
        raise SampleError(
            f"all {excesses.size} excesses are equal; a GPD fit needs at least two distinct values"
        )
    if smallest < 1e-100:
        raise SampleError("the excesses span more than 100 orders of magnitude")
    xi, sigma, converged, on_bound, reason = estimator.function(excesses, n, **options)
    if not (converged and math.isfinite(xi) and 0.0 < sigma < math.inf):
        xi, sigma = zhang(excesses, n)[:2]
        if not (math.isfinite(xi) and 0.0 < sigma < math.inf):
            raise SampleError(f"neither {estimator.name} nor Zhang 2010 can fit these excesses")
        reason = f"{estimator.name} found no solution, so Zhang 2010 stands in"
        return xi, sigma, False, True, False, reason
    feasible = sigma + xi * largest > 0.0
    if on_bound or not feasible:
        problem = (
            f"the {estimator.name} fit is on the bound xi = -1"
            if on_bound
            else f"the {estimator.name} fit is infeasible: it ends at or below the largest excess"
        )
        reason = f"{problem}; {reason}" if reason else problem
    return xi, sigma, True, feasible, on_bound, reason
