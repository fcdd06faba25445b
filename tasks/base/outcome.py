"""What a step did, as plain data."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Outcome:
    """Counts, notes and failures. `failures` maps a source, file, symbol or step to the cause.

    `tracebacks` holds those of unexpected errors, for the log.
    """

    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    tracebacks: list[str] = field(default_factory=list)

    @property
    def counted(self) -> str:
        """The counts that are not zero, in words."""
        return "; ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in self.counts.items() if n)

    @property
    def causes(self) -> str:
        """The failures on one line."""
        # Many causes end in a full stop, and some in none.
        named = (f"{name}: {cause}" for name, cause in self.failures.items())
        return "; ".join(each.removesuffix(".") for each in named)

    def include(self, other: "Outcome") -> None:
        """Add another step's outcome to this one. A name keeps its first cause, the root one."""
        for name, cause in other.failures.items():
            self.failures.setdefault(name, cause)
        self.notes = list(dict.fromkeys([*self.notes, *other.notes]))
        self.counts.update(other.counts)
        self.tracebacks = list(dict.fromkeys([*self.tracebacks, *other.tracebacks]))
