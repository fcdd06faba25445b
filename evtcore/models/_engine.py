"""Forecasting a series with several models, doing shared work once."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._blocks import Notes, Status
from .._compile import Floats, Integers
from ..errors import OptionError, SampleError
from ..filters._filtering import FilterBlock, filter_days
from ..filters._spec import PARAMETERS, Filter, Window
from ..filters._windows import LossSeries
from ._combiners import learned_weights
from ._definitions import Definition, Ensemble, Model
from ._ensemble import combine
from ._estimators import fit_tails
from ._forecasts import Forecasts, checked, joined

# Residuals are held for this many days at a time, which keeps memory flat.
_BLOCK_DAYS = 256
_NO_DAYS = np.empty(0, dtype=np.int64)


def forecast(
    series: LossSeries,
    models: Sequence[Definition],
    levels: ArrayLike = (0.95, 0.975, 0.99),
    days: ArrayLike | None = None,
) -> dict[str, Forecasts]:
    """Forecast the next loss's VaR and ES at the close of each day, by model name.

    `days` are positions in the series; the default is every day with a full window. A forecast
    depends only on its own window and model. `levels` must rise.
    """
    grid = np.asarray(levels, dtype=np.float64).ravel()
    if not (len(grid) and grid[0] > 0.5 and grid[-1] < 1.0 and (np.diff(grid) > 0).all()):
        raise OptionError(f"levels must rise and lie between 0.5 and 1, not {grid.tolist()}")
    if len({model.name for model in models}) < len(models):
        raise OptionError("each model needs a name of its own")
    if not np.isfinite(series.losses).all():
        raise SampleError("every loss must be finite")
    wanted = {}
    for model in models:
        first = model.losses_needed - 1
        chosen = np.arange(first, len(series)) if days is None else np.unique(np.asarray(days))
        if len(chosen) == 0 or chosen[0] < first or chosen[-1] >= len(series):
            raise SampleError(
                f"{model.name} needs {first + 2} prices up to the day of a forecast; the series "
                f"has {len(series) + 1}"
            )
        wanted[model] = chosen.astype(np.int64)
    return forecast_days(series, wanted, grid, {})


def lookback_days(ensemble: Ensemble, days: Integers) -> Integers:
    """Return the earlier days on which a learning ensemble scores its members."""
    if not ensemble.lookback:
        return _NO_DAYS
    earlier = np.arange(max(days[0] - ensemble.lookback, ensemble.losses_needed - 1), days[-1])
    following = days[np.searchsorted(days, earlier, side="right")]
    return earlier[following - earlier <= ensemble.lookback]


def forecast_days(
    series: LossSeries,
    wanted: Mapping[Definition, Integers],
    levels: Floats,
    known_var: Mapping[str, tuple[Integers, Floats]],
) -> dict[str, Forecasts]:
    """Forecast each model on its own rising, non-empty positions.

    `known_var` gives members' earlier VaR (days, levels), which learning then need not recompute.
    """
    needed: dict[Model, Integers] = {}
    for definition, days in wanted.items():
        for model in definition.members if isinstance(definition, Ensemble) else [definition]:
            needed[model] = np.union1d(needed.get(model, _NO_DAYS), days)
            if isinstance(definition, Ensemble):
                known = known_var[model.name][0] if model.name in known_var else _NO_DAYS
                unknown = np.setdiff1d(lookback_days(definition, days), known)
                needed[model] = np.union1d(needed[model], unknown)
    single = _forecast_models(series, needed, levels)
    results = {}
    for definition, days in wanted.items():
        if isinstance(definition, Model):
            results[definition.name] = single[definition].on(days)
            continue
        members = [single[member] for member in definition.members]
        learned = None
        if definition.lookback:
            var = np.full((len(members), len(series), len(levels)), np.nan)
            for row, member in enumerate(definition.members):
                if member.name in known_var:
                    var[row, known_var[member.name][0]] = known_var[member.name][1]
                var[row, members[row].days] = members[row].var
            options = definition.combine.options
            learned = learned_weights(var, series.losses, levels, days, **options)
        results[definition.name] = combine(definition, [m.on(days) for m in members], learned)
    return results


def _forecast_models(
    series: LossSeries, needed: Mapping[Model, Integers], levels: Floats
) -> dict[Model, Forecasts]:
    sharing: dict[tuple[Filter, Window], list[Model]] = {}
    for model in needed:
        sharing.setdefault((model.filter, model.window), []).append(model)
    parts: dict[Model, list[Forecasts]] = {model: [] for model in needed}
    for (spec, window), models in sharing.items():
        all_days = np.unique(np.concatenate([needed[model] for model in models]))
        for first in range(0, len(all_days), _BLOCK_DAYS):
            days = all_days[first : first + _BLOCK_DAYS]
            filtered = filter_days(series, spec, window, days)
            for model in models:
                if np.isin(days, needed[model]).any():
                    parts[model].append(_forecast_block(model, filtered, days, levels))
    return {model: joined(blocks) for model, blocks in parts.items()}


def _forecast_block(
    model: Model, filtered: FilterBlock, days: Integers, levels: Floats
) -> Forecasts:
    tails = fit_tails(filtered, model.estimator, model.threshold, levels)
    notes = Notes.clean(len(days))
    notes.absorb(filtered.notes)
    for row, reason in tails.notes.reasons.items():
        notes.add(int(filtered.usable[row]), Status(tails.notes.status[row]), reason)

    def on_all_days(values: Floats) -> Floats:
        spread = np.full((len(days), *values.shape[1:]), np.nan)
        spread[filtered.usable] = values
        return spread

    mean, volatility = filtered.mean_loss[:, None], filtered.volatility[:, None]
    details = {
        "volatility": filtered.volatility,
        "mean_loss": filtered.mean_loss,
        "solver": np.array([solver or None for solver in filtered.solvers], dtype=object),
        **dict(zip(PARAMETERS, filtered.parameters.T, strict=True)),
        **{name: on_all_days(getattr(tails, name)) for name in ("threshold", "k", "xi", "sigma")},
    }
    var, es = (mean + volatility * on_all_days(values) for values in (tails.var, tails.es))
    return checked(days, var, es, on_all_days(tails.shape), notes, details)
