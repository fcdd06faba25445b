"""Maximum likelihood, and its variants: a penalty on xi, density power divergence, and Lq."""

import math

from .._compile import Floats, kernel
from .._registry import Option
from ._closed_form import weighted_moments, zhang
from ._distribution import hazard, profile_shape
from ._estimate import GPD_ESTIMATORS, Estimate, minimise

_MOST_STEPS = 200
# Below this value of ln(1 + theta y_max), the end point is the largest excess to rounding.
_LOWEST_POSITION = -30.0


@kernel
def _profile_derivatives(excesses: Floats, theta: float) -> tuple[float, float, float]:
    """Return xi, and the slope and curvature in theta of the mean profile log-likelihood."""
    count = excesses.size
    xi = profile_shape(excesses, theta)
    second = 0.0
    if abs(theta) * excesses[count - 1] < 1e-5:
        # The exact terms cancel near the exponential distribution, so expand around it.
        third = 0.0
        for j in range(count):
            second += excesses[j] ** 2 / count
            third += excesses[j] ** 3 / count
        curvature = second + second * second / 4.0 - 2.0 * third / 3.0
        return xi, second / 2.0 - 1.0 + theta * curvature, curvature
    first = 0.0
    for j in range(count):
        ratio = excesses[j] / (1.0 + theta * excesses[j])
        first += ratio
        second += ratio * ratio
    first /= count
    second /= count
    slope = 1.0 / theta - first / xi - first
    return xi, slope, second / xi + second + (first / xi) ** 2 - 1.0 / (theta * theta)


@kernel
def maximise_likelihood(excesses: Floats) -> tuple[float, float, bool, bool]:
    """Return xi, sigma, converged and on_bound for ascending, unit-mean excesses.

    Newton's method runs on the position ln(1 + theta y_max), which has no lower limit, inside a
    bracket that the sign of the slope narrows.
    """
    largest = excesses[excesses.size - 1]
    xi, sigma = weighted_moments(excesses, 0.35, float(excesses.size))
    start = xi / sigma * largest
    position = math.log1p(start) if start > -0.7 else math.log(0.3)
    low, high = -math.inf, math.inf
    converged = False
    for _ in range(_MOST_STEPS):
        theta = math.expm1(position) / largest
        xi, slope, curvature = _profile_derivatives(excesses, theta)
        if slope > 0.0:
            low = position
        else:
            high = position
            if low == -math.inf and (xi <= -1.0 or position < _LOWEST_POSITION):
                return -1.0, largest, True, True
        bend = curvature * (theta + 1.0 / largest) + slope
        step = -slope / bend if bend < 0.0 else math.copysign(1.0, slope)
        if abs(step) < 1e-7:
            # Convergence is quadratic, so this last step leaves only rounding error.
            position += step
            converged = True
            break
        # Short steps to the left cannot leap the dip between the maximum and the bound.
        position += 2.0 if step > 2.0 else -0.5 if step < -0.5 else step
        if not low < position < high:
            position = (low + high) / 2.0
    theta = math.expm1(position) / largest
    xi = profile_shape(excesses, theta)
    sigma = xi / theta if xi != 0.0 else 1.0
    # The best fit on the bound is the uniform distribution up to the largest excess.
    if xi <= -1.0 or math.log(largest) < math.log(sigma) + xi + 1.0:
        return -1.0, largest, True, True
    return xi, sigma, converged, False


@GPD_ESTIMATORS.register(
    "mle", "Maximum likelihood with xi >= -1; the textbook choice", source="Grimshaw 1993"
)
def mle(excesses: Floats, n: int) -> Estimate:
    """Maximise the likelihood over xi >= -1, below which it is unbounded (Grimshaw 1993).

    Small samples can end on that bound.
    """
    return Estimate(*maximise_likelihood(excesses))


# A search pressed against xi = -1 stops this close to it.
_NEAR_BOUND = -0.999


@kernel
def _penalised(root: float, sigma: float, excesses: Floats, strength: float, power: float) -> float:
    """Return minus the penalised log-likelihood at xi = root², which smooths the kink at 0."""
    xi = root * root
    if xi >= 1.0:
        return math.inf
    mean_hazard = profile_shape(excesses, xi / sigma) / xi if xi > 1e-17 else 1.0 / sigma
    penalty = strength * (xi / (1.0 - xi)) ** power
    return excesses.size * (math.log(sigma) + (1.0 + xi) * mean_hazard) + penalty


