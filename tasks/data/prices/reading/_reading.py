"""What a price file holds, with an account of how it was read."""

from dataclasses import dataclass, field

from .....config.errors import RefusalError
from .._delivery import Delivery, Issue

# The peak of a whole ingest, storing included, per price; benchmarks/ingest.py checks both.
BYTES_PER_CLOSE, BYTES_PER_CLOSE_WITH_BAR = 160, 280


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
