"""From a table to each symbol's daily series: which columns, which symbols, and which rows."""

from ._read import NoValuesError, Reading, read_prices

__all__ = ["NoValuesError", "Reading", "read_prices"]
