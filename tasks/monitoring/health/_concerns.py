"""What can be wrong, and how it is put into words."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

STALE_PRICES = "stale prices"
LIMIT_EXCEEDED = "limit exceeded"
PRICE_FAULTS = ("bad price", "suspect price", "frozen price")
STANDING_IN = "stand-in"
_NAMES_LISTED = 5
_LINES_PER_STATE = 10


class Concern(NamedTuple):
    """Something that a user should know, about one symbol or (None) the whole workspace.

    An urgent one must be acted on, and its message names the remedy. Any other is a caveat.
    """

    symbol: str | None
    state: str
    message: str
    urgent: bool = True
    outdates: bool = False  # whether the newest stored forecast is no longer tomorrow's


class SymbolHealth(NamedTuple):
    """One symbol under its leading model. `state` and `detail` are its gravest concern's."""

    symbol: str
    prices: int
    last_price: date | None  # None for a book that could not be valued on any day
    last_forecast: date | None
    state: str
    detail: str | None
    model: str


def as_failures(concerns: Iterable[Concern]) -> dict[str, str]:
    """Return each symbol's first concern, as a run records a failure."""
    failures: dict[str, str] = {}
    for concern in concerns:
        failures.setdefault(str(concern.symbol), f"{concern.state}: {concern.message}")
    return failures


def summarised(concerns: Iterable[Concern]) -> list[str]:
    """Return a line for each message, naming the symbols that share it."""
    states: dict[str, dict[str, list[str]]] = {}
    for symbol, state, message, *_ in concerns:
        states.setdefault(state, {}).setdefault(message, []).extend([symbol] if symbol else [])
    lines = []
    for state, messages in states.items():
        for message, names in list(messages.items())[:_LINES_PER_STATE]:
            more = f" and {len(names) - _NAMES_LISTED} more" if names[_NAMES_LISTED:] else ""
            subject = f"{state}: {', '.join(names[:_NAMES_LISTED])}{more}: " if names else ""
            lines.append(subject + message)
        if (left := len(messages) - _LINES_PER_STATE) > 0:
            lines.append(f"{state}: {left} more, in the table of `tailwatch status`")
    return lines
