"""Telling the rows that name a table's columns from those that only describe them."""

import re
from itertools import filterfalse
from typing import NamedTuple

from ._cells import is_number
from ._dates import split_stamp
from ._rows import Row
from ._words import DATE_ROLES, PRICE_ROLES, SYMBOL_ROLES, Role, gist, plain, role_of

_CODES = (
    "USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|CNY|CNH|HKD|SGD|TWD|KRW|INR|IDR|MYR|THB|BRL|MXN|ZAR|"
    "SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|ILS"
)
_UNIT = re.compile(
    r"(?i)\W*|[(\[].*[)\]]|n/?a|units?|points?|pts|shares|index|number|bps?|basis points|"
    r"(?:in )?(?:%|per ?cent|prozent)(?:[\W_].*)?|index\W+\d{4}.*|"
    rf"(?:in )?(?:{_CODES}|[a-z]{{0,3}}[$€£¥]|(?:us )?dollars?|euros?|cents|pence|yen)"
    r"(?: per .*|/(?:bbl|barrel|oz|t|mt|tonne|kg|lb|mwh|mmbtu|share))?"
)
# What the first cell of a row says when the others are no names.
_DESCRIBING = re.compile(
    r"(?:units?|unitofmeasure|unitmultiplier|multiplier|currency|currencycode|curr|ccy|crncy|"
    r"einheit|wahrung|unite|devise|unidad|moneda|moeda|unidade|valuta|单位|単位|валюта|"
    r"frequency|frequenz|frequence|frecuencia|type|source|quelle|fuente|fonte|dimension|decimals|"
    r"dezimalstellen|comments?|kommentar|notes?|sector|country|exchange|timezone|stand|standvom|"
    r"(?:last|publication|release|download|start|end|base)(?:date|time|updated?)|"
    r"updated|published|downloaded|retrieved|created|generated)(?:at|on)?"
)
_MOST_HEADING_ROWS = 8


def is_unit(cell: str) -> bool:
    """Tell whether a cell is a unit or a currency, such as `Points`, `%`, `U$` or `EUR`."""
    return _UNIT.fullmatch(cell) is not None


def is_currency_code(cell: str) -> bool:
    """Tell whether a cell is the code of a major currency, which may also name its rate."""
    return re.fullmatch(_CODES, cell) is not None


def is_date(cell: str) -> bool:
    """Tell whether a heading is a date, or a date with a time and a word or two."""
    if is_number(cell):
        return False
    timed = re.search(r"\d:\d\d", cell) and any(map(split_stamp, cell.split()))
    return bool(timed or split_stamp(cell))


class Headings(NamedTuple):
    """The rows above a table's data, by what they say of its columns."""

    header: list[Row]  # names and fields
    metadata: list[Row]  # dates, units, currencies and the like, which name nothing
    remarks: list[Row]  # titles and descriptions, where other rows hold the names


def split_headings(rows: list[Row], date_column: int) -> Headings:
    """Sort the rows above the data. A row's label is its cell in the date column."""

    def cells(row: Row) -> Row:
        return [cell for column, cell in enumerate(row) if cell and column != date_column]

    def is_naming(row: Row) -> bool:
        label = row[date_column]
        known = any(map(role_of, [label, *cells(row)]))
        return not label or known or plain(label).endswith(("id", "key", "code", "identifier"))

    def is_worded(row: Row) -> bool:
        return all(re.search(r" [a-z]", cell) and not role_of(cell) for cell in cells(row))

    def are_rates(row: Row) -> bool:
        said = cells(row)
        return len(said) == len(set(said)) > 1 and all(map(is_currency_code, said))

    def describes(row: Row) -> bool:
        label, said = row[date_column], cells(row)
        if not said or role_of(label) in SYMBOL_ROLES:
            return False
        if role_of(label) in DATE_ROLES:
            return all(is_unit(cell) or is_date(cell) for cell in said) and named_elsewhere(row)
        if _DESCRIBING.fullmatch(gist(label)):
            return not any(role_of(cell) in (Role.ADJUSTED, Role.CLOSE) for cell in said)
        signs = any(re.fullmatch(r"[A-Z]{0,3}[$€£¥%]", cell) for cell in said)
        # Beside U$, a letter or two is a currency as well.
        return all(is_unit(cell) or is_date(cell) or (signs and len(cell) < 3) for cell in said)

    def named_elsewhere(row: Row) -> bool:
        """Tell `Date,USD,EUR` under two tickers from a table of exchange rates."""
        return any(
            len(names := set(cells(other))) == len(cells(row))
            and not any(role_of(name) in PRICE_ROLES for name in names)
            and not (
                are_rates(row)
                and any(" " in name for name in names)
                and role_of(other[date_column]) not in SYMBOL_ROLES
            )
            for other in rows
            if role_of(other[date_column]) not in DATE_ROLES and not describes(other)
        )

    # With nothing else to go by, distinct currencies are the names of their rates.
    if len(rows) == 1 and are_rates(rows[0]) and not plain(rows[0][date_column]).startswith("unit"):
        return Headings(rows, [], [])
    header, metadata = [], []
    for row in rows:
        if not describes(row):
            header.append(row)
            continue
        metadata.append(row)
        if role_of(row[date_column]) in DATE_ROLES:
            header.append([cell * (column == date_column) for column, cell in enumerate(row)])
    naming, labelled = list(filter(is_naming, header)), list(filterfalse(is_naming, header))
    if metadata and len(labelled) + len(metadata) >= 3 and any(map(cells, naming)):
        # Among rows of metadata, a row with a label of its own is more of the same, and so is
        # a row of words under a row of codes.
        worded = [row for row in naming if not row[date_column] and is_worded(row)]
        if any(
            cells(row) and not any(map(role_of, cells(row))) for row in naming if row not in worded
        ):
            naming, labelled = [row for row in naming if row not in worded], labelled + worded
        return Headings(naming[-_MOST_HEADING_ROWS:], metadata, labelled)
    return Headings(header[-_MOST_HEADING_ROWS:], metadata, [])
