"""Pareto tails: Hill and mean-of-order-p estimates of xi, with Weissman's VaR.

The n0 positive losses among n are sorted so that x_1 >= x_2 >= ..., and the tail above x_(k+1) is
taken to be Pareto. The formulas are those of Gomes et al. (2020), with these terms:

- rho and beta are the second-order estimates of Gomes and Pestana (2007). Values near -0.72 and
  1.03 are usual for returns.
- a_k = beta (n0/k)^rho, and phi = 1 - rho/2 - sqrt((1 - rho/2)² - 1/2).
- xi_star is `ch` at the estimated optimal k of the Hill estimator.
- `correct_quantile` adds xi a_k (c^rho - 1)/rho to ln VaR, where c = k/(n (1 - level)). The guarded
  algorithms always add it for the five corrected estimators.

The family needs 50 positive losses, and reports a heavy tail even for normal data. Its results
scale with the data, but change when they are shifted. Plain Hill is the fallback if rho is outside
-10 to -0.05, beta is not finite, or xi_star <= 0. If VaR or ES does not rise from one level to the
next, the lower level's tail is extended and the fit is flagged.
"""

from ._estimators import ALGORITHMS as ALGORITHMS, WEISSMAN_ESTIMATORS, SecondOrder, check_pairing
from ._fit import VarPath, WeissmanFit, fit_weissman, weissman_tails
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
