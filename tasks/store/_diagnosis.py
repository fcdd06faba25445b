"""Reading one stored forecast, to explain it."""

from datetime import date
from typing import NamedTuple

from ._database import Store


class StoredForecast(NamedTuple):
    """A stored fit, and its (level, VaR, ES) by rising level; none if the fit failed."""

    run_id: int
    reason: str | None
    risks: list[tuple[float, float, float | None]]


def newest_fit_day(store: Store, symbol: str, model: str) -> date | None:
    """Return the last `as_of` on which the model was fitted to the symbol."""
    return store.value(
        "SELECT max(as_of) FROM fits WHERE symbol = ? AND model = ?", [symbol, model]
    )


def stored_forecast(store: Store, symbol: str, model: str, as_of: date) -> StoredForecast | None:
    """Return the current forecast for one day, or None if the model never ran on it."""
    where, key = "WHERE symbol = ? AND model = ? AND as_of = ?", [symbol, model, as_of]
    fits = store.rows(f"SELECT run_id, reason FROM fits {where}", key)
    if not fits:
        return None
    risks = store.rows(f"SELECT level, var, es FROM forecasts {where} ORDER BY level", key)
    return StoredForecast._make((*fits[0], risks))
