"""Pareto tails: Hill and mean-of-order-p estimates of xi, with Weissman's VaR."""

from ._estimators import ALGORITHMS as ALGORITHMS, WEISSMAN_ESTIMATORS, check_pairing
from ._fit import VarPath, WeissmanFit, fit_weissman
from ._second_order import SecondOrder
from ._tails import weissman_tails
from ._window import Search as Search, fit_window as fit_window

__all__ = [
    "WEISSMAN_ESTIMATORS",
    "SecondOrder",
    "VarPath",
    "WeissmanFit",
    "check_pairing",
    "fit_weissman",
    "weissman_tails",
]
