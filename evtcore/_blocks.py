"""What passes between filters, threshold rules and tail estimators for a run of days."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._compile import Floats


class Status(IntEnum):
    """How a fit ended, from best to worst."""

    OK = 0
    FLAGGED = 1  # the configured method gave the forecast, with a caveat
    FALLBACK = 2  # another method stood in for the configured one
    FAILED = 3  # no forecast


@dataclass(frozen=True)
class Choice:
    """A registered method's name with all of its options. Hashable, so results can be shared."""

    name: str
    items: tuple[tuple[str, Any], ...] = ()
    revision: int = 1

    @classmethod
    def of(cls, name: str, options: Mapping[str, Any], revision: int = 1) -> "Choice":
        """Build a choice from resolved options."""
        return cls(name, tuple(options.items()), revision)

    @property
    def options(self) -> dict[str, Any]:
        """The options as keyword arguments."""
        return dict(self.items)


@dataclass
class Notes:
    """The status of each day's fit and, where it is not OK, why."""

    status: NDArray[np.int8]
    reasons: dict[int, str] = field(default_factory=dict)

    @classmethod
    def clean(cls, days: int) -> "Notes":
        """Start with every day OK."""
        return cls(np.zeros(days, dtype=np.int8))

    def add(self, day: int, status: Status, reason: str) -> None:
        """Record a reason. A day keeps its worst status and each distinct reason."""
        self.status[day] = max(self.status[day], status)
        earlier = self.reasons.get(day)
        if earlier is None:
            self.reasons[day] = reason
        elif reason not in earlier:
            self.reasons[day] = f"{earlier}; {reason}"

    def absorb(self, other: "Notes") -> None:
        """Add the notes of another step on the same days."""
        for day, reason in other.reasons.items():
            self.add(day, Status(other.status[day]), reason)


@dataclass
class ResidualBlock:
    """One window of finite standardised losses per day. Windows may differ in length.

    `shared` caches work that several estimators need, such as a threshold choice.
    """

    in_time_order: list[Floats]
    ascending: list[Floats]
    shared: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, windows: list[Floats]) -> "ResidualBlock":
        """Sort each window once."""
        return cls(windows, [np.sort(window) for window in windows])

    def __len__(self) -> int:
        return len(self.ascending)


@dataclass
class TailBlock:
    """A tail estimator's results in residual units; NaN where it has none.

    `var`, `es` and `shape` are (days, levels), with levels ascending. `shape` is the shape of
    the generalised Pareto law that the loss follows beyond that level's VaR. `es` is NaN when
    the tail has no mean. The rest are (days,), at the highest level where they depend on it.
    """

    var: Floats
    es: Floats
    shape: Floats
    threshold: Floats
    k: Floats
    xi: Floats
    sigma: Floats
    notes: Notes

    @classmethod
    def empty(cls, days: int, levels: int) -> "TailBlock":
        """Start with every number missing and every day OK."""
        var, es, shape = np.full((3, days, levels), np.nan)
        threshold, k, xi, sigma = np.full((4, days), np.nan)
        return cls(var, es, shape, threshold, k, xi, sigma, Notes.clean(days))
