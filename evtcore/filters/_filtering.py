"""Filtering a run of days: fit, check, fall back, and standardise the residuals."""

import math
from dataclasses import dataclass

import numpy as np

from .._blocks import Notes, ResidualBlock, Status
from .._compile import Floats, Integers, kernel
from ._arch_model import ArchModel, Estimate
from ._spec import PARAMETERS, Filter, Window
from ._windows import LossSeries, Windows, refit_days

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
    in `usable`. `parameters` is (days, PARAMETERS), for decimal returns.
    """

    mean_loss: Floats
    volatility: Floats
    parameters: Floats
    solvers: list[str]
    notes: Notes
    usable: Integers
    residuals: ResidualBlock


@kernel
def _describe(losses: Floats) -> tuple[float, int, int]:
    """Return the standard deviation, the count of zeros, and the run of zeros at the end."""
    n, total, squares, zeros, run = len(losses), 0.0, 0.0, 0, 0
    for t in range(n):
        total += losses[t]
        zeros += losses[t] == 0.0
    mean = total / n
    for t in range(n):
        squares += (losses[t] - mean) ** 2
    while run < n and losses[n - 1 - run] == 0.0:
        run += 1
    deviation = math.sqrt(squares / n)
    # A steady accrual varies only by the rounding of its prices' ratio.
    return deviation if deviation > 1e-9 * abs(mean) else 0.0, zeros, run


@kernel
def _standardise(shocks: Floats, variances: Floats) -> Floats:
    residuals = np.empty(len(shocks) - 1)
    for t in range(len(residuals)):
        residuals[t] = -shocks[t] / math.sqrt(variances[t])
    return residuals


def _unfit_for_use(losses: Floats, deviation: float, zeros: int) -> str:
    if len(losses) - zeros < _FEWEST_MOVES:
        return (
            f"the price changed on only {len(losses) - zeros} of the window's {len(losses)} days, "
            f"and {_FEWEST_MOVES} changes are needed"
        )
    return "" if deviation > 0.0 else "the losses in the window are constant"


class _Filtering:
    """The state of one filter while it passes over a run of days."""

    def __init__(self, series: LossSeries, spec: Filter, window: Window, days: int) -> None:
        self.windows = Windows(series, window)
        self.model = ArchModel(spec)
        self.scales = np.full(days, np.nan)
        self.block = FilterBlock(
            mean_loss=np.full(days, np.nan),
            volatility=np.full(days, np.nan),
            parameters=np.full((days, len(PARAMETERS)), np.nan),
            solvers=[""] * days,
            notes=Notes.clean(days),
            usable=np.empty(0, dtype=np.int64),
            residuals=ResidualBlock([], []),
        )
        self._last_fit: tuple[int, Estimate, float, str] | None = None

    def fit(self, day: int) -> tuple[Estimate, float, str]:
        """Return the estimate from this day's window, its scale, and any note on the solver."""
        if self._last_fit is None or self._last_fit[0] != day:
            losses, note = self.windows[day], ""
            scale, zeros, _ = _describe(losses)
            if problem := _unfit_for_use(losses, scale, zeros):
                estimate = Estimate(np.empty(0), problem=f"on the day of the refit {problem}")
            elif self.model.has_compiled_solver and self.model.spec.solver == "compiled":
                estimate = self.model.fit_compiled(losses / -scale)
                if estimate.problem:
                    note = f"{estimate.problem}, so arch took over"
                    estimate = self.model.fit_with_arch(losses / -scale)
            else:
                estimate = self.model.fit_with_arch(losses / -scale)
            self._last_fit = (day, estimate, scale, note)
        return self._last_fit[1:]

    def filter(self, row: int, day: int, refit_day: int) -> None:
        """Fill one row of the block."""
        losses, notes = self.windows[day], self.block.notes
        deviation, zeros, stale_run = _describe(losses)
        if problem := _unfit_for_use(losses, deviation, zeros):
            notes.add(row, Status.FAILED, problem)
            return
        if zeros > _STALE_SHARE * len(losses):
            reason = f"stale prices: {zeros / len(losses):.0%} of the window's closes are unchanged"
            notes.add(row, Status.FLAGGED, reason)
        if stale_run >= _STALE_RUN:
            notes.add(row, Status.FLAGGED, f"stale prices: unchanged for the last {stale_run} days")
        estimate, scale, note = self.fit(refit_day)
        if note:
            notes.add(row, Status.FALLBACK, note)
        problem = estimate.problem or self._apply(
            row, self.model, estimate, losses, scale, deviation
        )
        if not problem:
            self.block.parameters[row], self.scales[row] = estimate.parameters, scale
            self.block.solvers[row] = estimate.solver
            return
        for solver, remedy, spec in _STAND_INS:
            stand_in = ArchModel(spec)
            estimate = stand_in.fit_with_arch(losses)
            if not self._apply(row, stand_in, estimate, losses, deviation, deviation):
                self.block.solvers[row] = solver
                notes.add(row, Status.FALLBACK, f"{problem}, so {remedy}")
                return
        notes.add(row, Status.FAILED, problem)

    def _apply(
        self,
        row: int,
        model: ArchModel,
        estimate: Estimate,
        losses: Floats,
        scale: float,
        deviation: float,
    ) -> str:
        """Keep the model's forecast and residuals, or return why they are not credible."""
        shocks, variances, mean_return = model.path(losses / -scale, estimate)
        volatility = scale * math.sqrt(max(variances[-1], 0.0))
        if not _CREDIBLE_VOLATILITY[0] <= volatility / deviation <= _CREDIBLE_VOLATILITY[1]:
            return f"the filter's volatility is {volatility / deviation:.2g} times the window's"
        residuals = _standardise(shocks, variances)
        ascending = np.sort(residuals)
        extreme = max(ascending[-1], -ascending[0])
        if not extreme < 1e3:
            return "the filter's volatility collapses within the window"
        if extreme > _SUSPECT_RESIDUAL:
            reason = f"the window holds a move of over {_SUSPECT_RESIDUAL:g} standard deviations"
            self.block.notes.add(row, Status.FLAGGED, f"{reason} (a crash, split or bad price)")
        self.block.mean_loss[row], self.block.volatility[row] = -scale * mean_return, volatility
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
    block.parameters = state.model.in_decimal_units(block.parameters, state.scales)
    block.usable = np.flatnonzero(block.notes.status != Status.FAILED)
    return block
