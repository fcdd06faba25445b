"""Estimators that need no search: moments, weighted moments, Pickands' and Zhang's."""

import math

import numpy as np

from .._compile import Floats, kernel
from ..errors import SampleError
from ._distribution import inverse_hazard, profile_shape
from ._estimate import GPD_ESTIMATORS, Estimate


@kernel
def _moments(excesses: Floats) -> tuple[float, float]:
    squares = 0.0
    for j in range(excesses.size):
        squares += (excesses[j] - 1.0) ** 2
    ratio = (excesses.size - 1) / squares
    return (1.0 - ratio) / 2.0, (1.0 + ratio) / 2.0


@kernel
def weighted_moments(excesses: Floats, shift: float, divisor: float) -> tuple[float, float]:
    """Return the PWM fit of unit-mean excesses for the positions (rank - shift)/divisor."""
    moment = 0.0
    for j in range(excesses.size):
        moment += (1.0 - (j + 1 - shift) / divisor) * excesses[j]
    moment /= excesses.size
    return 2.0 - 1.0 / (1.0 - 2.0 * moment), 2.0 * moment / (1.0 - 2.0 * moment)


@GPD_ESTIMATORS.register(
    "mom", "Method of moments; xi is always below 1/2", source="Hosking and Wallis 1987"
)
def mom(excesses: Floats, n: int) -> Estimate:
    """Match the mean and the variance (Hosking and Wallis 1987).

    With R = mean²/variance, xi = (1 - R)/2 and sigma = mean (1 + R)/2. It suits light tails only.
    """
    return Estimate(*_moments(excesses))


@GPD_ESTIMATORS.register(
    "pwmu",
    "Unbiased probability-weighted moments; xi is always below 1",
    source="Hosking and Wallis 1987",
)
def pwmu(excesses: Floats, n: int) -> Estimate:
    """Match E[Y] and E[Y S(Y)], both estimated without bias (Hosking and Wallis 1987).

    The formula is that of `pwmb`, with w_j = (m - j)/(m - 1).
    """
    return Estimate(*weighted_moments(excesses, 1.0, excesses.size - 1.0))


@GPD_ESTIMATORS.register(
    "pwmb",
    "Probability-weighted moments at positions (j - 0.35)/m; xi is always below 1",
    source="Hosking and Wallis 1987",
)
def pwmb(excesses: Floats, n: int) -> Estimate:
    """Match E[Y] and E[Y S(Y)] by plotting positions (Hosking and Wallis 1987).

    With a = mean y and b = mean w y, xi = 2 - a/(a - 2b) and sigma = 2ab/(a - 2b). It does well in
    small samples.
    """
    return Estimate(*weighted_moments(excesses, 0.35, float(excesses.size)))


@GPD_ESTIMATORS.register(
    "pickands", "Matches the median and upper quartile; very noisy", source="Pickands 1975"
)
def pickands(excesses: Floats, n: int) -> Estimate:
    """Pass through the sample's median and upper quartile (Pickands 1975).

    It ignores the top quarter, and is undefined if the two quantiles tie.
    """
    count = excesses.size
    median = float(excesses[(count + 1) // 2 - 1])
    quartile = float(excesses[(3 * count + 3) // 4 - 1])
    if median == quartile:
        raise SampleError("pickands is undefined: the median and upper quartile are tied")
    xi = math.log2((quartile - median) / median)
    return Estimate(xi, median / inverse_hazard(math.log(2.0), xi))


@kernel
def _posterior_mean(
    excesses: Floats, points: int, origin: float, spacing: float, power: float
) -> tuple[float, float]:
    """Average theta_i = origin + spacing ((points/(i - 0.5))^power - 1) by profile likelihood."""
    best = -math.inf
    weights = 0.0
    weighted = 0.0
    for i in range(points):
        theta = origin + spacing * ((points / (i + 0.5)) ** power - 1.0)
        xi = profile_shape(excesses, theta)
        likelihood = excesses.size * ((math.log(theta / xi) if xi != 0.0 else 0.0) - xi)
        if likelihood > best:
            shrink = math.exp(best - likelihood)
            weights, weighted, best = weights * shrink, weighted * shrink, likelihood
        weight = math.exp(likelihood - best)
        weights += weight
        weighted += weight * theta
    theta = weighted / weights
    xi = profile_shape(excesses, theta)
    return xi, xi / theta if xi != 0.0 else 1.0


@kernel
def _prior_scale(excesses: Floats) -> float:
    """Return the median of the sigmas implied by the quantiles at survival p and p²."""
    count = excesses.size
    scales = np.empty(7)
    found = 0
    for tenths in range(3, 10):
        # Integer arithmetic: in floating point, count * (1 - p) can round to either side.
        lower = excesses[count * (10 - tenths) // 10]
        upper = excesses[count * (100 - tenths * tenths) // 100]
        if upper > lower:
            cumulative = -math.log(tenths / 10.0)
            xi = math.log((upper - lower) / lower) / cumulative
            scale = lower / inverse_hazard(cumulative, xi)
            slot = found
            while slot > 0 and scales[slot - 1] > scale:
                scales[slot] = scales[slot - 1]
                slot -= 1
            scales[slot] = scale
            found += 1
    if found == 0:
        return 1.0  # every pair is tied; the mean is the exponential distribution's scale
    return (scales[(found - 1) // 2] + scales[found // 2]) / 2.0


@GPD_ESTIMATORS.register(
    "zhang_stephens",
    "Empirical Bayes average; no search, always feasible",
    source="Zhang and Stephens 2009",
)
def zhang_stephens(excesses: Floats, n: int) -> Estimate:
    """Average theta over a prior scaled by the lower quartile (Zhang and Stephens 2009).

    Its prior suits very heavy tails less than that of `zhang`.
    """
    count = excesses.size
    spacing = 1.0 / (3.0 * excesses[(count + 2) // 4 - 1])
    points = 20 + math.isqrt(count)
    return Estimate(*_posterior_mean(excesses, points, -1.0 / excesses[-1], spacing, 0.5))


@GPD_ESTIMATORS.register(
    "zhang",
    "Empirical Bayes average with a prior for heavy tails; always feasible, nearly unbiased",
    source="Zhang 2010",
)
def zhang(excesses: Floats, n: int) -> Estimate:
    """Average theta over a prior scaled by seven pairs of quantiles (Zhang 2010).

    The average is weighted by the likelihood, and xi = mean L. The quantiles' ranks are worked out
    in integers. R's mev rounds them in floating point, and so differs slightly when m is a multiple
    of 10.
    """
    count = excesses.size
    origin = -(count - 1) / ((count + 1) * float(excesses[-1]))
    points = 20 + round(math.sqrt(count))
    return Estimate(*_posterior_mean(excesses, points, origin, 0.5 / _prior_scale(excesses), 1.0))
