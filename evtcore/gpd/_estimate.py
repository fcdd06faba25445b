"""The registry of GPD estimators, what each takes and returns, and the search that many share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._registry import Registry


class Estimate(NamedTuple):
    """An estimator's answer, in the units of the excesses it was given.

    `on_bound` marks a fit held at xi = -1. `caveat` is a warning that every such fit carries.
    """

    xi: float
    sigma: float
    converged: bool = True
    on_bound: bool = False
    caveat: str = ""


# An estimator is estimator(excesses, n, **options). The excesses are positive, ascending, not
# all equal and divided by their mean, which makes every estimator scale-equivariant; n is the
# size of the whole sample. It raises SampleError where its formula is undefined.
GPD_ESTIMATORS: Registry[Callable[..., Estimate]] = Registry("GPD estimator")


_TOLERANCE = 1e-7
_MOST_STEPS = 400
# A search that ends beyond these has run away rather than found a minimum.
_LARGEST_SHAPE = 50.0
_LARGEST_LOG_SCALE = 200.0


# Plain Python around compiled criteria: SciPy's Nelder-Mead spends ten times as long per step as
# the criterion does, and a compiled search cannot be cached if it takes the criterion as argument.
def minimise(criterion: Callable[..., float], start: Estimate, *arguments: Any) -> Estimate:
    """Minimise criterion(xi, sigma, *arguments) from `start` (Nelder and Mead 1965).

    The criterion may be infinite outside its domain. A point is the complex number
    xi + i ln(sigma), which gives plane arithmetic without arrays.
    """

    def value(point: complex) -> float:
        if abs(point.imag) > _LARGEST_LOG_SCALE:
            return math.inf
        result = criterion(point.real, math.exp(point.imag), *arguments)
        return result if result == result else math.inf

    origin = complex(start.xi, math.log(start.sigma))
    # Raising either parameter keeps a feasible start feasible.
    corners = [(value(point), point) for point in (origin, origin + 0.05, origin + 0.05j)]
    (low, best), (middle, second), (high, worst) = sorted(corners, key=lambda corner: corner[0])
    converged = False
    for _ in range(_MOST_STEPS):
        if abs(second - best) + abs(worst - best) < _TOLERANCE:
            converged = math.isfinite(low) and abs(best.real) < _LARGEST_SHAPE
            break
        centre = (best + second) / 2.0
        trial = 2.0 * centre - worst
        tried = value(trial)
        if tried < low:
            further = 2.0 * trial - centre
            if (beyond := value(further)) < tried:
                trial, tried = further, beyond
        elif tried >= middle:
            to_beat = min(tried, high)
            trial = (centre + (trial if tried < high else worst)) / 2.0
            tried = value(trial)
            if tried >= to_beat:
                second, trial = centre, (best + worst) / 2.0
                middle, tried = value(second), value(trial)
                if middle < low:
                    best, low, second, middle = second, middle, best, low
        worst, high = trial, tried
        if high < middle:
            second, middle, worst, high = worst, high, second, middle
        if middle < low:
            best, low, second, middle = second, middle, best, low
    return Estimate(best.real, math.exp(best.imag), converged)
