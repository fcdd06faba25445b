"""Volatility filters: `arch` models fitted to moving or expanding windows of losses."""

from ._spec import Filter, Window
from ._windows import LossSeries

__all__ = ["Filter", "LossSeries", "Window"]
