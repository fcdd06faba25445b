"""Telling the rows that name a table's columns from those that only describe them."""

import re

from ._numbers import is_number
from ._rows import Row
from ._stamps import split_stamp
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


def split_metadata(rows: list[Row], date_column: int) -> tuple[list[Row], list[Row]]:
    """Return the rows of headings, and the rows of dates, units, currencies and the like."""

    def cells(row: Row) -> Row:
        return [cell for column, cell in enumerate(row) if cell and column != date_column]

    def is_proper(row: Row) -> bool:
        label = row[date_column]
        return not label or role_of(label) is not None or plain(label).endswith(("id", "key"))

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
        said, rates = cells(row), are_rates(row)
        return any(
            len(names := set(cells(other))) == len(said)
            and not any(role_of(name) in PRICE_ROLES for name in names)
            and not (
                rates
                and any(" " in name for name in names)
                and role_of(other[date_column]) not in SYMBOL_ROLES
            )
            for other in rows
            if role_of(other[date_column]) not in DATE_ROLES and not describes(other)
        )

    def are_rates(row: Row) -> bool:
        said = cells(row)
        return len(said) == len(set(said)) > 1 and all(map(is_currency_code, said))

    # With nothing else to go by, distinct currencies are the names of their rates.
    if len(rows) == 1 and are_rates(rows[0]) and not plain(rows[0][date_column]).startswith("unit"):
        return rows, []
    headings, metadata = [], []
    for row in rows:
        if not describes(row):
            headings.append(row)
            continue
        metadata.append(row)
        if role_of(row[date_column]) in DATE_ROLES:
            headings.append([cell * (column == date_column) for column, cell in enumerate(row)])
    near = [row for row in headings if row not in rows[:-_MOST_HEADING_ROWS]]
    if any(is_proper(row) and cells(row) for row in near) and len(headings) < 4:
        return near, metadata
    labelled = [r for r in headings if not (is_proper(r) or any(map(role_of, cells(r))))]
    proper = [row for row in headings if row not in labelled]
    if metadata and len(labelled) + len(metadata) >= 3 and any(map(cells, proper)):
        # Among rows of metadata, a row with a label of its own is more of the same.
        kept = [row for row in proper if row in near]
        return kept if any(map(cells, kept)) else proper, metadata + labelled
    return near, metadata
