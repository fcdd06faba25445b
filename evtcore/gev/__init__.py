"""Block maxima: the generalised extreme value law, and daily VaR and ES from it."""

from ._estimators import GEV_ESTIMATORS
from ._fit import GevFit, fit_gev
from ._holdout import HoldOut, hold_out
from ._maxima import block_maxima, extremal_index
from ._tails import gev_tails

__all__ = [
    "GEV_ESTIMATORS",
    "GevFit",
    "HoldOut",
    "block_maxima",
    "extremal_index",
    "fit_gev",
    "gev_tails",
    "hold_out",
]
