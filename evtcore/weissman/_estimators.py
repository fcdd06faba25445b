"""The tail-index estimators, and the second-order parameters that correct their bias."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._blocks import Choice
from .._compile import Floats, kernel
from .._registry import Option, Registry
from ..errors import OptionError

_RHO_RANGE = (-10.0, -0.05)


@dataclass(frozen=True)
class SecondOrder:
    """Second-order estimates (Gomes and Pestana 2007), from the positive losses alone.

    `rho` and `beta` are the shape and scale of the departure from Pareto, and `tau` (0 or 1) is
    the form of the rho statistic that was steadier. `k0` is the estimated optimal k of the Hill
    estimator and `xi_star` the corrected Hill estimate there.
    """

    rho: float
    beta: float
    tau: int
    k0: int
    xi_star: float

    @property
    def usable(self) -> bool:
        """Whether a bias correction can rest on these estimates."""
        return (
            _RHO_RANGE[0] <= self.rho <= _RHO_RANGE[1]
            and math.isfinite(self.beta)
            and 0.0 < self.xi_star < math.inf
        )

    @property
    def phi(self) -> float:
        """The product p·xi at which the mean of order p is most efficient."""
        half = 1.0 - self.rho / 2.0
        return half - math.sqrt(half * half - 0.5)


def second_order(logs: Floats) -> SecondOrder:
    """Estimate from the logarithms of the positive losses, in descending order."""
    rho, tau = _rho(logs)
    beta, k0, xi_star = _beta_and_pilot(logs, rho)
    return SecondOrder(rho, beta, tau, k0, xi_star)


@kernel
def _rho(logs: Floats) -> tuple[float, int]:
    count = len(logs)
    first, last = int(count**0.995), int(count**0.999)
    estimates = np.empty((2, last - first + 1))
    sum1 = sum2 = sum3 = 0.0
    for k in range(1, last + 1):
        value = logs[k - 1]
        sum1 += value
        sum2 += value * value
        sum3 += value * value * value
        if k >= first:
            base = logs[k]
            a = sum1 / k - base
            b = ((sum2 / k - 2.0 * base * sum1 / k + base * base) / 2.0) ** 0.5
            third = sum3 / k - 3.0 * base * (sum2 - base * sum1) / k - base * base * base
            c = (third / 6.0) ** (1.0 / 3.0)
            ratio = math.log(a / b) / math.log(b / c)
            estimates[0, k - first] = -abs(3.0 * (ratio - 1.0) / (ratio - 3.0))
            ratio = (a - b) / (b - c)
            estimates[1, k - first] = -abs(3.0 * (ratio - 1.0) / (ratio - 3.0))
    tau = 1 if _scatter(estimates[1]) < _scatter(estimates[0]) else 0
    return estimates[tau, last - first], tau


@kernel
def _scatter(values: Floats) -> float:
    """Return the sum of squared deviations from the median."""
    # An insertion sort: there are about a dozen values, and np.median takes seconds to compile.
    count = len(values)
    ordered = np.empty(count)
    for index in range(count):
        place = index
        while place > 0 and ordered[place - 1] > values[index]:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = values[index]
    median = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2.0
    total = 0.0
    for index in range(count):
        total += (values[index] - median) * (values[index] - median)
    return total


@kernel
def _beta_and_pilot(logs: Floats, rho: float) -> tuple[float, int, float]:
    count = len(logs)
    last = int(count**0.999)
    weights = plain = once = twice = 0.0
    for rank in range(1, last + 1):
        spacing = rank * (logs[rank - 1] - logs[rank])
        weight = (rank / last) ** -rho
        weights += weight
        plain += spacing
        once += weight * spacing
        twice += weight * weight * spacing
    mean_weight = weights / last
    beta = (last / count) ** rho * (mean_weight * plain - once) / (mean_weight * once - twice)

    constant = (1.0 - rho) * (1.0 - rho) / (-2.0 * rho * beta * beta)
    optimum = (constant * count ** (-2.0 * rho)) ** (1.0 / (1.0 - 2.0 * rho))
    k0 = int(optimum) + 1 if optimum < count - 1 else count - 1
    total = 0.0
    for index in range(k0):
        total += logs[index] - logs[k0]
    return beta, k0, total / k0 * (1.0 - beta * (count / k0) ** rho / (1.0 - rho))


ALGORITHMS = ("algorithm_41", "algorithm_42")


class Correction(IntEnum):
    """How much of the estimated bias is removed from the mean of order p."""

    NONE = 0
    FULL = 1
    PARTIAL = 2


class Recipe(NamedTuple):
    """What an estimator computes. `correct_quantile` adds the second-order term to ln VaR."""

    p: float
    correction: Correction
    correct_quantile: bool = False
    needs_second_order: bool = True


# An estimator is estimator(second-order estimates, **options).
WEISSMAN_ESTIMATORS: Registry[Callable[..., Recipe]] = Registry("Weissman estimator")

_GOMES = "Gomes et al. 2020"
_ORDER = {"p": Option(1.0, "between -20 and 20", lambda p: abs(p) <= 20.0)}
_QUANTILE = {"correct_quantile": Option(False, "true or false")}


@WEISSMAN_ESTIMATORS.register("hill", "Hill: the mean log-excess", source="Hill 1975")
def hill(second: SecondOrder) -> Recipe:
    """Estimate xi as H_0, the mean of ln(x_i/x_(k+1)) over i <= k."""
    return Recipe(0.0, Correction.NONE, needs_second_order=False)


@WEISSMAN_ESTIMATORS.register("mop", "Mean of order p", source=_GOMES, options=_ORDER)
def _mean_of_order_p(second: SecondOrder, p: float) -> Recipe:
    """Estimate xi as H_p = (1 - 1/mean (x_i/x_(k+1))^p)/p.

    H_p cannot exceed 1/p, so keep p well under 1/xi.
    """
    return Recipe(p, Correction.NONE, needs_second_order=False)


@WEISSMAN_ESTIMATORS.register("ch", "Bias-corrected Hill", source=_GOMES, options=_QUANTILE)
def _corrected_hill(second: SecondOrder, correct_quantile: bool) -> Recipe:
    """Estimate xi as `ch_p` does at p = 0."""
    return Recipe(0.0, Correction.FULL, correct_quantile)


@WEISSMAN_ESTIMATORS.register(
    "ch_p", "Bias-corrected mean of order p", source=_GOMES, options=_ORDER | _QUANTILE
)
def _corrected(second: SecondOrder, p: float, correct_quantile: bool) -> Recipe:
    """Estimate xi as H_p (1 - a_k (1 - p H_p)/(1 - rho - p H_p))."""
    return Recipe(p, Correction.FULL, correct_quantile)


@WEISSMAN_ESTIMATORS.register(
    "prb_p", "Partially reduced-bias mean of order p", source=_GOMES, options=_ORDER | _QUANTILE
)
def _partial(second: SecondOrder, p: float, correct_quantile: bool) -> Recipe:
    """Estimate xi as H_p (1 - a_k (1 - phi)/(1 - rho - phi))."""
    return Recipe(p, Correction.PARTIAL, correct_quantile)


@WEISSMAN_ESTIMATORS.register(
    "ch_star", "ch_p at the estimated optimal p", source=_GOMES, options=_QUANTILE
)
def _corrected_optimal(second: SecondOrder, correct_quantile: bool) -> Recipe:
    """Estimate xi as `ch_p` does at p = phi/xi_star."""
    return Recipe(_optimal_order(second), Correction.FULL, correct_quantile)


@WEISSMAN_ESTIMATORS.register(
    "prb_star", "prb_p at the estimated optimal p", source=_GOMES, options=_QUANTILE
)
def _partial_optimal(second: SecondOrder, correct_quantile: bool) -> Recipe:
    """Estimate xi as `prb_p` does at p = phi/xi_star."""
    return Recipe(_optimal_order(second), Correction.PARTIAL, correct_quantile)


def _optimal_order(second: SecondOrder) -> float:
    return second.phi / second.xi_star if second.usable else 0.0


def check_pairing(estimator: Choice, rule: Choice) -> None:
    """Raise OptionError unless this Weissman estimator can run under this threshold rule."""
    method = WEISSMAN_ESTIMATORS[estimator.name]
    if rule.name != "algorithm_42":
        return
    if "p" not in method.options:
        valid = ", ".join(each.name for each in WEISSMAN_ESTIMATORS if "p" in each.options)
        raise OptionError(
            f"algorithm_42 searches over p, which {estimator.name} does not take; "
            f"use algorithm_41, or one of the estimators {valid}"
        )
    if estimator.options.get("p", method.options["p"].default) != method.options["p"].default:
        raise OptionError(
            f"algorithm_42 chooses p itself; remove the option p from {estimator.name}, "
            "or use algorithm_41 to keep it"
        )
