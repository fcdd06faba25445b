"""Peaks-over-threshold VaR and ES for a run of days."""

import math
from collections.abc import Callable

import numpy as np

from .._blocks import Choice, Flag, ResidualBlock, Status, TailBlock
from .._compile import Floats, kernel
from .._registry import Option, Registry
from .._tail_shape import matching_shape
from .._threshold_rules import choose_thresholds
from ..errors import SampleError
from ._closed_form import weighted_moments
from ._distribution import FEWEST_TO_FORECAST, excesses_needed, scaled_excesses, var_and_es
from ._estimate import GPD_ESTIMATORS
from ._fit import fit_scaled

_LOW_THRESHOLD = "the threshold is below the median of the window"


def gpd_tails(block: ResidualBlock, estimator: Choice, rule: Choice, levels: Floats) -> TailBlock:
    """Fit a GPD over each window's threshold, and give VaR and ES at the ascending `levels`.

    Each day depends on its own window alone. A window that cannot be fitted raises nothing: its
    numbers are NaN and its note says why. `k` is the number of excesses after dropping ties.

    Parameters
    ----------
    block
        The standardised residuals of each day's window.
    estimator, rule
        Registered methods with their options, as a `Model` holds them.
    levels
        Confidence levels in ascending order.

    Returns
    -------
    TailBlock
        VaR and ES for each day and level, with the fitted parameters and a note on any trouble.

    References
    ----------
    McNeil and Frey (2000), Estimation of tail-related risk measures for heteroscedastic financial
    time series.
    """
    levels = np.ascontiguousarray(levels, dtype=np.float64)
    chosen = choose_thresholds(block, rule, levels)
    method, options = GPD_ESTIMATORS[estimator.name], estimator.options
    tails = TailBlock.empty(len(block), len(levels))
    notes = tails.notes
    notes.absorb(chosen.notes)
    zeta = np.full(len(block), np.nan)
    lowest_level = float(levels[0])
    for day in np.flatnonzero(notes.status != Status.FAILED).tolist():
        ascending, k = block.ascending[day], chosen.k.item(day)
        n = ascending.size
        try:
            excesses, mean = _tail_of(ascending, k, lowest_level)
            xi, sigma, converged, _, _, reason = fit_scaled(excesses, n, method, options)
        except SampleError as error:
            notes.add(day, Status.FAILED, str(error))
            continue
        count = excesses.size
        if not converged:
            notes.add(day, Status.FALLBACK, reason, Flag.TAIL_FALLBACK)
        elif reason:
            notes.add(day, Status.FLAGGED, reason)
        if xi >= 1.0:
            reason = "the fitted tail has no mean (xi >= 1), so no ES"
            notes.add(day, Status.FLAGGED, reason, Flag.NO_ES)
        if 2 * count > n:
            notes.add(day, Status.FLAGGED, _LOW_THRESHOLD)
        tails.threshold[day], tails.k[day] = ascending[n - k - 1], count
        tails.xi[day], tails.sigma[day], zeta[day] = xi, sigma * mean, count / n
    _fill_risk(levels, tails.threshold, tails.xi, tails.sigma, zeta, tails.var, tails.es)
    for day in np.flatnonzero(np.isinf(tails.var[:, -1])).tolist():
        notes.add(day, Status.FAILED, "the fitted tail is so heavy that its VaR overflows")
        tails.var[day] = np.nan
    tails.shape[:] = tails.xi[:, None]
    return tails


def _tail_of(ascending: Floats, k: int, level: float) -> tuple[Floats, float]:
    """Return the scaled excesses and their mean, refusing a tail too small for the level."""
    n = ascending.size
    if not (0 < k < n and math.isfinite(ascending[-1])):
        raise SampleError(f"a tail of {k} needs at least {k + 1} finite observations, not {n}")
    excesses, mean = scaled_excesses(ascending, k)
    needed = max(FEWEST_TO_FORECAST, excesses_needed(1.0 - level, n))
    if excesses.size < needed:
        tied = k - excesses.size
        raise SampleError(
            f"level {level:g} in a window of {n} needs at least {needed} observations above the "
            f"threshold, but there are {excesses.size}"
            + (f", because {tied} more are tied with it" if tied else "; choose a lower threshold")
        )
    return excesses, mean


@kernel
def _fill_risk(
    levels: Floats,
    threshold: Floats,
    xi: Floats,
    sigma: Floats,
    zeta: Floats,
    var: Floats,
    es: Floats,
) -> None:
    for day in range(xi.size):
        for i in range(levels.size):
            value, mean = var_and_es(levels[i], threshold[day], xi[day], sigma[day], zeta[day])
            var[day, i] = value
            es[day, i] = mean if mean < math.inf else math.nan


