"""The generalised Pareto law: its estimators, and VaR and ES over a threshold."""

from . import (  # noqa: F401 - importing them fills the registry
    _closed_form,
    _least_squares,
    _minimum_distance,
    _mle,
    _modified_likelihood,
    _moment_equations,
    _order_statistics,
    _zhang,
)
from ._estimate import GPD_ESTIMATORS
from ._fit import GpdFit, fit_gpd
from ._risk import pot_es, pot_var
from ._tails import gpd_tails

__all__ = ["GPD_ESTIMATORS", "GpdFit", "fit_gpd", "gpd_tails", "pot_es", "pot_var"]
