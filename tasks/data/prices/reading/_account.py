"""The choices that a reading made, in words for the summary."""

from collections.abc import Mapping

from ...tables import DATE_ROLES, Dates, Numbers, Table, is_missing, is_number, listed, role_of
from ._columns import Columns
from ._rows import Group

_MOST_NAMED = 200


def facts_of(
    table: Table, columns: Columns, dates: Dates, numbers: Numbers, groups: Mapping[str, Group]
) -> dict[str, str]:
    """Name the columns that were used, and every column of numbers that was not."""
    headings = [row[table.date_column] for row in table.header]
    date_heading = next(
        (name for name in headings if role_of(name) in DATE_ROLES), table.label(table.date_column)
    )
    places = sorted({group.place for group in groups.values()}) or [0]
    closes = [columns.values[place] for place in places]
    facts = {
        **table.facts,
        "dates": f"{date_heading} ({dates.format})",
        "prices": columns.heading
        or (table.label(closes[0]) if len(closes) == 1 else "each column"),
    }
    if columns.symbol_column is not None:
        facts["symbols"] = table.label(columns.symbol_column)
    bars = [each for place in places if (each := columns.bars[place])]
    used = {
        table.date_column,
        columns.symbol_column,
        *closes,
        *(c for each in bars for c in each[:3]),
    }
    if bars:
        first = bars[0]
        facts["bars"] = ", ".join(columns.label(table, c) for c in first[:3] if c is not None)
        if first.close is not None and first.close not in closes:
            facts["bars"] += f" (scaled from {columns.label(table, first.close)})"
    if numbers.decimal:
        facts["decimal mark"] = {".": "point", ",": "comma"}[numbers.decimal]
    symbols = dict(zip(columns.values, columns.symbols, strict=True))
    left_out = [
        symbols.get(column) or table.label(column)
        for column in range(table.width)
        if column not in used
        and column not in table.other_date_columns
        and _may_hold_numbers(table, column)
    ]
    if left_out:
        facts["left out"] = listed(list(dict.fromkeys(left_out)), _MOST_NAMED)
    return facts


def _may_hold_numbers(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.sample]
    # A column that is empty in the first rows may begin later.
    later = (
        table.names[column] and table.most_rows > len(cells) + 40 and all(map(is_missing, cells))
    )
    return bool(later) or any(is_number(cell.rstrip("KMB")) for cell in cells)
