"""Threshold rules: where the tail of a sample begins."""

from . import _fixed, _paths, _stop_rules  # noqa: F401
from ._rules import THRESHOLD_RULES, TailCount, choose_thresholds
from ._stop_rules import STOP_RULES as STOP_RULES

__all__ = ["THRESHOLD_RULES", "TailCount", "choose_thresholds"]
