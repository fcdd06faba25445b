"""The generalised Pareto law: its estimators, and VaR and ES over a threshold."""

from . import _closed_form, _least_squares, _mle, _moment_equations, _zhang  # noqa: F401
from ._estimate import GPD_ESTIMATORS
from ._fit import GpdFit, fit_gpd
from ._risk import pot_es, pot_var
from ._tails import gpd_tails

__all__ = ["GPD_ESTIMATORS", "GpdFit", "fit_gpd", "gpd_tails", "pot_es", "pot_var"]
