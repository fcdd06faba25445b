"""SQL for the prices themselves, and for the record of those that were replaced."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._bulk import by_date, delete, insert, offered, stacked, transposed
from .._database import Store

_Days = NDArray[np.datetime64]
_Floats = NDArray[np.float64]


class PriceRows(NamedTuple):
    """One symbol's rows of `prices`, by rising date."""

    dates: _Days
    closes: _Floats
    quoted: _Floats

    @classmethod
    def empty(cls) -> Self:
        """Return no rows."""
        return cls(np.empty(0, "datetime64[D]"), np.empty(0), np.empty(0))

    def take(self, index: Any) -> "PriceRows":
        """Return the rows that a mask or index selects."""
        return PriceRows(self.dates[index], self.closes[index], self.quoted[index])


def load_prices(store: Store, symbols: Sequence[str]) -> dict[str, PriceRows]:
    """Return the stored prices of each symbol; no rows for one that has none."""
    found = by_date(store, "prices", symbols, closes="close", quoted="quoted_close")
    return {symbol: PriceRows(dates, **columns) for symbol, dates, columns in found}


def load_unusable(store: Store, symbols: Sequence[str]) -> dict[str, PriceRows]:
    """Return each symbol's closes of zero or less, on the scale of its other closes."""
    found = by_date(store, "unusable_prices", symbols, closes="close", quoted="close")
    return {symbol: PriceRows(dates, **columns) for symbol, dates, columns in found}


def load_unusable_dates(store: Store, symbols: Sequence[str]) -> dict[str, _Days]:
    """Return the dates on which each symbol has ever been given a non-positive price."""
    source = "(SELECT DISTINCT symbol, date FROM data_issues WHERE kind = 'non_positive_price')"
    return {symbol: dates for symbol, dates, _ in by_date(store, source, symbols)}


def write_prices(
    store: Store,
    run_id: int,
    outgoing: Mapping[str, tuple[_Days, NDArray[np.int8]]],
    incoming: Mapping[str, PriceRows],
) -> None:
    """Move `outgoing` days to `replaced_prices`, then add `incoming`.

    With each outgoing day goes its reason: 0 corrected, 1 rescaled, 2 removed.
    """
    parts = {symbol: {"date": days, "reason": why} for symbol, (days, why) in outgoing.items()}
    if gone := stacked(parts):
        with offered(store, "outgoing", gone):
            store.execute(
                """
                INSERT INTO replaced_prices BY NAME
                SELECT prices.* EXCLUDE (quoted_close), ? AS replaced_run_id,
                    ['corrected', 'rescaled', 'removed'][reason + 1] AS reason
                FROM prices JOIN outgoing USING (symbol, date) ORDER BY symbol, date
                """,
                [run_id],
            )
        delete(store, "prices", {key: gone[key] for key in ("symbol", "date")})
    added = {
        symbol: {"date": rows.dates, "close": rows.closes, "quoted_close": rows.quoted}
        for symbol, rows in incoming.items()
    }
    insert(store, "prices", stacked(added), run_id=run_id)


def last_dates(store: Store) -> dict[str, Any]:
    """Return the newest stored date of each symbol."""
    return dict(
        store.rows(
            "SELECT symbol, max(date) FROM "
            "(SELECT symbol, date FROM prices UNION ALL SELECT symbol, date FROM losses) GROUP BY 1"
        )
    )


def add_restatements(store: Store, run_id: int, rows: Sequence[Any]) -> None:
    """Record rows of symbol, first date, last date and factor."""
    columns = transposed(["symbol", "first_date", "last_date", "factor"], rows)
    insert(store, "restatements", columns, run_id=run_id)
