"""Filtering a run of days: fit, check, fall back, and standardise the residuals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._blocks import Notes, ResidualBlock, Status
from .._compile import Floats, Integers, kernel
from ..errors import SampleError
from ._interface import FILTERS, FilterFit, VolatilityFilter
from ._spec import Filter, Window
from ._windows import LossSeries, Windows, deviation_of, refit_days

_FEWEST_MOVES = 30
_STALE_SHARE = 0.25
_STALE_RUN = 5
# The 1987 crash is a residual of 10 to 15; an unadjusted 2-for-1 split is about 30.
_SUSPECT_RESIDUAL = 20.0
# A volatility forecast outside these multiples of the window's deviation is a broken fit.
_CREDIBLE_VOLATILITY = (0.02, 50.0)
_STAND_INS = (
    ("ewma", "EWMA volatility stands in", Filter("ewma", mean="zero")),
    ("", "the window's standard deviation stands in", Filter("none", mean="zero")),
)


@dataclass
class FilterBlock:
    """A filter's results for a run of days, in loss units; NaN on days that failed.

    Tomorrow's loss is `mean_loss + volatility * residual`. `residuals` holds only the days listed
    in `usable`. `parameters` holds each day's by name.
    """

    mean_loss: Floats
    volatility: Floats
    parameters: list[Mapping[str, float]]
    solvers: list[str]
    notes: Notes
    usable: Integers
    residuals: ResidualBlock

    def parameter(self, name: str) -> Floats:
        """Return one parameter on each day, NaN where the filter has none of that name."""
        return np.array([each.get(name, np.nan) for each in self.parameters], dtype=np.float64)


@kernel
def _unchanged(losses: Floats) -> tuple[int, int]:
    """Return the count of zeros, and the run of zeros at the end."""
    zeros, run = 0, 0
    for loss in losses:
        zeros += loss == 0.0
        run = run + 1 if loss == 0.0 else 0
    return zeros, run


def _unfit_for_use(losses: Floats, deviation: float, zeros: int) -> str:
    if len(losses) - zeros < _FEWEST_MOVES:
        return (
            f"the price changed on only {len(losses) - zeros} of the window's {len(losses)} days, "
            f"and {_FEWEST_MOVES} changes are needed"
        )
    return "" if deviation > 0.0 else "the losses in the window are constant"


def _built(spec: Filter) -> VolatilityFilter:
    return FILTERS[spec.volatility].function(spec)


class _Filtering:
    """The state of one filter while it passes over a run of days."""

    def __init__(self, series: LossSeries, spec: Filter, window: Window, days: int) -> None:
        self.windows = Windows(series, window, spec.columns)
        self.model = _built(spec)
        self.block = FilterBlock(
            mean_loss=np.full(days, np.nan),
            volatility=np.full(days, np.nan),
            parameters=[{}] * days,
            solvers=[""] * days,
            notes=Notes.clean(days),
            usable=np.empty(0, dtype=np.int64),
            residuals=ResidualBlock([], []),
        )
        self._last_fit: tuple[int, FilterFit] | None = None

    def fit(self, day: int) -> FilterFit:
        """Return the estimate from this day's window."""
        if self._last_fit is None or self._last_fit[0] != day:
            window = self.windows[day]
            losses = window.losses
            try:
                if problem := _unfit_for_use(losses, deviation_of(losses), _unchanged(losses)[0]):
                    raise SampleError(f"on the day of the refit {problem}")
                self._last_fit = (day, self.model.fit(window))
            except SampleError as error:
                self._last_fit = (day, FilterFit(problem=str(error)))
        return self._last_fit[1]

    def filter(self, row: int, day: int, refit_day: int) -> None:
        """Fill one row of the block."""
        window, notes = self.windows[day], self.block.notes
        losses = window.losses
        deviation, (zeros, stale_run) = deviation_of(losses), _unchanged(losses)
        if problem := _unfit_for_use(losses, deviation, zeros):
            notes.add(row, Status.FAILED, problem)
            return
        if zeros > _STALE_SHARE * len(losses):
            reason = f"stale prices: {zeros / len(losses):.0%} of the window's closes are unchanged"
            notes.add(row, Status.FLAGGED, reason)
        if stale_run >= _STALE_RUN:
            notes.add(row, Status.FLAGGED, f"stale prices: unchanged for the last {stale_run} days")
        fit = self.fit(refit_day)
        if fit.fallback:
            notes.add(row, Status.FALLBACK, fit.fallback)
        problem = fit.problem or self._apply(row, self.model, fit, window, deviation)
        if not problem:
            self.block.parameters[row], self.block.solvers[row] = fit.parameters, fit.solver
            return
        for solver, remedy, spec in _STAND_INS:
            stand_in = _built(spec)
            if not self._apply(row, stand_in, stand_in.fit(window), window, deviation):
                self.block.solvers[row] = solver
                notes.add(row, Status.FALLBACK, f"{problem}, so {remedy}")
                return
        notes.add(row, Status.FAILED, problem)

    def _apply(
        self,
        row: int,
        model: VolatilityFilter,
        fit: FilterFit,
        window: LossSeries,
        deviation: float,
    ) -> str:
        """Keep the model's forecast and residuals, or return why they are not credible."""
        try:
            residuals, volatility, mean_loss, caveat = model.path(window, fit)
        except SampleError as error:
            return str(error)
        if not _CREDIBLE_VOLATILITY[0] <= volatility / deviation <= _CREDIBLE_VOLATILITY[1]:
            return f"the filter's volatility is {volatility / deviation:.2g} times the window's"
        ascending = np.sort(residuals)
        extreme = max(ascending[-1], -ascending[0])
        if not extreme < 1e3:
            return "the filter's volatility collapses within the window"
        if extreme > _SUSPECT_RESIDUAL:
            reason = f"the window holds a move of over {_SUSPECT_RESIDUAL:g} standard deviations"
            self.block.notes.add(row, Status.FLAGGED, f"{reason} (a crash, split or bad price)")
        if caveat:
            self.block.notes.add(row, Status.FLAGGED, caveat)
        self.block.mean_loss[row], self.block.volatility[row] = mean_loss, volatility
        self.block.residuals.in_time_order.append(residuals)
        self.block.residuals.ascending.append(ascending)
        return ""


def filter_days(series: LossSeries, spec: Filter, window: Window, days: Integers) -> FilterBlock:
    """Filter the window that ends on each of these positions; none may precede a full window."""
    state = _Filtering(series, spec, window, len(days))
    refits = refit_days(series, window, days).tolist()
    for row, (day, refit_day) in enumerate(zip(days.tolist(), refits, strict=True)):
        state.filter(row, day, refit_day)
    block = state.block
    block.usable = np.flatnonzero(block.notes.status != Status.FAILED)
    return block
