"""Backtests of VaR and ES forecasts, and comparisons between models."""

# Importing a module registers its tests, and this is the order in which they are reported.
# isort: off
from . import _coverage, _regulatory, _markov, _durations  # noqa: F401
from . import _dynamic_quantile, _tail_ranks, _shortfall  # noqa: F401

# isort: on
from ._comparison import compare_models
from ._record import ForecastRecord
from ._regulatory import rolling_table
from ._result import BacktestResult, Finding
from ._suite import BACKTESTS, run_backtests

__all__ = [
    "BACKTESTS",
    "BacktestResult",
    "Finding",
    "ForecastRecord",
    "compare_models",
    "rolling_table",
    "run_backtests",
]