@GPD_ESTIMATORS.register(
    "mple",
    "Maximum likelihood with a penalty that keeps xi below 1, so ES always exists",
    source="Coles and Dixon 1999",
    options={
        "strength": Option(1.0, "positive", lambda strength: strength > 0),
        "power": Option(1.0, "above 0 and at most 10", lambda power: 0 < power <= 10),
    },
)
def mple(excesses: Floats, n: int, strength: float, power: float) -> Estimate:
    """Maximise the log-likelihood less strength (xi/(1 - xi))^power (Coles and Dixon 1999).

    There is no penalty for xi <= 0. Heavy tails are pulled towards 0.
    """
    free = mle(excesses, n)
    if free.xi <= 0.0:  # no penalty applies there
        return free
    start = Estimate(math.sqrt(min(free.xi, 0.8)), free.sigma)
    root, sigma, converged, *_ = minimise(_penalised, start, excesses, strength, power)
    at_zero = _penalised(0.0, 1.0, excesses, strength, power)
    if at_zero <= _penalised(root, sigma, excesses, strength, power) + 1e-10:
        return Estimate(0.0, 1.0)
    return Estimate(root * root, sigma, converged)


@kernel
def _mean_deformed_log(xi: float, sigma: float, excesses: Floats, power: float) -> float:
    """Return the mean of (f^power - 1)/power, which tends to the mean log-density."""
    log_sigma = math.log(sigma)
    total = 0.0
    for j in range(excesses.size):
        total += math.expm1(-power * (log_sigma + (1.0 + xi) * hazard(excesses[j] / sigma, xi)))
    return total / (power * excesses.size)


@kernel
def _divergence(xi: float, sigma: float, excesses: Floats, alpha: float) -> float:
    if xi <= -1.0:
        return math.inf
    integral = sigma**-alpha / (1.0 + alpha + alpha * xi)
    return integral - (1.0 + alpha) * _mean_deformed_log(xi, sigma, excesses, alpha)


def _inner_start(excesses: Floats, n: int) -> Estimate:
    """Return the Zhang 2010 fit, moved clear of xi = -1; raising xi keeps it feasible."""
    start = zhang(excesses, n)
    return Estimate(max(start.xi, -0.9), start.sigma)


@GPD_ESTIMATORS.register(
    "mdpd",
    "Minimum density power divergence; a larger alpha discounts the largest losses more",
    source="Juárez and Schucany 2004",
    options={"alpha": Option(0.1, "from 0.001 to 1", lambda alpha: 0.001 <= alpha <= 1)},
)
def mdpd(excesses: Floats, n: int, alpha: float) -> Estimate:
    """Minimise the density power divergence over xi > -1 (Juárez and Schucany 2004).

    With a = `alpha`, the criterion is sigma^(-a)/(1 + a + a xi) - (1 + 1/a) mean f^a. The fit is
    more robust and less efficient as a rises.
    """
    found = minimise(_divergence, _inner_start(excesses, n), excesses, alpha)
    if found.xi < _NEAR_BOUND:
        return Estimate(-1.0, found.sigma, on_bound=True)
    return found


@kernel
def _minus_lq(xi: float, sigma: float, excesses: Floats, distortion: float) -> float:
    if xi <= -1.0 or sigma + xi * excesses[excesses.size - 1] <= 0.0:
        return math.inf
    return -_mean_deformed_log(xi, sigma, excesses, 1.0 - distortion)


@GPD_ESTIMATORS.register(
    "mlq",
    "Maximum Lq-likelihood; inconsistent for distortion < 1: VaR stays too low in any sample size",
    source="Ferrari and Yang 2007",
    options={"distortion": Option(0.95, "from 0.5 to 1", lambda value: 0.5 <= value <= 1)},
)
def mlq(excesses: Floats, n: int, distortion: float) -> Estimate:
    """Climb the Lq-likelihood from the MLE (Ferrari and Yang 2007); it has no global maximum.

    With distortion d the fit tends to xi' = d xi/(1 + xi - d xi), not to xi.

    The criterion is the sum of (f^(1 - d) - 1)/(1 - d). Every fit with d < 1 is flagged.
    """
    start = mle(excesses, n)
    if distortion == 1.0:
        return start
    found = start if start.on_bound else minimise(_minus_lq, start, excesses, distortion)
    if found.xi < _NEAR_BOUND:
        found = Estimate(-1.0, excesses.item(-1), on_bound=True)
    caveat = f"mlq with distortion {distortion:g} is inconsistent: it understates VaR and ES"
    return found._replace(caveat=caveat)
