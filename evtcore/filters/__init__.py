"""Volatility filters: `arch` models fitted to moving or expanding windows of losses."""

from ._filtering import filter_days as filter_days
from ._spec import PARAMETERS as PARAMETERS, Filter, Window
from ._windows import LossSeries, Windows as Windows

__all__ = ["Filter", "LossSeries", "Window"]
