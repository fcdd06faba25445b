"""Diagnostics of a fitted GPD: its goodness of fit, and bootstrap intervals for VaR and ES."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compile import Floats
from ..errors import OptionError, SampleError
from ..gpd import (
    GpdFit,
    anderson_darling,
    fit_gpd,
    hazards,
    pot_es,
    pot_var,
    quantiles,
    scaled_excesses,
)
from ._samples import finite_sample


@dataclass(frozen=True)
class GoodnessOfFit:
    """Distances between a fit and its sample. A small p-value speaks against the fit.

    Attributes
    ----------
    anderson_darling, cramer_von_mises
        A² and W². A² is infinite for an infeasible fit.
    anderson_darling_p, cramer_von_mises_p
        Parametric-bootstrap p-values. None when no replication was usable, when the estimator
        found no solution, and for an infinite A².
    rss, r_squared
        Residual sum of squares and R² of the fitted against the empirical distribution function.
    replications
        How many of the simulated samples the estimator could fit.
    """

    fit: GpdFit
    anderson_darling: float
    anderson_darling_p: float | None
    cramer_von_mises: float
    cramer_von_mises_p: float | None
    rss: float
    r_squared: float
    replications: int


def goodness_of_fit(
    excesses: ArrayLike,
    method: str = "mle",
    *,
    n: int | None = None,
    replications: int = 999,
    seed: int = 0,
    **options: Any,
) -> GoodnessOfFit:
    """Fit a GPD as `fit_gpd` does, and test it (Stute, González Manteiga and Presedo 1993).

    Each replication is drawn from the fit and refitted by the same estimator, so the p-values allow
    for the fitting. With `replications=0` there are statistics only.

    Parameters
    ----------
    excesses, method, n
        As for `fit_gpd`, which also takes the `options`.
    replications
        The number of simulated samples.
    seed
        The same seed gives the same p-values.

    Returns
    -------
    GoodnessOfFit
        The distances and their p-values. R² is near 1 even for a poor fit.
    """
    if replications < 0:
        raise OptionError(f"replications must be 0 or more, not {replications!r}")
    fit = fit_gpd(excesses, method, n=n, **options)
    ascending = np.sort(np.asarray(excesses, dtype=np.float64))
    count = ascending.size
    generator = np.random.default_rng(seed)
    simulated = []
    for _ in range(replications if fit.converged else 0):
        sample = quantiles(np.sort(generator.standard_exponential(count)), fit.xi, fit.sigma)
        try:
            refit = fit_gpd(sample, method, n=n, **options)
        except SampleError:
            continue
        if refit.converged:
            simulated.append(_distances(sample, refit))
    a_squared, w_squared = _distances(ascending, fit)
    empirical = np.arange(1, count + 1) / count
    rss = float(np.sum((empirical - _fitted(ascending, fit)) ** 2))
    return GoodnessOfFit(
        fit=fit,
        anderson_darling=a_squared,
        anderson_darling_p=_p_value(a_squared, [pair[0] for pair in simulated]),
        cramer_von_mises=w_squared,
        cramer_von_mises_p=_p_value(w_squared, [pair[1] for pair in simulated]),
        rss=rss,
        r_squared=1.0 - rss / float(count * empirical.var()),
        replications=len(simulated),
    )


def _fitted(ascending: Floats, fit: GpdFit) -> Floats:
    return -np.expm1(-hazards(ascending, fit.xi, fit.sigma))


def _distances(ascending: Floats, fit: GpdFit) -> tuple[float, float]:
    count = ascending.size
    residuals = _fitted(ascending, fit) - (np.arange(count) + 0.5) / count
    a_squared = anderson_darling(ascending, fit.xi, fit.sigma) if fit.feasible else math.inf
    return a_squared, 1.0 / (12.0 * count) + float(residuals @ residuals)


def _p_value(observed: float, simulated: list[float]) -> float | None:
    # A feasible fit is compared with feasible fits only. Counting the infinite statistics would
    # put a floor under p, and an estimator that is often infeasible could never be rejected.
    finite = [value for value in simulated if math.isfinite(value)]
    if not finite or not math.isfinite(observed):
        return None
    return (1 + sum(value >= observed for value in finite)) / (1 + len(finite))


@dataclass(frozen=True)
class RiskInterval:
    """VaR and ES at one level with their limits, in the losses' units.

    ES or a limit of it is infinite where the fitted tail has no mean. `replications` counts the
    simulated samples that the estimator could fit.
    """

    level: float
    var: float
    var_low: float
    var_high: float
    es: float
    es_low: float
    es_high: float
    replications: int


def risk_intervals(
    losses: ArrayLike,
    k: int,
    levels: Sequence[float],
    method: str = "mle",
    *,
    confidence: float = 0.9,
    replications: int = 999,
    seed: int = 0,
    **options: Any,
) -> list[RiskInterval]:
    """Fit a GPD to the k largest of independent losses, and bootstrap its VaR and ES.

    A replication resamples the losses, redraws those over the threshold from the fitted GPD, and
    refits its own k largest, so the threshold's uncertainty counts too. The limits are percentiles
    with the median bias removed (Efron 1981). The choice of k is taken as given.

    Parameters
    ----------
    losses
        The whole sample in any order, gains included.
    k
        The number of losses in the tail.
    levels
        Confidence levels of VaR and ES, such as 0.99.
    method
        A name in `GPD_ESTIMATORS`; `options` are its options.
    confidence
        The coverage of the intervals. They are somewhat too narrow.
    replications, seed
        The number of bootstrap samples, and the seed that fixes them.

    Returns
    -------
    list of RiskInterval
        One for each level.
    """
    if not 0.0 < confidence < 1.0:
        raise OptionError(f"confidence must lie between 0 and 1, not {confidence!r}")
    if replications < 20:
        raise OptionError(f"an interval needs at least 20 replications, not {replications!r}")
    if k < 1:
        raise OptionError(f"k must be at least 1, not {k!r}")
    ascending = np.sort(finite_sample(losses, k + 1, f"a tail of {k}"))
    n, threshold = ascending.size, ascending[-k - 1]
    fit, count, estimate = _estimate(ascending, k, levels, method, options)
    if not fit.converged:
        raise SampleError(f"{method} found no solution, so it has no interval")
    generator = np.random.default_rng(seed)
    simulated = []
    for _ in range(replications):
        picks = generator.integers(n, size=n)
        sample, in_tail = ascending[picks], picks >= n - count
        draws = generator.standard_exponential(int(in_tail.sum()))
        sample[in_tail] = threshold + quantiles(draws, fit.xi, fit.sigma)
        sample.sort()
        try:
            refit, _, risk = _estimate(sample, k, levels, method, options, allow_below=True)
        except SampleError:
            continue
        if refit.converged:
            simulated.append(risk)
    if 2 * len(simulated) < replications:
        raise SampleError(f"{method} fitted only {len(simulated)} of {replications} replications")
    risks = np.array(simulated)
    intervals = []
    for i, level in enumerate(levels):
        var, es = (_limits(estimate[i][j], risks[:, i, j], confidence) for j in range(2))
        intervals.append(RiskInterval(float(level), *var, *es, len(simulated)))
    return intervals


def _estimate(
    ascending: Floats,
    k: int,
    levels: Sequence[float],
    method: str,
    options: dict[str, Any],
    allow_below: bool = False,
) -> tuple[GpdFit, int, list[tuple[float, float]]]:
    """Return the fit, the number of excesses, and (VaR, ES) at each level."""
    excesses, mean = scaled_excesses(ascending, k)
    fit = fit_gpd(excesses * mean, method, n=ascending.size, **options)
    tail: dict[str, Any] = {
        "threshold": ascending[-k - 1],
        "xi": fit.xi,
        "sigma": fit.sigma,
        "zeta": excesses.size / ascending.size,
        "allow_below_threshold": allow_below,
    }
    return fit, excesses.size, [(pot_var(level, **tail), pot_es(level, **tail)) for level in levels]


def _limits(estimate: float, simulated: Floats, confidence: float) -> tuple[float, float, float]:
    from scipy.special import ndtr, ndtri

    below = np.sum(simulated < estimate) + np.sum(simulated == estimate) / 2.0
    bias = ndtri((below + 0.5) / (simulated.size + 1.0))
    spread = ndtri((1.0 + confidence) / 2.0)
    shares = ndtr(2.0 * bias + np.array([-spread, spread]))
    low, high = np.quantile(simulated, shares, method="inverted_cdf")  # never subtracts infinities
    return estimate, float(low), float(high)
