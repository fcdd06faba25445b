"""Filtering a run of days: repair, fit, check, fall back, and standardise the residuals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._blocks import Flag, Notes, ResidualBlock, Status
from .._compile import Floats, Integers
from .._series import (
    Dates,
    LossSeries,
    Window,
    deviation_of,
    refit_days,
    treat_weekends,
    window_ending,
)
from ..errors import SampleError
from ._interface import FILTERS, Filter, FilterFit, FilterPath, VolatilityFilter
from ._quality import HUGE_MOVE, JUMP_SIZE, Defects, caveats, find_defects

_FEWEST_MOVES = 30
# A volatility forecast outside these multiples of the window's deviation is a broken fit,
# unless the latest moves are as small.
_CREDIBLE_VOLATILITY = (0.02, 50.0)
_LARGEST_RESIDUAL = 1e3
_FALLBACKS = (
    ("ewma", "EWMA volatility stands in", Filter("ewma", mean="zero")),
    ("", "the window's standard deviation stands in", Filter("none", mean="zero")),
)


@dataclass
class FilterBlock:
    """A filter's results for a run of days, in loss units; NaN on days that failed.

    Tomorrow's loss is `mean_loss + volatility * residual`. `residuals` and their `dates` hold only
    the days listed in `usable`. `moving_share` is the chance that a thinly traded price moves.
    `caveats` are the part of each day's notes that is about the data, whatever the filter.
    `has_defects` is False when repairs make no difference to any day.
    """

    mean_loss: Floats
    volatility: Floats
    moving_share: Floats
    parameters: list[Mapping[str, float]]
    solvers: list[str]
    caveats: list[str]
    notes: Notes
    residuals: ResidualBlock
    dates: list[Dates] = field(default_factory=list)
    has_defects: bool = False
    _by_name: dict[str, Floats] = field(default_factory=dict)

    @property
    def usable(self) -> Integers:
        """The rows that did not fail."""
        return (self.notes.status != Status.FAILED.value).nonzero()[0]

    def parameter(self, name: str) -> Floats:
        """Return one parameter on each day, NaN where the filter has none of that name."""
        if name not in self._by_name:
            values = [each.get(name, np.nan) for each in self.parameters]
            self._by_name[name] = np.array(values, dtype=np.float64)
        return self._by_name[name].copy()


class _Sample(NamedTuple):
    """What a filter is given for one day. `problem` says why nothing can be fitted to it."""

    raw_losses: Floats
    window: LossSeries
    deviation: float
    defects: Defects | None
    problem: str


def _built(spec: Filter) -> VolatilityFilter:
    return FILTERS[spec.volatility].function(spec)


class _Filtering:
    """The state of one filter while it passes over a run of days."""

    def __init__(
        self, series: LossSeries, spec: Filter, window: Window, days: Integers, repair: bool
    ) -> None:
        unknown = np.full(len(series) if spec.columns else 0, np.nan)
        columns = {name: series.columns.get(name, unknown) for name in spec.columns}
        self.series, self.window = replace(series, columns=columns), window
        self.model = _built(spec)
        self.repair = repair and self.model.wants_repairs
        self.ordinary = set(days[~find_defects(series, window, days).any(axis=0)].tolist())
        self.block = FilterBlock(
            mean_loss=np.full(len(days), np.nan),
            volatility=np.full(len(days), np.nan),
            moving_share=np.ones(len(days)),
            parameters=[{}] * len(days),
            solvers=[""] * len(days),
            caveats=[""] * len(days),
            notes=Notes.clean(len(days)),
            residuals=ResidualBlock([], []),
        )
        self._refit: tuple[int, _Sample, FilterFit] | None = None

    def sample(self, day: int) -> _Sample:
        raw = window_ending(self.series, self.window, day)
        window = treat_weekends(raw, self.window)
        defects = None if day in self.ordinary else Defects.of(raw)
        self.block.has_defects |= defects is not None
        moves = np.count_nonzero(window.losses != 0.0)
        if defects:
            moves = min(moves, np.count_nonzero(defects.window.losses))
        if moves < _FEWEST_MOVES:
            problem = (
                f"the price changed on only {moves} of the window's {len(window)} days, "
                f"and {_FEWEST_MOVES} changes are needed"
            )
            return _Sample(raw.losses, window, 0.0, None, problem)
        if defects and self.repair:
            window = treat_weekends(defects.repaired(), self.window)
        deviation = deviation_of(window.losses)
        problem = "" if deviation > 0.0 else "the losses in the window are constant"
        return _Sample(raw.losses, window, deviation, defects, problem)

    def _fit(self, sample: _Sample) -> FilterFit:
        if sample.problem:
            return FilterFit(problem=f"on the day of the refit {sample.problem}")
        try:
            return self.model.fit(sample.window)
        except SampleError as error:
            return FilterFit(problem=str(error))

    def _latest_fit(self, sample: _Sample, day: int, refit_day: int) -> FilterFit:
        if self._refit is None or self._refit[0] != refit_day:
            then = sample if day == refit_day else self.sample(refit_day)
            self._refit = (refit_day, then, self._fit(then))
        _, then, fit = self._refit
        if day == refit_day or not self.repair:
            return fit
        # Parameters for one scale are of no use on another, so a break cannot wait for the refit.
        rescaled = any(each.defects and len(each.defects.breaks) for each in (sample, then))
        return self._fit(sample) if rescaled else fit

    def filter(self, row: int, day: int, refit_day: int) -> None:
        """Fill one row of the block."""
        sample, block = self.sample(day), self.block
        if sample.problem:
            block.notes.add(row, Status.FAILED, sample.problem)
            return
        found = (
            () if day in self.ordinary else caveats(sample.raw_losses, sample.defects, self.repair)
        )
        if said := "; ".join(found):
            block.caveats[row] = said
            block.notes.add(row, Status.FLAGGED, said)
        fit = self._latest_fit(sample, day, refit_day)
        if fit.fallback:
            block.notes.add(row, Status.FALLBACK, fit.fallback)
        problem = fit.problem or self._apply(row, self.model, fit, sample)
        if not problem:
            block.parameters[row] = {**fit.parameters, **block.parameters[row]}
            block.solvers[row] = fit.solver
            return
        for solver, remedy, spec in _FALLBACKS:
            fallback = _built(spec)
            if not self._apply(row, fallback, fallback.fit(sample.window), sample):
                block.solvers[row] = solver
                block.notes.add(
                    row, Status.FALLBACK, f"{problem}, so {remedy}", Flag.FILTER_FALLBACK
                )
                return
        block.notes.add(row, Status.FAILED, problem)

    def _apply(self, row: int, model: VolatilityFilter, fit: FilterFit, sample: _Sample) -> str:
        """Keep the model's forecast and residuals, or return why they are not credible."""
        try:
            path = model.path(sample.window, fit)
        except SampleError as error:
            return str(error)
        residuals = _residuals_of(path, len(sample.window))
        block, ascending = self.block, np.sort(residuals)
        if math.isnan(ascending[-1]):
            return "some of the filter's residuals are not numbers"
        if problem := _incredible_volatility(path.volatility, sample):
            return problem
        extreme = max(ascending[-1], -ascending[0])
        # In a window that keeps its defects, a huge residual is the data's doing.
        if not extreme < (math.inf if sample.defects and not self.repair else _LARGEST_RESIDUAL):
            return "the filter's volatility collapses within the window"
        if extreme > JUMP_SIZE and not (sample.defects and len(sample.defects.jumps)):
            block.notes.add(row, Status.FLAGGED, HUGE_MOVE.format(when=""))
        if path.caveat:
            block.notes.add(row, Status.FLAGGED, path.caveat)
        dates = sample.window.dates[-len(ascending) :]
        if sample.defects and self.repair:
            path, dates = sample.defects.restored(path._replace(residuals=residuals), dates)
            residuals, ascending = path.residuals, np.sort(path.residuals)
            block.moving_share[row] = sample.defects.moving_share
        block.mean_loss[row], block.volatility[row] = path.mean_loss, path.volatility
        block.parameters[row] = path.parameters
        block.residuals.in_time_order.append(residuals)
        block.residuals.ascending.append(ascending)
        block.dates.append(dates)
        return ""


