"""Forecasts that were made elsewhere, with their P&L: read a file, then check whole histories."""

from ._checks import prepare_series
from ._extract import holds_forecasts
from ._headings import ACTUAL, HYPOTHETICAL, OUTCOMES, THEORETICAL
from ._reading import SuppliedFile, read_supplied
from ._series import ZONES, DeskSeries, join_series, zone_level

__all__ = [
    "ACTUAL",
    "HYPOTHETICAL",
    "OUTCOMES",
    "THEORETICAL",
    "ZONES",
    "DeskSeries",
    "SuppliedFile",
    "holds_forecasts",
    "join_series",
    "prepare_series",
    "read_supplied",
    "zone_level",
]
