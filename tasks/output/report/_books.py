"""What the report shows of each book, besides what it shows of any symbol."""

from typing import Any

from ...store import Store
from ...store.queries import books as briefing, history as queries

_MOST_HOLDINGS = 8
_SCENARIO = ("scenario", "loss", "level", "var", "es", "note")


def book_panels(store: Store) -> dict[str, dict[str, Any]]:
    """Return each book's values, limits, contributions, change in VaR and stress, in money.

    A book that could not be valued on any day has no currency and no values.
    """
    days = briefing.newest_book_days(store)
    panels: dict[str, dict[str, Any]] = {
        book: {"limits": [], "parts": {}, "changes": {}, "stress": []}
        for book in {*queries.book_names(store), *days}
    }
    for book, day in days.items():
        panels[book].update(
            currency=day.currency,
            holdingsDate=day.holdings_date.isoformat(),
            net=day.net_value,
            gross=day.gross_value,
            proxied=day.proxied_share,
            carried=day.carried_share,
            note=day.note,
        )
    for limit in briefing.current_limits(store):
        facts = limit._asdict() | {"as_of": limit.as_of.isoformat(), "passed": limit.exceeded}
        panels[limit.book]["limits"].append(facts)
    for part in briefing.contributions(store):
        panels[part.book]["parts"].setdefault(str(part.level), []).append(part._asdict())
    for book, _, level, previous, markets, trades in briefing.var_changes(store):
        change = {"previous": previous, "markets": markets, "trades": trades}
        panels[book]["changes"][str(level)] = change
    for each in briefing.stress(store):
        days = {"first": each.first_date.isoformat(), "last": each.last_date.isoformat()}
        panels[each.book]["stress"].append({key: getattr(each, key) for key in _SCENARIO} | days)
    for panel in panels.values():
        panel["parts"] = {level: _largest(parts) for level, parts in panel["parts"].items()}
    return panels


def _largest(parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Keep the first parts and add up the others, so that what is shown still makes the total."""
    if len(parts) <= _MOST_HOLDINGS + 1:
        return parts
    rest = parts[_MOST_HOLDINGS:]
    es = [part["es"] for part in rest]
    others = {
        "others": len(rest),
        "var": sum(part["var"] for part in rest),
        "es": None if None in es else sum(es),
    }
    return [*parts[:_MOST_HOLDINGS], others]
