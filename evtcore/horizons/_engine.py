"""From one-day forecasts to those over several days."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._blocks import Status
from .._compile import Floats, Integers
from ..errors import OptionError
from ..filters import LossSeries
from ..models import Definition, Ensemble, Forecasts, Model, forecast, forecast_days
from ._ensemble import apply_members
from ._jockovic import apply_jockovic
from ._periods import require_horizon
from ._result import HorizonForecasts, note
from ._runs import Runs, as_runs

METHODS = ("simulation", "square_root", "jockovic")
REVISION = 2  # raise it with any change to the figures, and stored ones are renewed
_NO_DAYS = np.empty(0, dtype=np.int64)


def forecast_horizon(
    series: LossSeries,
    models: Sequence[Definition],
    horizon: int,
    levels: ArrayLike = (0.95, 0.975, 0.99),
    days: ArrayLike | None = None,
    method: str = "simulation",
) -> dict[str, HorizonForecasts]:
    """Forecast VaR and ES of the sum of the next `horizon` losses, at the close of each day.

    Parameters
    ----------
    series, models, levels, days
        As for `evtcore.forecast`.
    horizon
        The number of losses, from 2 to 250.
    method
        "simulation" runs a GARCH-type filter along paths of its residuals, with their fitted tail
        and no drift, and scales any other model as "square_root" does. "square_root" multiplies
        the one-day figures by the square root of the horizon. "jockovic" fits a generalised
        Pareto tail to the window's overlapping sums. An ensemble combines its members' figures.

    Returns
    -------
    dict
        A `HorizonForecasts` for each model's name, in the unit of the losses.

    References
    ----------
    McNeil and Frey (2000), Estimation of tail-related risk measures for heteroscedastic financial
    time series. Jocković (2012), Quantile estimation for the generalized Pareto distribution with
    application to finance, section 4.1.
    """
    require_horizon(horizon)
    if method not in METHODS:
        raise OptionError(f"unknown horizon method {method!r}; valid: {', '.join(METHODS)}")
    one_day, grid = forecast(series, models, levels, days), np.ravel(levels).astype(np.float64)
    made: dict[str, HorizonForecasts] = {}
    for model in models:
        own = one_day[model.name].days
        known = {model.name: one_day[model.name]}
        if isinstance(model, Ensemble):
            ready = {each: own[own >= each.losses_needed - 1] for each in model.members}
            known |= forecast_days(series, {m: at for m, at in ready.items() if len(at)}, grid, {})
        made |= extend_forecasts(series, {horizon: {model: own}}, known, grid, method)[horizon]
    return made


def _by_square_root(one_day: Forecasts, horizon: int) -> HorizonForecasts:
    failed, root = one_day.status == Status.FAILED, math.sqrt(horizon)
    made = HorizonForecasts(
        one_day.days,
        root * one_day.var,
        root * one_day.es,
        one_day.tail_shape.copy(),
        np.where(failed, np.array(None), "square_root"),
        np.zeros(len(failed), dtype=np.int8),
        np.full(len(failed), None),
    )
    note(made, failed, Status.FAILED, "there is no one-day forecast")
    return made


def extend_forecasts(
    source: LossSeries | Runs,
    wanted: Mapping[int, Mapping[Definition, Integers]],
    one_day: Mapping[str, Forecasts],
    levels: Floats,
    method: str,
) -> dict[int, dict[str, HorizonForecasts]]:
    """Return, by horizon and name, the forecasts of each model on its own rising positions.

    `one_day` has each model's forecasts on those days, and its members' on those that they have.
    """
    needed: dict[Model, dict[int, Integers]] = {}
    for horizon, definitions in wanted.items():
        for definition, days in definitions.items():
            for model in definition.members if isinstance(definition, Ensemble) else [definition]:
                known = one_day[model.name].days if model.name in one_day else _NO_DAYS
                if len(own := np.intersect1d(days, known)):
                    so_far = needed.setdefault(model, {})
                    so_far[horizon] = np.union1d(so_far.get(horizon, _NO_DAYS), own)
    single = {
        model: _extend_model(as_runs(source), model, one_day[model.name], days, levels, method)
        for model, days in needed.items()
    }
    absent = HorizonForecasts.withheld(_NO_DAYS, len(levels), "")
    results: dict[int, dict[str, HorizonForecasts]] = {horizon: {} for horizon in wanted}
    for horizon, definitions in wanted.items():
        for definition, days in definitions.items():
            if isinstance(definition, Model):
                made = single[definition][horizon].on(days)
            else:
                first_day = one_day[definition.name].on(days)
                made = _by_square_root(first_day, horizon)
                if method != "square_root":
                    members = [single.get(m, {}).get(horizon, absent) for m in definition.members]
                    apply_members(made, definition, first_day, [each.on(days) for each in members])
            results[horizon][definition.name] = _with_caveats(made)
    return results


def _extend_model(
    runs: Runs,
    model: Model,
    one_day: Forecasts,
    wanted: Mapping[int, Integers],
    levels: Floats,
    method: str,
) -> dict[int, HorizonForecasts]:
    # It imports SciPy, which a command that only reads stored figures should not wait for.
    from ._simulation import apply_simulation, can_simulate, dynamics_of

    made = {horizon: _by_square_root(one_day.on(days), horizon) for horizon, days in wanted.items()}
    if method == "jockovic":
        for horizon, each in made.items():
            apply_jockovic(each, runs, model, horizon, levels)
    elif method == "simulation" and can_simulate(model):
        all_days = np.unique(np.concatenate(list(wanted.values())))
        dynamics = dynamics_of(runs, model, one_day.on(all_days), levels)
        for horizon, each in made.items():
            apply_simulation(each, dynamics, horizon, levels)
    return made


def _with_caveats(made: HorizonForecasts) -> HorizonForecasts:
    riskless = (made.var == 0.0).all(axis=1) & (made.es == 0.0).all(axis=1)  # as a book of cash is
    made.status[riskless], made.reasons[riskless] = Status.OK, None
    unsaid = made.status == Status.OK
    no_mean, no_loss = np.isnan(made.es).any(axis=1), (made.var < 0.0).any(axis=1)
    note(made, unsaid & no_mean, Status.FLAGGED, "the tail has no mean, so there is no ES")
    note(made, np.flatnonzero(no_loss), Status.FLAGGED, "VaR is not a loss: it is negative")
    return made
