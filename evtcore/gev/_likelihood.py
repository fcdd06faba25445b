"""The local maximum of the GEV's likelihood or Lq-likelihood, by damped Newton steps."""

import math

import numpy as np

from .._compile import Floats, kernel

_MOST_STEPS = 200
_DIFFERENCE = 1e-6
# Twice the gain that a further Newton step promises, per observation.
_TOLERANCE = 1e-13


@kernel
def objective(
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
        value, by_mu, by_sigma, by_xi = objective(maxima, mu, log_sigma, xi, distortion)
        # Measuring mu in units of sigma keeps the three directions comparable.
        sigma = math.exp(log_sigma)
        for axis in range(3):
            near = objective(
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
                trial = objective(maxima, mu + a * sigma, log_sigma + b, xi + c, distortion)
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
