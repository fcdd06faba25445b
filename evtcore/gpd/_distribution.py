"""The generalised Pareto distribution, the excesses that it describes, and its VaR and ES."""

import math

import numpy as np

from .._compile import Floats, kernel
from ..errors import OptionError, SampleError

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


# Equal returns reached from different prices differ in their last few digits.
_TIE_TOLERANCE = 1e-12
# A forecast from fewer excesses than this would be noise.
FEWEST_TO_FORECAST = 10


@kernel
def scaled_excesses(ascending: Floats, k: int) -> tuple[Floats, float]:
    """Return the excesses over the (k+1)-th largest value divided by their mean, and that mean.

    Values tied with the threshold are left out, so there may be fewer than k. Needs k < size.
    """
    size = ascending.size
    threshold = ascending[size - k - 1]
    tied = _TIE_TOLERANCE * abs(threshold)
    first = size - k
    while first < size and ascending[first] - threshold <= tied:
        first += 1
    count = size - first
    mean = 0.0
    for j in range(first, size):
        mean += ascending[j] - threshold
    mean /= count
    excesses = np.empty(count)
    for j in range(count):
        excesses[j] = (ascending[first + j] - threshold) / mean
    return excesses, mean


# In floating point 1 - 0.95 exceeds 50/1000, although 50 excesses in 1000 do reach that level.
_ROUNDING = 1e-9


def excesses_needed(tail_probability: float, n: int) -> int:
    """Return the fewest excesses in a sample of n whose threshold is not above the VaR."""
    return math.ceil(n * tail_probability * (1.0 - _ROUNDING))


@kernel
def var_and_es(
    level: float, threshold: float, xi: float, sigma: float, zeta: float
) -> tuple[float, float]:
    """Return VaR and ES, unchecked. ES is infinite for xi >= 1."""
    cumulative = math.log(zeta / (1.0 - level))
    var = threshold + sigma * inverse_hazard(cumulative, xi)
    if xi >= 1.0:
        return var, math.inf
    # Written as VaR plus a positive term, so that rounding cannot put ES below VaR.
    return var, var + sigma * math.exp(xi * cumulative) / (1.0 - xi)


def _checked(
    level: float, threshold: float, xi: float, sigma: float, zeta: float, below: bool
) -> tuple[float, float]:
    if not 0.0 < level < 1.0:
        raise OptionError(f"level must lie between 0 and 1, such as 0.99, not {level!r}")
    if not 0.0 < zeta <= 1.0:
        raise OptionError(f"zeta is the share of the sample above the threshold, not {zeta!r}")
    if not (math.isfinite(threshold) and math.isfinite(xi) and 0.0 < sigma < math.inf):
        raise OptionError("threshold and xi must be finite, and sigma finite and positive")
    if (1.0 - level) * (1.0 - _ROUNDING) > zeta and not below:
        raise SampleError(
            f"level {level:g} lies below the threshold, which only {zeta:.2%} of the sample "
            "exceeds; lower the threshold, or pass allow_below_threshold=True"
        )
    return var_and_es(float(level), float(threshold), float(xi), float(sigma), float(zeta))


def pot_var(
    level: float,
    *,
    threshold: float,
    xi: float,
    sigma: float,
    zeta: float,
    allow_below_threshold: bool = False,
) -> float:
    """Return VaR = u + (sigma/xi)[((1 - level)/zeta)^-xi - 1], in the threshold's units.

    Parameters
    ----------
    level
        The confidence level, such as 0.99.
    threshold
        The loss u at which the tail begins.
    xi, sigma
        The shape and scale of the distribution of the excesses over u.
    zeta
        The share of the whole sample above u.
    allow_below_threshold
        A level with 1 - level > zeta is outside the model, and raises SampleError unless this is
        set.

    Returns
    -------
    float
        The loss that is exceeded with probability 1 - level.

    References
    ----------
    McNeil and Frey (2000), Estimation of tail-related risk measures for heteroscedastic financial
    time series.
    """
    return _checked(level, threshold, xi, sigma, zeta, allow_below_threshold)[0]


def pot_es(
    level: float,
    *,
    threshold: float,
    xi: float,
    sigma: float,
    zeta: float,
    allow_below_threshold: bool = False,
) -> float:
    """Return ES = (VaR + sigma - xi u)/(1 - xi), in the threshold's units.

    Parameters
    ----------
    level, threshold, xi, sigma, zeta, allow_below_threshold
        As for `pot_var`.

    Returns
    -------
    float
        The mean loss beyond VaR. It is infinite for xi >= 1.

    References
    ----------
    McNeil and Frey (2000), Estimation of tail-related risk measures for heteroscedastic financial
    time series.
    """
    return _checked(level, threshold, xi, sigma, zeta, allow_below_threshold)[1]
