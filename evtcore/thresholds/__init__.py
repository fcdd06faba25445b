"""Threshold rules: where the tail of a sample begins.

A rule runs from scratch in every window, and chooses k. The threshold is the (k+1)-th largest
value, and values tied with it are left out.

The four stop rules fit the MLE at `candidates` thresholds, evenly spaced in k from
`lowest_quantile` up to the threshold that leaves `min_k` values. They take the Anderson-Darling
p-value p_i of each, lowest threshold first, and choose the first that they do not reject.
"""

from .._threshold_rules import THRESHOLD_RULES, TailCount, choose_thresholds
from . import _rules, _stop_rules  # noqa: F401 - importing them fills the registry
from ._stop_rules import (
    STOP_RULES as STOP_RULES,
    examine_candidate as examine_candidate,
    usable_counts as usable_counts,
)

__all__ = ["THRESHOLD_RULES", "TailCount", "choose_thresholds"]
