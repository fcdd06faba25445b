"""Diagnostics: whether a filter, a threshold and a fitted tail suit the data."""

from ._fitted_tail import GoodnessOfFit, RiskInterval, goodness_of_fit, risk_intervals
from ._samples import (
    ThresholdLadder,
    additive_outliers,
    arch_lm,
    hill_curve,
    mean_excess_curve,
    qq_curve,
    threshold_ladder,
    zipf_curve,
)

__all__ = [
    "GoodnessOfFit",
    "RiskInterval",
    "ThresholdLadder",
    "additive_outliers",
    "arch_lm",
    "goodness_of_fit",
    "hill_curve",
    "mean_excess_curve",
    "qq_curve",
    "risk_intervals",
    "threshold_ladder",
    "zipf_curve",
]
