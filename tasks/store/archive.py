"""Moving rows that no longer hold to their history table, where they stay."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .bulk import as_table
from .database import Store


class _History(NamedTuple):
    """Where a table's old rows go, which columns go along, and the names of the added ones."""

    table: str
    columns: str = "old.*"
    run: str = "replaced_by_run_id"
    reason: str | None = "replaced_because"


_OF_PRICES = {"run": "replaced_run_id", "reason": "reason"}
_HISTORIES = {
    "forecasts": _History("replaced_forecasts"),
    "fits": _History("replaced_fits"),
    "horizon_forecasts": _History("replaced_horizon_forecasts"),
    "horizon_fits": _History("replaced_horizon_fits"),
    "holdings": _History("replaced_holdings", reason=None),
    "prices": _History("replaced_prices", "old.* EXCLUDE (quoted_close)", **_OF_PRICES),
    "unusable_prices": _History("replaced_prices", **_OF_PRICES),
    "losses": _History(
        "replaced_losses", "old.symbol, old.date, old.loss, old.run_id", **_OF_PRICES
    ),
}


def archive(
    store: Store, table: str, keys: Mapping[str, Any], run_id: int, reason: str | np.ndarray = ""
) -> int:
    """Move to the history the rows that agree with a row of `keys` in its columns, and count them.

    `reason` is one for all, or one for each row of `keys`. No two of those may be the same.
    """
    with store.transaction():
        if moved := copy_to_history(store, table, keys, run_id, reason):
            condition, bounds = _matching(keys)
            with as_table(store, "gone", keys):
                store.execute(f"DELETE FROM {table} old USING gone WHERE {condition}", bounds)
    return moved


def copy_to_history(
    store: Store, table: str, keys: Mapping[str, Any], run_id: int, reason: str | np.ndarray = ""
) -> int:
    """Do as `archive` does, but leave the rows for the caller to replace."""
    if not (count := max(map(len, keys.values()), default=0)):
        return 0
    history, (condition, bounds) = _HISTORIES[table], _matching(keys)
    reasons = np.full(count, reason, dtype=object) if isinstance(reason, str) else reason
    why = f", gone.reason AS {history.reason}" if history.reason else ""
    with as_table(store, "gone", {**keys, "reason": reasons}):
        return int(
            store.value(
                f"INSERT INTO {history.table} BY NAME SELECT {history.columns}, "
                f"{run_id:d} AS {history.run}{why} FROM {table} old, gone WHERE {condition}",
                bounds,
            )
        )


def _matching(keys: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Return the condition that joins `old` with `gone`, and its parameters."""
    casts = {"symbol": "::VARCHAR", "book": "::VARCHAR", "as_of": "::DATE", "date": "::DATE"}
    condition = " AND ".join(f"old.{name} = gone.{name}{casts.get(name, '')}" for name in keys)
    if "symbol" not in keys:
        return condition, []
    # The range lets DuckDB skip the parts of the table that hold other symbols.
    symbols = set(keys["symbol"])
    return f"{condition} AND old.symbol BETWEEN ? AND ?", [min(symbols), max(symbols)]
