"""Taking symbols out of the current tables, and keeping their record."""

from collections import Counter
from collections.abc import Sequence

from .database import Store
from .horizons import withdraw_horizons
from .journal import ALL_HISTORY, note_changes

_CHOSEN = "symbol IN (SELECT unnest($symbols))"
_REMOVED = "$run_id AS replaced_run_id, 'removed' AS reason"
# Each table whose rows go on record, with where they go and as what.
_RECORDS = {
    "prices": ("replaced_prices", f"* EXCLUDE (quoted_close), {_REMOVED}"),
    "unusable_prices": ("replaced_prices", f"*, {_REMOVED}"),
    "losses": ("replaced_losses", f"symbol, date, loss, run_id, {_REMOVED}"),
}
_CURRENT = (*_RECORDS, "series", "positions")
_DERIVED = (
    "_fit_spans",
    "_newest_forecasts",
    "backtests",
    "_backtest_inputs",
    "_rolling_hits",
    "_progress",
)


def withdraw_forecasts(store: Store, run_id: int, symbols: Sequence[str], because: str) -> int:
    """Move all forecasts of some symbols to the record, drop their verdicts, and count them."""
    if not symbols:
        return 0
    chosen, moved = {"symbols": list(symbols)}, {}
    with store.transaction():
        for table in ("forecasts", "fits"):
            moved[table] = store.value(
                f"INSERT INTO replaced_{table} BY NAME SELECT *, $run_id AS replaced_by_run_id, "
                f"$because AS replaced_because FROM {table} WHERE {_CHOSEN}",
                {**chosen, "run_id": run_id, "because": because},
            )
        for table in (*moved, *_DERIVED):
            store.execute(f"DELETE FROM {table} WHERE {_CHOSEN}", chosen)
        note_changes(store, "forecasts", dict.fromkeys(symbols, ALL_HISTORY))
        withdraw_horizons(store, run_id, symbols, because)
    return int(moved["forecasts"])


def remove_from_store(store: Store, run_id: int, symbols: Sequence[str]) -> Counter[str]:
    """Remove symbols, and return how many prices, losses and forecasts went on record."""
    chosen, counts = {"symbols": list(symbols)}, Counter[str]()
    in_run = {**chosen, "run_id": run_id}
    # Private tables hold only the state of work in hand. The journal's numbers must never recur.
    private = store.rows(
        "SELECT table_name FROM duckdb_tables() JOIN duckdb_columns() "
        "USING (table_oid, table_name) "
        "WHERE starts_with(table_name, '_') AND column_name = 'symbol' AND NOT temporary "
        "AND table_name <> '_changes'"
    )
    with store.transaction():
        for table, (record, columns) in _RECORDS.items():
            query = f"INSERT INTO {record} BY NAME SELECT {columns} FROM {table} WHERE {_CHOSEN}"
            counts[f"{table.removeprefix('unusable_')} removed"] += store.value(query, in_run)
        counts["forecasts removed"] = withdraw_forecasts(store, run_id, symbols, "removed")
        note_changes(store, "prices", dict.fromkeys(symbols, ALL_HISTORY))
        for table in (*_CURRENT, *(name for (name,) in private)):
            store.execute(f"DELETE FROM {table} WHERE {_CHOSEN}", chosen)
        store.execute(
            "DELETE FROM _price_marks WHERE scope <> 'fetched' "
            "AND name IN (SELECT unnest($symbols))",
            chosen,
        )
        store.execute(
            "UPDATE data_issues SET resolved_run_id = $run_id "
            f"WHERE resolved_run_id IS NULL AND {_CHOSEN}",
            in_run,
        )
    return +counts
