"""What a step did and what it found, as plain data."""

import datetime
from collections import Counter
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum


class Severity(IntEnum):
    """How much an issue matters."""

    INFO = 0  # worth knowing, and no doubt about any figure
    WARNING = 1  # the figures stand, with a caveat
    URGENT = 2  # someone must act, and the message names the remedy


@dataclass(frozen=True)
class Issue:
    """Something that a user should know. Programs read `code`, and only people read `message`.

    It concerns one symbol or (None) the whole workspace, on the days from `date` to `last_date`.
    `days` counts the trading days among those, `share` is the part of a book that it touches, and
    `origin` is the file or source that it came from. A `remedy` follows the message in a
    workspace, and is kept apart where the notebook shows the message too.
    """

    code: str
    message: str
    symbol: str | None = None
    date: datetime.date | None = None
    _: KW_ONLY
    severity: Severity = Severity.INFO
    last_date: datetime.date | None = None
    days: int | None = None
    share: float | None = None
    origin: str | None = None
    remedy: str | None = None

    @property
    def urgent(self) -> bool:
        """Whether someone must act on it."""
        return self.severity is Severity.URGENT


@dataclass
class Outcome:
    """Counts, issues and failures. `failures` maps a source, file, symbol or step to the cause.

    `failure_codes` has the code of each failure that came from an issue. `tracebacks` holds those
    of unexpected errors, for the log.
    """

    failures: dict[str, str] = field(default_factory=dict)
    issues: list[Issue] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    tracebacks: list[str] = field(default_factory=list)
    failure_codes: dict[str, str] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """The messages of the issues."""
        return list(dict.fromkeys(issue.message for issue in self.issues))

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

    def note(self, code: str, messages: Iterable[str]) -> None:
        """Add issues of one kind that need no action."""
        self.issues += [Issue(code, message) for message in messages]

    def fail(self, issue: Issue) -> None:
        """Record an issue as the failure of its symbol, unless that has failed already."""
        name = str(issue.symbol)
        cause = f"{issue.code}: {issue.message}"
        self.include(Outcome({name: cause}, failure_codes={name: issue.code}))

    def include(self, other: "Outcome") -> None:
        """Add another step's outcome to this one. A name keeps its first cause, the root one."""
        for name, cause in other.failures.items():
            if name not in self.failures:
                self.failures[name] = cause
                if name in other.failure_codes:
                    self.failure_codes[name] = other.failure_codes[name]
        if other.issues:
            self.issues = list(dict.fromkeys([*self.issues, *other.issues]))
        self.counts.update(other.counts)
        self.tracebacks = list(dict.fromkeys([*self.tracebacks, *other.tracebacks]))
