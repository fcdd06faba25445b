"""Hypothetical shocks: what their names stand for, and what a day's holdings lose under them."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from evtcore import EvtError
from evtcore.books import shock_losses

from ....config import RefusalError, Settings, Shock
from ...data.books.valuation import ValuedBook
from ...data.holdings import with_instruments
from ...data.tables import listed
from ...store import Store
from ...store.book_analysis import Scenario, symbol_groups
from ...store.prices import Series, load_series

_ASSUMED = {
    "move": "all else moves as it usually does with these",
    "stay": "all else stays where it is",
}
_MOVES_LISTED = 8


class Move(NamedTuple):
    """One entry of a shock: in words, and as the move of one symbol or of each in a group."""

    words: str
    symbols: tuple[str, ...]
    size: float
    is_group: bool = False


class ResolvedShock(NamedTuple):
    """A shock whose names were looked up. `refusal` says why it cannot be applied, if so."""

    name: str
    others: str
    moves: tuple[Move, ...] = ()
    refusal: str | None = None


def resolve_shocks(store: Store, settings: Settings) -> dict[str, list[ResolvedShock]]:
    """Return the shocks of each book."""
    settings = with_instruments(store, settings)
    wanted = any(book.shocks for book in settings.books.values())
    series, groupings = (load_series(store), symbol_groups(store)) if wanted else ({}, {})
    # What has only a proxy can be held, and so be shocked.
    series = {
        name: series[each.proxy] for name, each in settings.symbols.items() if each.proxy in series
    } | series

    def resolved(name: str, shock: Shock) -> ResolvedShock:
        try:
            moves = (_move(*each, settings.fx, series, groupings) for each in shock.moves.items())
            return ResolvedShock(name, shock.others, tuple(moves))
        except RefusalError as refusal:
            return ResolvedShock(name, shock.others, refusal=str(refusal))

    return {
        name: [resolved(*each) for each in book.shocks.items()]
        for name, book in settings.books.items()
    }


def shocked_symbols(shocks: Collection[ResolvedShock]) -> list[str]:
    """Return every symbol that some shocks may move, which a book's market must have."""
    return sorted({name for shock in shocks for move in shock.moves for name in move.symbols})


def _move(
    name: str,
    size: float,
    pairs: Mapping[str, str],
    series: Mapping[str, Series],
    groupings: Mapping[str, Mapping[str, str]],
) -> Move:
    """Look a name up as a pair of [fx] or its inverse, a symbol, or a group."""
    symbol, inverse = pairs.get(name, name), pairs.get(name[3:] + name[:3])
    if symbol in series and series[symbol].unit != "log":
        return Move(f"{name} {size:+g}", (symbol,), size)
    words = f"{name} {100 * size:+g}%"
    if size < -1 or (size == -1 and (inverse or symbol in pairs.values())):
        raise RefusalError(f"{words} is more than it can fall; write -0.2 for a fall of 20%")
    if symbol in series:
        return Move(words, (symbol,), size)
    if inverse in series:
        return Move(words, (str(inverse),), 1 / (1 + size) - 1)
    found: dict[str, list[str]] = {}
    for grouping, groups in groupings.items():
        for member, group in groups.items():
            spellings = [group, *(f"{grouping}{mark}{group}" for mark in ".:=")]
            priced = member in series and series[member].unit == "log"
            if priced and name.casefold() in map(str.casefold, spellings):
                found.setdefault(f"{grouping}.{group}", []).append(member)
    if len({group.partition(".")[0] for group in found}) > 1:
        raise RefusalError(f"{name} could be {' or '.join(found)}; write one of those")
    if not found:
        raise RefusalError(
            f"{name} is no symbol with prices, pair under [fx] or group of the instruments file; "
            "correct the name, or load its prices"
        )
    return Move(words, tuple(name for own in found.values() for name in own), size, True)


def shock_row(valued: ValuedBook, day: int, shock: ResolvedShock) -> Scenario:
    """Apply a shock to a day's holdings.

    A group moves those of its symbols that are held, or all of them if none is. A symbol's own
    move comes before its group's, and a later group's before an earlier one's.
    """
    as_of, loss, note = valued.book.dates[day].item(), None, shock.refusal
    held = set(valued.names[valued.book.period_of(day).holdings.columns])
    sizes = {
        symbol: move.size
        for move in sorted(shock.moves, key=lambda move: not move.is_group)
        for symbol in sorted(held.intersection(move.symbols)) or move.symbols
    }
    if not note:
        try:
            loss = float(shock_losses(valued.book, day, sizes, shock.others == "move").sum())
            words = listed([move.words for move in shock.moves], _MOVES_LISTED)
            note = f"{words}; {_ASSUMED[shock.others]}"
        except EvtError as error:
            note = str(error)
    return Scenario(
        valued.name, as_of, shock.name, as_of, as_of, loss, note=note, others=shock.others
    )
