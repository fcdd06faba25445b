"""Block maxima: the generalised extreme value distribution, and daily VaR and ES from it.

The largest loss in a block of b days has the distribution exp(-(1 + xi (x - mu)/sigma)^(-1/xi)).
With extremal index eta and t = -ln(level):

- daily VaR = mu + (sigma/xi) ((b eta t)^-xi - 1)
- daily ES is the mean of daily VaR over all higher levels, for xi < 1
- the return level for T blocks = mu + (sigma/xi) ((-ln(1 - 1/T))^-xi - 1)

These estimators take no threshold rule. A forecast needs 20 blocks, and `fit_gev` needs 10 maxima.
A level whose VaR is under the 5th percentile of the maxima is flagged, and needs shorter blocks.
"""

from ._estimators import GEV_ESTIMATORS
from ._fit import GevFit, fit_gev, gev_tails
from ._holdout import HoldOut, hold_out
from ._maxima import block_maxima, extremal_index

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
