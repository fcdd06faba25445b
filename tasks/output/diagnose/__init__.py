"""The page that answers "why is VaR this number?" for one symbol, model and day."""

from ._diagnosis import Diagnosis
from ._page import diagnose

__all__ = ["Diagnosis", "diagnose"]