SHRINKAGE_ESTIMATORS: Registry[Callable[..., TailBlock]] = Registry("shrinkage estimator")

_LOWEST_SHAPE, _HIGHEST_SHAPE = -0.4, 0.7
_FIXED_SHARE = 0.1


@kernel
def _mean_absolute(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += abs(value)
    return total / len(values)


@kernel
def _add_risk(
    levels: Floats, weight: float, distributions: Floats, var: Floats, es: Floats
) -> None:
    """Add the weighted VaR and ES of each day's tail: its threshold, xi, sigma and tail share."""
    for day in range(len(distributions)):
        for i in range(len(levels)):
            value, mean = var_and_es(
                levels[i],
                distributions[day, 0],
                distributions[day, 1],
                distributions[day, 2],
                distributions[day, 3],
            )
            var[day, i] += weight * value
            es[day, i] += weight * mean


@SHRINKAGE_ESTIMATORS.register(
    "shrunken",
    "A GPD with its shape drawn towards a usual one, averaged with a fixed tail; for short windows",
    options={
        "shape": Option(
            0.1,
            f"between {_LOWEST_SHAPE} and {_HIGHEST_SHAPE}",
            lambda shape: _LOWEST_SHAPE <= shape <= _HIGHEST_SHAPE,
        ),
        "prior_excesses": Option(30.0, "zero or more", lambda count: count >= 0.0),
        "fixed_weight": Option(0.5, "between 0 and 1", lambda weight: 0.0 <= weight <= 1.0),
        "fixed_threshold": Option(1.57, "positive", lambda multiple: multiple > 0.0),
        "fixed_scale": Option(0.77, "positive", lambda multiple: multiple > 0.0),
    },
)
def shrinkage_tails(
    block: ResidualBlock,
    rule: Choice,
    levels: Floats,
    moving_share: Floats,
    *,
    shape: float,
    prior_excesses: float,
    fixed_weight: float,
    fixed_threshold: float,
    fixed_scale: float,
) -> TailBlock:
    """Average the VaR and ES of two generalised Pareto tails, in the unit of the windows.

    One is fitted by probability-weighted moments (Hosking and Wallis 1987), as if `prior_excesses`
    more had shown the usual `shape`; `threshold`, `k`, `xi` and `sigma` describe it. The other has
    that shape, holds a tenth of the days on which the price moves, and takes its threshold and
    scale as multiples of their mean absolute value.

    For m excesses the fitted shape is (m xi + `prior_excesses` `shape`)/(m + `prior_excesses`),
    held between -0.4 and 0.7. Its scale is the mean excess times one less that shape.
    """
    chosen = choose_thresholds(block, rule, levels)
    tails = TailBlock.empty(len(block), len(levels))
    tails.notes.absorb(chosen.notes)
    fitted, fixed = np.full((2, len(block), 4), np.nan)
    for day in np.flatnonzero(tails.notes.status != Status.FAILED).tolist():
        ascending, k, share = block.ascending[day], chosen.k.item(day), moving_share.item(day)
        try:
            excesses, mean = _tail_of(ascending, k, levels.item(0))
        except SampleError as error:
            tails.notes.add(day, Status.FAILED, str(error))
            continue
        tails.k[day] = count = excesses.size
        if 2 * count > ascending.size:
            tails.notes.add(day, Status.FLAGGED, _LOW_THRESHOLD)
        xi = weighted_moments(excesses, 0.35, float(count))[0]
        xi = (count * xi + prior_excesses * shape) / (count + prior_excesses)
        xi = min(max(xi, _LOWEST_SHAPE), _HIGHEST_SHAPE)
        fitted[day] = ascending[-k - 1], xi, mean * (1.0 - xi), count / ascending.size
        size = _mean_absolute(ascending) / share
        fixed[day] = fixed_threshold * size, shape, fixed_scale * size, _FIXED_SHARE * share
    # The VaR at half of each tail probability is the median beyond VaR.
    both, asked = np.concatenate([levels, 0.5 + 0.5 * levels]), len(levels)
    var, es = np.zeros((2, len(block), len(both)))
    _add_risk(both, 1.0 - fixed_weight, fitted, var, es)
    _add_risk(both, fixed_weight, fixed, var, es)
    tails.var, tails.es = var[:, :asked], es[:, :asked]
    tails.shape = matching_shape(tails.var, tails.es, var[:, asked:])
    tails.threshold, tails.xi, tails.sigma = fitted.T[:3]
    return tails
