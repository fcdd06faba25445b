"""What the report shows of each book, besides what it shows of any symbol. All is in money."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...data.holdings import CASH, cash_currency
from ...risk.books.explain import BY_BOOK, BY_SIDE, group_of
from ...store import Store
from ...store.book_analysis import PartContribution, symbol_groups
from ...store.queries import books as queries
from ...store.queries.books import HoldingRisk
from ..summary import BookSummary

_MOST_LINES = 8
_MOST_GROUPINGS = 3


class _Group(NamedTuple):
    grouping: str
    name: str
    var: float
    es: float | None
    alone: float | None = None


def book_panels(store: Store, books: Mapping[str, BookSummary]) -> dict[str, dict[str, Any]]:
    """Return each book's values, limits, stress, and what explains its VaR and its last loss."""
    losses, moves, parts = (defaultdict[Any, list[Any]](list) for _ in range(3))
    for loss in queries.newest_losses(store):
        losses[loss.book].append(loss)
    for move in queries.contribution_changes(store):
        moves[move.book, move.level].append(move)
    for part in queries.part_contributions(store):
        parts[part.book, part.level].append(part)
    groupings = symbol_groups(store)
    return {
        name: (book.day._asdict() if book.day else {})
        | {
            "limits": [each._asdict() | {"exceeded": each.exceeded} for each in book.limits],
            "parts": {str(level): _largest(own, "var", "es") for level, own in book.parts.items()},
            "changes": {str(level): change._asdict() for level, change in book.changes.items()},
            "stress": [each._asdict() for each in book.stress],
            "losses": _largest(losses[name], "loss", "from_prices", "from_rates"),
            "moves": {str(it): _largest(moves[name, it], "before", "now") for it in book.parts},
            "groups": {
                str(level): _groupings(own, parts[name, level], groupings)
                for level, own in book.parts.items()
            },
        }
        for name, book in books.items()
    }


def _largest(rows: Sequence[Any], *figures: str) -> list[dict[str, Any]]:
    """Keep the first rows and add up the others, so that what is shown still makes the total."""
    if len(rows) <= _MOST_LINES + 1:
        return [row._asdict() for row in rows]
    shown, rest = rows[:_MOST_LINES], rows[_MOST_LINES:]
    others = {name: _total([getattr(row, name) for row in rest]) for name in figures}
    return [*(row._asdict() for row in shown), others | {"others": len(rest)}]


def _total(figures: Sequence[Any]) -> float | None:
    return None if None in figures else sum(figures)


def _groupings(
    held: Sequence[HoldingRisk],
    parts: Sequence[PartContribution],
    groupings: Mapping[str, Mapping[str, str]],
) -> list[tuple[str, list[dict[str, Any]]]]:
    """Return a book's parts, the groupings that divide it into the fewest groups, and its sides."""

    def grouped(grouping: str) -> list[_Group]:
        members = defaultdict(list)
        for each in (each for each in held if each.var or each.es):
            is_cash = each.unit is None and bool(cash_currency(each.symbol, CASH))
            name = group_of(groupings, grouping, each.symbol, each.value or 0.0, is_cash)
            members[name].append(each)
        return [
            _Group(grouping, name, sum(it.var for it in own), _total([it.es for it in own]))
            for name, own in members.items()
        ]

    found = [
        [_Group(BY_BOOK, *each[3:]) for each in parts],
        *sorted(map(grouped, groupings), key=len),
        grouped(BY_SIDE),
    ]
    return [
        (own[0].grouping, _largest(sorted(own, key=lambda it: -abs(it.var)), "var", "es"))
        for own in found
        if len(own) > 1
    ][:_MOST_GROUPINGS]
