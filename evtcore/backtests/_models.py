"""Every test and comparison, for several models and levels on one series of losses."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._compile import Booleans, Floats, Integers
from ._comparison import compare_models
from ._counts import missing_flags
from ._record import ForecastRecord
from ._result import SIGNIFICANCE, BacktestResult
from ._suite import REGULATORY_TESTS, missing_in_window, run_backtests

_NO_DAYS = np.empty(0, np.int64)
# Two years of common days are enough for a ranking, however many more the other models have.
_ENOUGH_DAYS = 500


class ModelForecasts(NamedTuple):
    """One model's forecasts at one level, with a value or NaN for each loss. See ForecastRecord.

    `period` runs from the first to the last day that the model was tried on. Only in that time is
    a day without a forecast missing.
    """

    var: Floats
    es: Floats | None = None
    volatility: Floats | None = None
    tail_shape: Floats | None = None
    pit: Floats | None = None
    period: slice = slice(None)

    @property
    def days_not_forecast(self) -> int:
        """The number of days in the period that have no VaR."""
        return int(np.isnan(self.var[self.period]).sum())


class ModelScore(NamedTuple):
    """A result, with the positions of the first and last day of its record, if it has any.

    `missing_in_window` counts the missing days in a regulatory test's year, and is None for others.
    """

    model: str
    level: float
    result: BacktestResult
    span: tuple[int, int] | None
    missing_in_window: int | None = None


def _span(present: Booleans) -> tuple[int, int] | None:
    days = np.flatnonzero(present)
    return (int(days[0]), int(days[-1])) if len(days) else None


def _newcomers(days: Mapping[str, int], benchmark: str) -> dict[str, str]:
    """Return the models with so few days that they would spoil the comparison, and a reason."""
    counts = sorted(filter(None, days.values()))
    usual = max(counts[len(counts) // 2], days.get(benchmark, 0)) if counts else 0
    return {
        name: f"left out of the ranking: it has {own:,} days, where others have {usual:,}"
        for name, own in days.items()
        if 0 < own < min(usual / 2, _ENOUGH_DAYS)
    }


def score_models(
    loss: Floats,
    forecasts: Mapping[float, Mapping[str, ModelForecasts]],
    *,
    benchmark: str,
    tested: Collection[str] | None = None,
    compared: Collection[str] | None = None,
    simulated: Collection[str] = (),
    confidence_sets: bool = False,
    regulatory: bool = True,
    unpriced: Integers = _NO_DAYS,
    significance: float = SIGNIFICANCE,
) -> Iterator[ModelScore]:
    """Yield the results of `run_backtests` and `compare_models`, by level and then by model.

    `forecasts` is by level and name. `tested` and `compared` name the models that get each kind of
    result (None: all), and `simulated` those that get simulated p-values. The model confidence set
    is found at the highest level, or with `confidence_sets` at each. `regulatory` is false for
    periods longer than a day. `unpriced` has an entry for each trading day that has no loss of its
    own: the position of the loss that spans it.

    Models are compared on their common days. So one that has under half as many days as the
    benchmark or the median model, and under 500, is left out, and its results say so.
    """
    known, absent = ~np.isnan(loss), np.full(len(loss), np.nan)
    entrants = {
        level: [name for name in models if compared is None or name in compared]
        for level, models in forecasts.items()
    }
    highest = max((level for level, names in entrants.items() if names), default=None)
    for level, models in forecasts.items():
        scored = {name: known & ~np.isnan(own.var) for name, own in models.items()}
        left_out = _newcomers({n: int(scored[n].sum()) for n in entrants[level]}, benchmark)
        ranked = [name for name in entrants[level] if name not in left_out]
        present = [scored[name] for name in ranked if scored[name].any()]
        common = _span(np.all(present, axis=0)) if present else None
        figures: dict[str, tuple[Floats, Floats | None]]
        figures = dict.fromkeys(entrants[level], (absent, absent))
        figures |= {name: (models[name].var, models[name].es) for name in ranked}
        comparisons = compare_models(
            level,
            loss,
            {benchmark: (absent, absent), **figures},
            benchmark=benchmark,
            confidence_set=confidence_sets or level == highest,
            significance=significance,
        )
        for name, own in models.items():
            if tested is None or name in tested:
                days, span = scored[name], _span(scored[name])
                es, volatility, shape, pit = (
                    None if each is None else each[days] for each in own[1:5]
                )
                missing_days = missing_flags(days, own.period, unpriced)
                record = ForecastRecord(
                    level, loss[days], own.var[days], es, volatility, shape, pit, missing_days
                )
                for result in run_backtests(
                    record, simulated=name in simulated, significance=significance
                ):
                    if regulatory or result.test not in REGULATORY_TESTS:
                        missing = missing_in_window(result.test, record._counts)
                        yield ModelScore(name, level, result, span, missing)
            for result in comparisons[name] if name in figures else ():
                if name in left_out:
                    yield ModelScore(name, level, result._replace(reason=left_out[name]), None)
                else:
                    yield ModelScore(name, level, result, common)
