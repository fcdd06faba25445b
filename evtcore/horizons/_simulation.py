"""Carrying a GARCH-type model forward along paths of its residuals (McNeil and Frey, 2000).

Nothing is estimated again: the parameters, the volatility and the tail are those of the one-day
forecast. Only a window that needs repairs is filtered again, to get its residuals.
"""

from typing import NamedTuple

import numpy as np

from .._blocks import Flag, Status
from .._compile import Floats, Integers
from .._tail_shape import matching_shape
from ..filters import Filter, filter_days, find_defects
from ..models import Forecasts, Model
from ._paths import (
    ALPHA,
    BETA,
    CELLS,
    GAMMA,
    MASSES,
    OMEGA,
    POWER,
    design,
    empirical_distribution,
    parametric_distribution,
    residuals_of,
    simulate,
    with_fitted_tails,
)
from ._periods import Runs, window_losses
from ._result import SQUARE_ROOT, HorizonForecasts, note

_POWERS = {"garch": 2.0, "gjr": 2.0, "ewma": 2.0, "tarch": 1.0, "egarch": 0.0, "aparch": np.nan}
_BLOCK_DAYS = 256


def can_simulate(model: Model) -> bool:
    """Tell whether its volatility follows from past losses alone, by a known recursion."""
    return model.filter.volatility in _POWERS


class Dynamics(NamedTuple):
    """What drives the paths of each day, in units of tomorrow's volatility.

    `obstacles` says why a day cannot be simulated, and is None where it can.
    """

    days: Integers
    obstacles: np.ndarray
    volatility: Floats
    distributions: Floats
    recursions: Floats
    phi: Floats
    without_variance: np.ndarray


def _detail(one_day: Forecasts, name: str) -> Floats:
    return one_day.details.get(name, np.full(len(one_day.days), np.nan))


def _recursions(spec: Filter, one_day: Forecasts) -> Floats:
    """Return each day's recursion in loss units, NaN where the filter has no parameters."""
    rows = np.empty((len(one_day.days), 5))
    if spec.volatility == "ewma":
        rows[:] = 2.0, 0.0, 1.0 - spec.decay, 0.0, spec.decay
        return rows
    alpha, gamma = _detail(one_day, "alpha"), np.nan_to_num(_detail(one_day, "gamma"))
    rows[:, POWER] = _POWERS[spec.volatility]
    if spec.volatility == "aparch":
        # alpha (|e| - gamma e) ** delta is one multiple of |e| ** delta on each side of zero.
        rows[:, POWER] = power = _detail(one_day, "delta")
        alpha, on_losses = alpha * (1.0 - gamma) ** power, alpha * (1.0 + gamma) ** power
        gamma = on_losses - alpha
    rows[:, OMEGA], rows[:, BETA] = _detail(one_day, "omega"), _detail(one_day, "beta")
    rows[:, ALPHA], rows[:, GAMMA] = alpha, gamma
    return rows


def _obstacles(model: Model, one_day: Forecasts, recursions: Floats) -> np.ndarray:
    obstacles = np.full(len(one_day.days), None)
    obstacles[np.isnan(one_day.es).any(axis=1)] = "the tail has no mean"
    fell_back = np.isnan(recursions).any(axis=1) | ~(_detail(one_day, "volatility") > 0.0)
    if model.filter.volatility == "ewma":
        # It may have no parameter whose absence would tell.
        flags = _detail(one_day, "flags").astype(np.float64)
        fell_back |= (np.nan_to_num(flags).astype(np.int64) & Flag.FILTER_FALLBACK.value) != 0
        unknown = np.isnan(flags) & (one_day.status == Status.FALLBACK)
        obstacles[unknown] = (
            "the one-day forecast has no flags to tell whether its filter fell back"
        )
    obstacles[fell_back] = "the filter could not be fitted"
    return obstacles


