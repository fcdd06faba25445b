"""The page that answers "why is VaR this number?" for one symbol, model and day."""

from ._page import Diagnosis, diagnose
from ._sections import build_up, range_section, tail_halves
from ._subject import filter_windows, load_subject

__all__ = [
    "Diagnosis",
    "build_up",
    "diagnose",
    "filter_windows",
    "load_subject",
    "range_section",
    "tail_halves",
]
