"""Diagnostics: whether a filter, a threshold and a fitted tail suit the data."""

from ._curves import hill_curve, mean_excess_curve, qq_curve, zipf_curve
from ._goodness_of_fit import GoodnessOfFit, goodness_of_fit
from ._intervals import RiskInterval, risk_intervals
from ._ladder import ThresholdLadder, threshold_ladder
from ._series import additive_outliers, arch_lm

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