def _residual_distributions(
    runs: Runs, model: Model, one_day: Forecasts, recursions: Floats, rows: Integers
) -> tuple[Floats, Floats]:
    """Return the residuals' distribution on these rows, and the chance that the price moves."""
    distributions, share = np.full((len(one_day.days), CELLS), np.nan), np.ones(len(one_day.days))
    mu, phi = (np.nan_to_num(_detail(one_day, name)) for name in ("mu", "phi"))
    for series, positions, days in runs(one_day.days[rows], [model]) if len(rows) else ():
        own, repaired = np.searchsorted(one_day.days, days), np.zeros(len(days), dtype=bool)
        if not model.textbook:
            repaired |= find_defects(series, model.window, positions).any(axis=0)
        for first in range(0, np.count_nonzero(repaired), _BLOCK_DAYS):
            part = np.flatnonzero(repaired)[first : first + _BLOCK_DAYS]
            block = filter_days(series, model.filter, model.window, positions[part])
            share[own[part]] = block.moving_share
            for row, each in zip(own[part][block.usable], block.residuals.ascending, strict=True):
                distributions[row] = empirical_distribution(each)
        if model.estimator.name == "parametric":
            continue
        for row, position in zip(own[~repaired], positions[~repaired], strict=True):
            losses = window_losses(series, model, position)
            shocks = losses[1:] - phi[row] * losses[:-1] if phi[row] else losses
            distributions[row] = empirical_distribution(
                np.sort(residuals_of(shocks + mu[row], recursions[row]))
            )
    return distributions, share


def dynamics_of(runs: Runs, model: Model, one_day: Forecasts, levels: Floats) -> Dynamics:
    """Recover the recursion and the residuals' distribution from a model's one-day forecasts."""
    days, recursions = one_day.days, _recursions(model.filter, one_day)
    obstacles = _obstacles(model, one_day, recursions)
    rows, phi = np.flatnonzero(~obstacles.astype(bool)), np.nan_to_num(_detail(one_day, "phi"))
    distributions, share = _residual_distributions(runs, model, one_day, recursions, rows)
    # The filter's own distribution is not that of a price which often stands still.
    own_distribution = (model.estimator.name == "parametric") & (share == 1.0)
    nu, skew = _detail(one_day, "nu"), _detail(one_day, "skew")
    for row in rows[own_distribution[rows]].tolist():
        distributions[row] = parametric_distribution(nu[row], skew[row])

    volatility, mean = _detail(one_day, "volatility"), _detail(one_day, "mean_loss")
    fitted = rows[:0] if model.estimator.name == "empirical" else rows[~own_distribution[rows]]
    var, es = (
        (each[fitted] - mean[fitted, None]) / volatility[fitted, None]
        for each in (one_day.var, one_day.es)
    )
    distributions[fitted] = with_fitted_tails(
        distributions[fitted], levels, var, es, one_day.tail_shape[fitted]
    )
    distributions -= (distributions * MASSES).sum(axis=1, keepdims=True)  # no drift
    heavy = np.zeros(len(days), dtype=bool)
    heavy[fitted] = one_day.tail_shape[fitted, -1] >= 0.5

    # The filter saw only the days on which the price moved, and their volatility is higher.
    unit, power = volatility[rows] / np.sqrt(share[rows]), recursions[rows, POWER]
    if model.filter.volatility == "egarch":
        recursions[rows, OMEGA] -= 2.0 * (1.0 - recursions[rows, BETA]) * np.log(unit)
    else:
        recursions[rows, OMEGA] /= unit**power
    return Dynamics(days, obstacles, volatility, distributions, recursions, phi, heavy)


def apply_simulation(
    made: HorizonForecasts, dynamics: Dynamics, horizon: int, levels: Floats
) -> None:
    """Overwrite the square-root figures in `made`, or say why they are the fallback."""
    rows = np.flatnonzero(made.status != Status.FAILED)
    obstacles = dynamics.obstacles[np.searchsorted(dynamics.days, made.days)]
    rows = rows[~obstacles[rows].astype(bool)]
    own = np.searchsorted(dynamics.days, made.days[rows])
    tails = np.concatenate([1.0 - levels, 0.5 * (1.0 - levels)])
    drivers = (dynamics.distributions[own], dynamics.recursions[own], dynamics.phi[own])
    var, es = (
        each * dynamics.volatility[own, None] for each in simulate(design(horizon), *drivers, tails)
    )
    sound = np.isfinite(es).all(axis=1)
    obstacles[rows[~sound]] = "the simulated paths are not finite"
    rows, (var, median), es = rows[sound], np.hsplit(var[sound], 2), es[sound, : len(levels)]
    made.var[rows], made.es[rows], made.methods[rows] = var, es, "simulation"
    made.tail_shape[rows] = matching_shape(var, es, median)
    reason = "the tail has no variance (xi >= 0.5), so the simulated ES is unreliable"
    note(made, rows[dynamics.without_variance[own[sound]]], Status.FLAGGED, reason)
    obstacles[made.status == Status.FAILED] = None
    for obstacle in sorted(set(obstacles) - {None}):
        note(made, obstacles == obstacle, Status.FALLBACK, f"{obstacle}, {SQUARE_ROOT}")