def _residuals_of(path: FilterPath, days: int) -> Floats:
    residuals = np.ascontiguousarray(path.residuals, dtype=np.float64)
    if residuals.ndim != 1 or not 0 < len(residuals) <= days:
        raise ValueError(
            f"a filter must return at most one residual for each of the window's {days} days, "
            f"not an array of shape {residuals.shape}"
        )
    return residuals


def _incredible_volatility(volatility: float, sample: _Sample) -> str:
    ratio, (lowest, highest) = volatility / sample.deviation, _CREDIBLE_VOLATILITY
    if lowest <= ratio <= highest:
        return ""
    latest = sample.window.losses[sample.window.losses != 0.0][-20:]
    if ratio < lowest and volatility > 0.25 * np.median(np.abs(latest - np.median(latest))):
        return ""
    return f"the filter's volatility is {ratio:.2g} times the window's"


def filter_days(
    series: LossSeries, spec: Filter, window: Window, days: Integers, repair: bool = True
) -> FilterBlock:
    """Filter the window that ends on each of these positions; none may precede the first window.

    Without `repair`, a window with defects is filtered as it is, and flagged.
    """
    state = _Filtering(series, spec, window, days, repair)
    refits = refit_days(series, window, days).tolist()
    for row, (day, refit_day) in enumerate(zip(days.tolist(), refits, strict=True)):
        state.filter(row, day, refit_day)
    return state.block


def filter_input(series: LossSeries, spec: Filter, window: Window, day: int) -> LossSeries:
    """Return the window that a filter is given for one position, after any repairs."""
    return _Filtering(series, spec, window, np.array([day]), repair=True).sample(day).window
