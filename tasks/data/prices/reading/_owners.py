"""Saying whose prices a column holds: by a column of symbols, or by the headings.

A row of dates, units or currencies never gives a name, except that `Date,USD,JPY` is a table of
exchange rates. A lone column with an unknown heading, as in a FRED download, is named by that
heading.
"""

import re

from .....config import ReadOptions
from .....config.errors import NeedsOptionError
from ...tables import (
    DATE_ROLES,
    PRICE_ROLES,
    SYMBOL_ROLES,
    Role,
    Row,
    Table,
    is_missing,
    is_number,
    role_of,
)

_AFFIXED = (
    re.compile(r"\('(?P<field>[^']+)', '(?P<symbol>[^']+)'\)"),
    re.compile(r"\('(?P<symbol>[^']+)', '(?P<field>[^']+)'\)"),
    re.compile(r"(?i)(?P<symbol>.+?)[ ._:-]+(?P<field>(?:adj[a-z]*[ ._]*)?[a-z]+)"),
    re.compile(r"(?i)(?P<field>(?:adj[a-z]*[ ._]*)?[a-z]+)[ ._:-]+(?P<symbol>.+)"),
)
# Words that qualify a field, and so are not the symbol in "Prev Close" or "Close Bid".
_QUALIFIER = re.compile(r"(?i)prev.*|pre|prior|yesterday.*|adj.*|unadj.*|avg|average|total|net")


def has_price_field(fields: Row) -> bool:
    """Tell whether any heading is a known word for a price."""
    return any(role_of(field) in PRICE_ROLES for field in fields)


def is_numeric(table: Table, column: int) -> bool:
    """Tell whether a column begins with numbers, or with nothing."""
    cells = [row[column] for row in table.sample[:30] if not is_missing(row[column])]
    return sum(map(is_number, cells)) * 2 >= len(cells)


def is_priced(table: Table, column: int) -> bool:
    """Tell whether a column begins with numbers only, not all of them whole."""
    cells = [row[column] for row in table.sample if not is_missing(row[column])]
    return all(map(is_number, cells)) and any(re.search(r"[.,]0*[1-9]", cell) for cell in cells)


def is_ticker(table: Table, column: int) -> bool:
    """Tell a ticker that spells a heading, such as DIA or TIC, by the prices under it."""
    name = table.names[column]
    empty = all(is_missing(row[column]) for row in table.sample)
    return name.isupper() and len(name) <= 4 and (empty or is_priced(table, column))


def find_symbol_column(table: Table, options: ReadOptions) -> int | None:
    """Return the column that says whose row each is, if there is one."""
    if options.symbol_column:
        return table.columns_called(options.symbol_column, "--symbol-column")[0]
    if options.layout in ("single", "wide"):
        return None
    columns = [column for column in range(table.width) if column != table.date_column]
    roles = [role_of(name) for name in table.names]
    for role in SYMBOL_ROLES:
        for column in columns:
            if roles[column] is not role or not any(row[column] for row in table.sample):
                continue
            priced = (
                role is Role.CODE and not has_price_field(table.names) and is_priced(table, column)
            )
            if not (priced or is_ticker(table, column)):
                return column

    # Failing a telling heading, it is the column without which dates would repeat.
    days = [row[table.date_column] for row in table.sample]
    texts = [
        column
        for column in columns
        if column not in table.other_date_columns
        and roles[column] in (Role.LABEL, None)
        and (roles[column] or not is_numeric(table, column))
        and all(row[column] and ":" not in row[column][:3] for row in table.sample)
    ]
    labels = [column for column in texts if roles[column] or not table.header]
    if len(set(days)) < len(days) or options.layout == "long":
        for column in labels:
            if len({(row[column], row[table.date_column]) for row in table.sample}) == len(days):
                return column
    if options.layout == "long":
        raise NeedsOptionError("no column is headed as the symbol. Name it with --symbol-column.")
    return labels[0] if not table.header and len(labels) == 1 else None


def fields_and_owners(table: Table, candidates: list[int]) -> tuple[Row, Row]:
    """Return each column's field, such as Close, and the symbol that the headings give it."""
    names = table.names
    # A spreadsheet pads its rows with empty columns.
    candidates = [column for column in candidates if any(row[column] for row in table.header)]
    for row in reversed(table.header):
        if row is not names and _names_symbols(row, table, candidates):
            owners, current, priced = [], "", set(candidates)
            for column, cell in enumerate(row):
                # A merged cell heads every column up to the next one.
                current = cell or current if column in priced else current
                owners.append(current)
            if has_price_field(names) or len({names[c] for c in candidates}) < len(candidates):
                return names, owners
    if not has_price_field(names):
        for pattern in _AFFIXED:
            parts = [_field_and_symbol(pattern, name) for name in names]
            fields = [field for field, _ in parts]
            known = sum(bool(fields[column]) for column in candidates)
            if has_price_field(fields) and known * 2 > len(candidates):
                return fields, [symbol for _, symbol in parts]
    return names, [""] * table.width


def _field_and_symbol(pattern: re.Pattern[str], name: str) -> tuple[str, str]:
    found = pattern.fullmatch(name)
    if not found or role_of(name) or role_of(found["symbol"]):
        return "", ""
    if role_of(found["field"]) is None or _QUALIFIER.fullmatch(found["symbol"]):
        return "", ""
    return found["field"], found["symbol"]


def _names_symbols(row: Row, table: Table, candidates: list[int]) -> bool:
    cells = [row[column] for column in candidates if row[column]]
    label = row[table.date_column]
    if not cells or sum(role_of(cell) is not None for cell in cells) * 2 > len(cells):
        return False
    if role_of(label) in SYMBOL_ROLES:
        return True
    fields = [table.names[column] for column in candidates]
    if len(set(fields)) < len(fields):
        return not label or role_of(label) in (*DATE_ROLES, Role.LABEL) or len(set(cells)) > 1
    return not label and len(cells) == len(candidates) and len(set(cells)) == 1
