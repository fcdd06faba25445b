"""Forecasts that were made elsewhere, with their P&L: read a file, then check whole histories."""

from ._checks import prepare_series
from ._headings import ACTUAL, HYPOTHETICAL, OUTCOMES, THEORETICAL
from ._reading import SuppliedFile, read_supplied
from ._series import DeskSeries

__all__ = [
    "ACTUAL",
    "HYPOTHETICAL",
    "OUTCOMES",
    "THEORETICAL",
    "DeskSeries",
    "SuppliedFile",
    "prepare_series",
    "read_supplied",
]
