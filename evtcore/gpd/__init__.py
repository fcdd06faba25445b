"""The generalised Pareto distribution: its estimators, and VaR and ES over a threshold.

The sample has n values, and m excesses y_1 <= ... <= y_m over the threshold. The distribution has
survival S(y) = (1 + xi y/sigma)^(-1/xi), distribution function G = 1 - S and density f. The
estimators' formulas use these terms:

- theta = xi/sigma, and L_j = ln(1 + theta y_j)
- w_j = 1 - (j - 0.35)/m, and e_j = (j - 0.5)/m - G(y_j)
- the rank from the top r_j = m + 1 - j, and V_j = r_j (n + 1 - r_j)

Every estimator works on the excesses divided by their mean, so none depends on the unit. A search
in two parameters returns the local optimum reached from its start. If an estimator finds no
solution, `zhang` is the fallback. A fit is flagged if it is held at xi = -1, if its distribution
ends at or below the largest excess, or if its threshold is below the median.
"""

# Importing the estimators fills the registry.
from . import _closed_form, _minimum_distance, _mle, _moment_equations, _order_statistics  # noqa: F401
from ._distribution import (
    FEWEST_TO_FORECAST as FEWEST_TO_FORECAST,
    anderson_darling as anderson_darling,
    excesses_needed as excesses_needed,
    hazards as hazards,
    pot_es,
    pot_var,
    quantiles as quantiles,
    scaled_excesses as scaled_excesses,
)
from ._estimate import GPD_ESTIMATORS, Estimate
from ._fit import GpdFit, fit_gpd
from ._mle import maximise_likelihood as maximise_likelihood
from ._tails import SHRINKAGE_ESTIMATORS as SHRINKAGE_ESTIMATORS, gpd_tails

__all__ = ["GPD_ESTIMATORS", "Estimate", "GpdFit", "fit_gpd", "gpd_tails", "pot_es", "pot_var"]
