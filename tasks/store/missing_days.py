"""Trading days that are known to have had no usable price, and so have no loss of their own."""

from collections.abc import Sequence

import numpy as np

from .bulk import OF_SYMBOLS, by_symbol, day_number
from .database import Store

# An empty cell in a vendor's file may be a holiday, so only a configured calendar or a close that
# cannot be used shows that the market was open.
_MISSING_DAYS = """(
    WITH sessions AS (
        SELECT symbol, date, coalesce(last_date, date) AS last_date, days
        FROM data_issues WHERE kind = 'missing_session' AND resolved_run_id IS NULL
    )
    SELECT symbol, date, days FROM sessions
    UNION ALL
    SELECT symbol, date, 1 FROM unusable_prices bad
    ANTI JOIN sessions
        ON sessions.symbol = bad.symbol AND bad.date BETWEEN sessions.date AND sessions.last_date
)"""


def read_missing_days(store: Store, symbols: Sequence[str]) -> dict[str, np.ndarray]:
    """Return one date per missing day, rising; the days of a stretch all have its first date."""
    query = f"SELECT position, {day_number('date')} AS day, days FROM {_MISSING_DAYS} {OF_SYMBOLS}"
    return {
        symbol: np.sort(np.repeat(columns["day"], columns["days"])).astype("datetime64[D]")
        for symbol, columns in by_symbol(store, query, symbols)
    }
