"""Models and ensembles, and rolling forecasts from them."""

from ._definitions import Ensemble, Model
from ._engine import forecast
from ._forecasts import Forecasts

__all__ = ["Ensemble", "Forecasts", "Model", "forecast"]
