"""Backtesting stored forecasts.

The tests of counts follow each symbol's history of hits night by night. The other tests are costly,
and are renewed in one job per symbol when it reaches a checkpoint.
"""

from ._advancing import advance_counts, symbols_behind
from ._renewal import renew
from ._scope import Scope, is_narrowed
from ._scoring import BacktestJob, score
from ._steps import prepare_backtests, save_scores

__all__ = [
    "BacktestJob",
    "Scope",
    "advance_counts",
    "is_narrowed",
    "prepare_backtests",
    "renew",
    "save_scores",
    "score",
    "symbols_behind",
]
