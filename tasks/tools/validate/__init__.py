"""Backtesting forecasts that were made elsewhere, straight from a file."""

from ._page import write_validation_report
from ._validate import Validation, validate_files
from ._verdicts import ExceptionDay

__all__ = ["ExceptionDay", "Validation", "validate_files", "write_validation_report"]
