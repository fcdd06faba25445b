"""Backtesting forecasts that were made elsewhere, straight from a file."""

from ._validate import Validation, validate_file

__all__ = ["Validation", "validate_file"]
