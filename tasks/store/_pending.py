"""Symbols whose losses have changed since their forecasts were last planned, and why."""

from collections.abc import Collection, Mapping

from ._bulk import insert
from ._database import Store

PRICES_CHANGED, PORTFOLIO_CHANGED = "prices changed", "portfolio changed"


def pending_causes(store: Store) -> dict[str, str]:
    """Return the reason of each such symbol."""
    return dict(store.rows("SELECT symbol, because FROM _pending_causes"))


def add_pending_causes(store: Store, causes: Mapping[str, str]) -> None:
    """Note such reasons, in place of earlier ones."""
    clear_pending_causes(store, causes)
    insert(store, "_pending_causes", {"symbol": list(causes), "because": list(causes.values())})


def clear_pending_causes(store: Store, symbols: Collection[str]) -> None:
    """Forget the reasons of symbols whose stale forecasts have been retired."""
    if settled := list(pending_causes(store).keys() & set(symbols)):
        store.execute("DELETE FROM _pending_causes WHERE symbol IN (SELECT unnest(?))", [settled])
