"""What a price file holds, with an account in words of how it was read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .....config.errors import RefusalError
from ....base.outcome import Issue
from ...tables import DATE_ROLES, Dates, Numbers, Table, is_missing, is_number, listed, role_of
from .._delivery import Delivery
from ._columns import PriceColumns
from ._series import Group

# The peak of a whole ingest, storing included, per price; benchmarks/ingest.py checks both.
BYTES_PER_CLOSE, BYTES_PER_CLOSE_WITH_BAR = 160, 280
_MOST_NAMED = 200


class NoValuesError(RefusalError):
    """Every value is marked as missing, as in a source's reply for a holiday."""


@dataclass
class Reading:
    """What a file holds. `refused` maps a symbol that cannot be used to the cause."""

    origin: str
    deliveries: list[Delivery] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)  # of rows that reached no delivery
    refused: dict[str, str] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)  # every choice, in words
    rows: dict[str, int] = field(default_factory=dict)  # dated rows per symbol, kept or not
    stray_rows: int = 0  # with a number, but no date or no symbol
    notes: list[str] = field(default_factory=list)  # what the summary must say, a sentence each
    megabytes: float = 0  # of memory that loading it is expected to take

    def include(self, other: "Reading", name: str) -> None:
        """Add the reading of the file `name` in an archive."""
        self.deliveries += other.deliveries
        self.issues += other.issues
        self.refused |= {symbol: f"{name}: {cause}" for symbol, cause in other.refused.items()}
        for symbol, count in other.rows.items():
            self.rows[symbol] = self.rows.get(symbol, 0) + count
        for key, fact in other.facts.items():
            facts = self.facts[key].split(" / ") if key in self.facts else []
            self.facts[key] = " / ".join(dict.fromkeys([*facts, fact]))
        self.stray_rows += other.stray_rows
        self.notes += [f"{name}: {note}" for note in other.notes]
        self.megabytes += other.megabytes


def facts_of(
    table: Table, columns: PriceColumns, dates: Dates, numbers: Numbers, groups: Mapping[str, Group]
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
