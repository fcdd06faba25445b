"""The second-order parameters that measure how far a tail is from an exact Pareto law."""

import math
from dataclasses import dataclass

import numpy as np

from .._compile import Floats, kernel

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
