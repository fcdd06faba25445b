"""Taking symbols out of the current tables, and keeping their history."""

from collections import Counter
from collections.abc import Sequence

from .archive import archive
from .bulk import delete, transposed
from .database import Store
from .horizons import archive_horizons
from .journal import ALL_HISTORY, note_changes, settle_causes

_CHOSEN = "symbol IN (SELECT unnest($symbols))"
# What is worked out from a symbol's forecasts.
_DERIVED = (
    "_fit_spans",
    "_newest_forecasts",
    "backtests",
    "_rolling_hits",
    "_progress",
)


def archive_all_forecasts(store: Store, run_id: int, symbols: Sequence[str], reason: str) -> int:
    """Move all forecasts of some symbols to the history, drop their verdicts, and count them."""
    if not symbols:
        return 0
    keys = transposed(["symbol"], zip(set(symbols)))
    with store.transaction():
        archive(store, "fits", keys, run_id, reason)
        moved = archive(store, "forecasts", keys, run_id, reason)
        for table in _DERIVED:
            delete(store, table, keys)
        note_changes(store, "forecasts", dict.fromkeys(symbols, ALL_HISTORY))
        archive_horizons(store, run_id, keys, reason)
    return moved


def remove_from_store(store: Store, run_id: int, symbols: Sequence[str]) -> Counter[str]:
    """Remove symbols, and return how many prices, losses and forecasts went to the history."""
    keys, counts = transposed(["symbol"], zip(set(symbols))), Counter[str]()
    # Private tables hold only the state of work in hand. The journal's numbers must never recur.
    private = store.rows(
        "SELECT table_name FROM duckdb_tables() JOIN duckdb_columns() "
        "USING (table_oid, table_name) "
        "WHERE starts_with(table_name, '_') AND column_name = 'symbol' AND NOT temporary "
        "AND table_name <> '_changes'"
    )
    with store.transaction():
        for table in ("prices", "unusable_prices", "losses"):
            noun = table.removeprefix("unusable_")
            counts[f"{noun} removed"] += archive(store, table, keys, run_id, "removed")
        counts["forecasts removed"] = archive_all_forecasts(store, run_id, symbols, "removed")
        note_changes(store, "prices", dict.fromkeys(symbols, ALL_HISTORY))
        settle_causes(store, symbols)
        for table in ("series", "positions", *(name for (name,) in private)):
            delete(store, table, keys)
        store.execute(
            "DELETE FROM _price_marks WHERE scope <> 'fetched' "
            "AND name IN (SELECT unnest($symbols))",
            {"symbols": list(symbols)},
        )
        store.execute(
            "UPDATE data_issues SET resolved_run_id = $run_id "
            f"WHERE resolved_run_id IS NULL AND {_CHOSEN}",
            {"symbols": list(symbols), "run_id": run_id},
        )
    return +counts
