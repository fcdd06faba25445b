"""From a table to each symbol's daily series: which columns, which symbols, and which rows."""

from ._reader import read_prices
from ._reading import BYTES_PER_CLOSE, BYTES_PER_CLOSE_WITH_BAR, NoValuesError, Reading

__all__ = ["BYTES_PER_CLOSE", "BYTES_PER_CLOSE_WITH_BAR", "NoValuesError", "Reading", "read_prices"]
