"""Threshold rules: where the tail of a sample begins."""

from .._threshold_rules import THRESHOLD_RULES, TailCount, choose_thresholds
from . import _fixed, _paths, _stop_rules  # noqa: F401
from ._stop_rules import (
    STOP_RULES as STOP_RULES,
    examine_candidate as examine_candidate,
    usable_counts as usable_counts,
)

__all__ = ["THRESHOLD_RULES", "TailCount", "choose_thresholds"]
