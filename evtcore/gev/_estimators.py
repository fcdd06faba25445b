"""The estimators of the generalised extreme value (GEV) distribution."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compile import Floats, kernel
from .._registry import Option, Registry
from ..errors import SampleError


class Parameters(NamedTuple):
    """A fit to standardised maxima. `fallback` says why a fallback method was used."""

    mu: float
    log_sigma: float
    xi: float
    fallback: str = ""


# An estimator is estimator(ascending maxima with mean 0 and variance 1, **its own options).
GEV_ESTIMATORS: Registry[Callable[..., Parameters]] = Registry("GEV estimator")

# These say how a daily series becomes maxima and a daily VaR, not how maxima are fitted.
SERIES_OPTIONS = {
    "block_length": Option(21, "a number of days from 2 to 1000", lambda days: 2 <= days <= 1000),
    "extremal_index": Option(
        0.0, "above 0 and at most 1, or 0 to estimate it", lambda index: 0.0 <= index <= 1.0
    ),
}
_DISTORTION = Option(0.95, "from 0.5 to 1", lambda distortion: 0.5 <= distortion <= 1.0)
_GUMBEL_SCALE = math.sqrt(6.0) / math.pi


@GEV_ESTIMATORS.register("gev_mle", "Block maxima by maximum likelihood", options=SERIES_OPTIONS)
def _maximum_likelihood(maxima: Floats) -> Parameters:
    """Maximise the likelihood over xi > -1. The fit fails if there is no such maximum."""
    start = (-np.euler_gamma * _GUMBEL_SCALE, math.log(_GUMBEL_SCALE), 0.0)
    mu, log_sigma, xi, converged = climb(maxima, *start, 1.0)
    if not converged and (second_start := _quantile_start(maxima)):
        mu, log_sigma, xi, converged = climb(maxima, *second_start, 1.0)
    if not converged:
        raise SampleError(
            f"the GEV likelihood of these {len(maxima)} maxima has no maximum with xi > -1 (the "
            f"search ended at xi = {xi:.3g}); more maxima, or fewer tied ones, are needed"
        )
    return Parameters(mu, log_sigma, xi)


@GEV_ESTIMATORS.register(
    "gev_mlq",
    "Block maxima by maximum Lq-likelihood; understates a heavy tail in large samples",
    source="Ferrari and Yang 2007",
    options=SERIES_OPTIONS | {"distortion": _DISTORTION},
)
def _maximum_lq_likelihood(maxima: Floats, distortion: float) -> Parameters:
    # The Lq-likelihood grows without bound as sigma tends to 0 at a data point, so the estimate
    # is the local maximum above the likelihood's.
    """Climb the sum of (f^(1 - d) - 1)/(1 - d) from the `gev_mle` fit, for the distortion d.

    If there is no local maximum, `gev_mle` is the fallback. For d < 1 the bias does not vanish as
    the sample grows.
    """
    start = _maximum_likelihood(maxima)
    mu, log_sigma, xi, converged = climb(maxima, start.mu, start.log_sigma, start.xi, distortion)
    if not converged:
        return start._replace(
            fallback=f"maximum likelihood stands in: at distortion {distortion:g} the "
            "Lq-likelihood has no local maximum near it"
        )
    return Parameters(mu, log_sigma, xi)


def _quantile_start(maxima: Floats) -> tuple[float, float, float] | None:
    """Match three quantiles, for tails so heavy that the moments say nothing of the bulk."""
    low, middle, high = np.quantile(maxima, np.exp([-2.0, -0.5, -0.125])).tolist()
    if not 0.0 < middle - low < high - middle:
        return None
    xi = min(3.0, math.log((high - middle) / (middle - low), 4.0))
    while xi > 0.01:
        sigma = xi * (middle - low) / (2.0**xi - 2.0**-xi)
        mu = middle - sigma * (2.0**xi - 1.0) / xi
        if mu - sigma / xi < maxima[0]:
            return mu, math.log(sigma), xi
        xi *= 0.8
    return None


_MOST_STEPS = 200
_DIFFERENCE = 1e-6
# Twice the gain that a further Newton step promises, per observation.
_TOLERANCE = 1e-13


@kernel
def lq_likelihood(
    maxima: Floats, mu: float, log_sigma: float, xi: float, distortion: float
) -> tuple[float, float, float, float]:
    """Return the mean Lq-likelihood and its slopes in mu, ln sigma and xi.

    The value is -inf for xi <= -1, where the likelihood is unbounded, and when a point lies
    outside the support. Distortion 1 gives the log-likelihood.
    """
    if not xi > -1.0:
        return -math.inf, math.nan, math.nan, math.nan
    sigma, power = math.exp(log_sigma), 1.0 - distortion
    value = by_mu = by_sigma = by_xi = 0.0
    for index in range(len(maxima)):
        z = (maxima[index] - mu) / sigma
        product = xi * z
        if not product > -1.0:
            return -math.inf, math.nan, math.nan, math.nan
        if abs(product) < 1e-4:
            reduced = z * (1.0 - product * (0.5 - product * (1.0 / 3.0 - product / 4.0)))
            reduced_by_xi = z * z * (-0.5 + product * (2.0 / 3.0 - 0.75 * product))
        else:
            reduced = math.log1p(product) / xi
            reduced_by_xi = (z / (1.0 + product) - reduced) / xi
        rate = math.exp(-reduced)
        log_density = -log_sigma - (1.0 + xi) * reduced - rate
        weight = 1.0
        if power == 0.0:
            value += log_density
        else:
            excess = math.expm1(power * log_density)
            value += excess / power
            weight += excess
        slope = rate - 1.0 - xi
        by_mu -= weight * slope / ((1.0 + product) * sigma)
        by_sigma -= weight * (1.0 + slope * z / (1.0 + product))
        by_xi += weight * (slope * reduced_by_xi - reduced)
    count = len(maxima)
    return value / count, by_mu / count, by_sigma / count, by_xi / count


@kernel
def climb(
    maxima: Floats, mu: float, log_sigma: float, xi: float, distortion: float
) -> tuple[float, float, float, bool]:
    """Return the local maximum above a feasible start, and whether it was reached."""
    curvature = np.empty((3, 3))
    for _ in range(_MOST_STEPS):
        value, by_mu, by_sigma, by_xi = lq_likelihood(maxima, mu, log_sigma, xi, distortion)
        # Measuring mu in units of sigma keeps the three directions comparable.
        sigma = math.exp(log_sigma)
        for axis in range(3):
            near = lq_likelihood(
                maxima,
                mu + (_DIFFERENCE * sigma if axis == 0 else 0.0),
                log_sigma + (_DIFFERENCE if axis == 1 else 0.0),
                xi + (_DIFFERENCE if axis == 2 else 0.0),
                distortion,
            )
            curvature[axis, 0] = (by_mu - near[1]) * sigma / _DIFFERENCE
            curvature[axis, 1] = (by_sigma - near[2]) / _DIFFERENCE
            curvature[axis, 2] = (by_xi - near[3]) / _DIFFERENCE

        damping, moved = 0.0, False
        while not moved and damping < 1e12:
            a, b, c = _solve(curvature, damping, by_mu * sigma, by_sigma, by_xi)
            promised = a * by_mu * sigma + b * by_sigma + c * by_xi
            if damping == 0.0 and promised < _TOLERANCE:
                return mu + a * sigma, log_sigma + b, xi + c, True
            # Short steps only: a long one could leap to the spike where sigma tends to 0.
            if abs(a) <= 1.0 and abs(b) <= 1.0 and abs(c) <= 0.25:
                trial = lq_likelihood(maxima, mu + a * sigma, log_sigma + b, xi + c, distortion)
                if trial[0] > value:
                    mu, log_sigma, xi, moved = mu + a * sigma, log_sigma + b, xi + c, True
            damping = 4.0 * damping + 0.01
        if not moved:
            break
    return mu, log_sigma, xi, False


@kernel
def _solve(
    matrix: Floats, damping: float, first: float, second: float, third: float
) -> tuple[float, float, float]:
    """Solve (matrix + damping I) x = b by elimination; NaN unless it is positive definite."""
    pivot1 = matrix[0, 0] + damping
    factor21, factor31 = matrix[1, 0] / pivot1, matrix[2, 0] / pivot1
    pivot2 = matrix[1, 1] + damping - factor21 * matrix[1, 0]
    factor32 = (matrix[2, 1] - factor31 * matrix[1, 0]) / pivot2
    pivot3 = matrix[2, 2] + damping - factor31 * matrix[2, 0] - factor32 * factor32 * pivot2
    if not (pivot1 > 0.0 and pivot2 > 0.0 and pivot3 > 0.0):
        return math.nan, math.nan, math.nan
    second -= factor21 * first
    c = (third - factor31 * first - factor32 * second) / pivot3
    b = second / pivot2 - factor32 * c
    return first / pivot1 - factor21 * b - factor31 * c, b, c
