"""Backtesting stored forecasts, for one day or for a horizon.

The coverage tests need only counts of hits, and are brought up to date every night. The full
backtests are slow, and are rerun when a symbol reaches a checkpoint.
"""

from ._full import horizon_steps, one_day_steps
from ._scope import Scope, is_narrowed

__all__ = ["Scope", "horizon_steps", "is_narrowed", "one_day_steps"]
