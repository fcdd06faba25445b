"""Seeded Monte Carlo experiments: those of the source papers, and your own."""

from ._experiment import Score, compare_estimators
from ._harness import STUDIES, Figure
from ._parents import CONTAMINATIONS, PARENTS
from ._run import PRICE_SERIES, run_study

__all__ = [
    "CONTAMINATIONS",
    "PARENTS",
    "PRICE_SERIES",
    "STUDIES",
    "Figure",
    "Score",
    "compare_estimators",
    "run_study",
]
