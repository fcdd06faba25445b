"""Threshold rules: where the tail of a sample begins."""

from . import _fixed, _paths, _stop_rules  # noqa: F401
from ._rules import THRESHOLD_RULES, TailCount, choose_thresholds

__all__ = ["THRESHOLD_RULES", "TailCount", "choose_thresholds"]
