"""What a filter made of the window: its residuals, and the checks on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from evtcore import Floats, Model
from evtcore.errors import EvtError
from evtcore.filters import FilterBlock, filter_days, treat_weekends, window_ending

from ._subject import Subject

Result = TypeVar("Result")


def attempt(work: Callable[..., Result], *arguments: Any, **options: Any) -> Result | str:
    """Return a diagnostic's result or the reason it has none, which must not cost the page."""
    try:
        return work(*arguments, **options)
    except EvtError as error:
        return str(error)


@dataclass(frozen=True)
class Filtered:
    """One filter's view of the window, shared by `models`. Arrays are in time order.

    `residuals` is empty when the filter failed, and `reason` then says why.
    """

    models: list[Model]
    block: FilterBlock
    unit: str
    dates: np.ndarray
    losses: Floats
    residuals: Floats
    mean_loss: float
    volatility: float
    parameters: dict[str, float]
    reason: str

    def in_loss_units(self, residual: Any) -> Any:
        """Return tomorrow's loss for a standardised residual, or an array of them."""
        return self.mean_loss + self.volatility * residual


def filter_windows(subject: Subject) -> list[Filtered]:
    """Run each distinct filter among the members once."""
    sharing: dict[Any, list[Model]] = {}
    for model in subject.members:
        sharing.setdefault((model.filter, model.window, model.textbook), []).append(model)
    return [_filter_window(subject, models) for models in sharing.values()]


def _filter_window(subject: Subject, models: list[Model]) -> Filtered:
    series, window = subject.series, models[0].window
    days = np.array([subject.day])
    block = filter_days(series, models[0].filter, window, days, repair=not models[0].textbook)
    seen = window_ending(series, window, subject.day)
    if window.weekends == "distribute":
        seen = treat_weekends(seen, window)
    residuals = np.empty(0)
    if len(block.residuals):
        # Some days have no residual: those of a halt, and the first under an autoregressive mean.
        residuals = block.residuals.in_time_order[0]
        seen = seen.take(np.searchsorted(seen.dates, block.dates[0]))
    return Filtered(
        models=models,
        block=block,
        unit=series.unit,
        dates=seen.dates,
        losses=seen.losses,
        residuals=residuals,
        mean_loss=float(block.mean_loss[0]),
        volatility=float(block.volatility[0]),
        parameters=dict(block.parameters[0]),
        reason=block.notes.reasons.get(0, ""),
    )
