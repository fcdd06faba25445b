"""The generalised Pareto law, written through its cumulative hazard -ln(survival)."""

import math

import numpy as np

from .._compile import Floats, kernel

# Above this, log and exp lose under two digits against log1p and expm1, and are much quicker.
_SMALL = 0.03


@kernel
def hazard(standardised: float, xi: float) -> float:
    """Return ln(1 + xi z)/xi for z = excess/sigma; infinite from the end point on."""
    product = xi * standardised
    if product <= -1.0:
        return math.inf
    if abs(product) < 1e-17:
        return standardised
    return (math.log1p(product) if abs(product) < _SMALL else math.log(1.0 + product)) / xi


@kernel
def probability(cumulative: float) -> float:
    """Return the distribution function 1 - exp(-cumulative)."""
    return -math.expm1(-cumulative) if cumulative < _SMALL else 1.0 - math.exp(-cumulative)


@kernel
def inverse_hazard(cumulative: float, xi: float) -> float:
    """Return the excess, in units of sigma, whose survival is exp(-cumulative)."""
    if abs(xi * cumulative) < 1e-17:
        return cumulative
    return math.expm1(xi * cumulative) / xi


@kernel
def hazards(excesses: Floats, xi: float, sigma: float) -> Floats:
    """Return the cumulative hazard of each excess."""
    result = np.empty(excesses.size)
    for j in range(excesses.size):
        result[j] = hazard(excesses[j] / sigma, xi)
    return result


@kernel
def quantiles(cumulative: Floats, xi: float, sigma: float) -> Floats:
    """Return the excess at each cumulative hazard. Standard exponentials give a GPD sample."""
    result = np.empty(cumulative.size)
    for j in range(cumulative.size):
        result[j] = sigma * inverse_hazard(cumulative[j], xi)
    return result


@kernel
def profile_shape(excesses: Floats, theta: float) -> float:
    """Return mean ln(1 + theta y), the likeliest xi for a given theta = xi/sigma."""
    # One logarithm of a running product replaces one per point. Carrying the product less one
    # keeps full relative precision near theta = 0.
    total = 0.0
    product_less_one = 0.0
    for j in range(excesses.size):
        term = theta * excesses[j]
        product_less_one = product_less_one * (1.0 + term) + term
        if product_less_one < -0.99 or product_less_one > 1e100:
            total += math.log1p(product_less_one) if product_less_one > -1.0 else -math.inf
            product_less_one = 0.0
    return (total + math.log1p(product_less_one)) / excesses.size


@kernel
def anderson_darling(ascending: Floats, xi: float, sigma: float) -> float:
    """Return A² (Anderson and Darling 1954); infinite if a point is outside the support."""
    count = ascending.size
    # Separate passes let the processor overlap the calls to log and exp.
    values = hazards(ascending, xi, sigma)
    total = 0.0
    for j in range(count):
        total -= (2 * (count - j) - 1) * values[j]
        values[j] = probability(values[j])
    for j in range(count):
        total += (2 * j + 1) * math.log(values[j])
    return -count - total / count
