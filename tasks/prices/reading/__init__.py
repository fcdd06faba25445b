"""From a table to each symbol's daily series: which columns, which symbols, and which rows."""

from ._read import read_prices
from ._reading import NoValuesError, Reading

__all__ = ["NoValuesError", "Reading", "read_prices"]
