"""Volatility filters, `arch`'s and your own, run over moving or expanding windows of losses."""

from . import _arch_model  # noqa: F401 - importing it fills the registry
from ._filtering import FilterBlock as FilterBlock, filter_days as filter_days
from ._interface import FILTERS, FilterFit, FilterPath, VolatilityFilter
from ._spec import (
    ARCH_VOLATILITIES as ARCH_VOLATILITIES,
    DISTRIBUTIONS as DISTRIBUTIONS,
    MEANS as MEANS,
    PARAMETERS as PARAMETERS,
    SHORTEST_WINDOW as SHORTEST_WINDOW,
    Distribution as Distribution,
    Filter,
    Mean as Mean,
    Refit as Refit,
    Solver as Solver,
    Weekends as Weekends,
    Window,
    WindowType as WindowType,
)
from ._windows import LossSeries, Windows as Windows, first_inputs as first_inputs

__all__ = [
    "FILTERS",
    "Filter",
    "FilterFit",
    "FilterPath",
    "LossSeries",
    "VolatilityFilter",
    "Window",
]
