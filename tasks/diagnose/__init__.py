"""The page that answers "why is VaR this number?" for one symbol, model and day."""

from ._page import Diagnosis, diagnose

__all__ = ["Diagnosis", "diagnose"]
