"""One reader for any table with dates, whatever its format and dialect.

with naming(str(path)):
    table = open_table(path)                                   # decode, find the table
    [loss] = columns_called("loss", table.header, table.width, "--loss-column")
    cells = table.read([table.date_column], [loss])
    dates = parse_dates(cells.text[0], cells.lines)            # NaT on footer rows
    losses = parse_numbers(cells.numbers, cells.lines, "auto", table.decimal_elsewhere)
"""

from ._dates import Dates, distinct, parse_dates
from ._numbers import Numbers, is_missing, is_number, parse_numbers, unwrap
from ._open import NoRowsError, naming, open_table, refuse_if_too_large
from ._relation import scratch_connection
from ._rows import Row
from ._table import Cells, Table, columns_called, listed
from ._words import DATE_ROLES, PRICE_ROLES, SYMBOL_ROLES, Role, plain, role_of

__all__ = [
    "DATE_ROLES",
    "PRICE_ROLES",
    "SYMBOL_ROLES",
    "Cells",
    "Dates",
    "NoRowsError",
    "Numbers",
    "Role",
    "Row",
    "Table",
    "columns_called",
    "distinct",
    "is_missing",
    "is_number",
    "listed",
    "naming",
    "open_table",
    "parse_dates",
    "parse_numbers",
    "plain",
    "refuse_if_too_large",
    "role_of",
    "scratch_connection",
    "unwrap",
]
