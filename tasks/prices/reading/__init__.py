"""One reader for price files, in stages that also work on any other table with dates.

with naming(str(path)):
    table = open_table(path)                                   # decode, find the table
    [loss] = columns_called("loss", table.header, table.width, "--loss-column")
    cells = table.read([table.date_column], [loss])
    dates = parse_dates(cells.text[0], cells.lines)            # NaT on footer rows
    losses = parse_numbers(cells.numbers, cells.lines, "auto", table.decimal_elsewhere)
"""

from ._dates import parse_dates
from ._numbers import parse_numbers
from ._open import NoRowsError, naming, open_table
from ._read import NoValuesError, Reading, read_prices
from ._table import Table, columns_called

__all__ = [
    "NoRowsError",
    "NoValuesError",
    "Reading",
    "Table",
    "columns_called",
    "naming",
    "open_table",
    "parse_dates",
    "parse_numbers",
    "read_prices",
]
