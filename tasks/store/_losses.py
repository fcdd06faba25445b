"""Reading the losses that forecasts and backtests start from."""

from collections.abc import Sequence

import numpy as np

from evtcore import LossSeries

from ._bulk import OF_SYMBOLS, by_symbol, day_number
from ._database import Store


def loss_counts(store: Store) -> dict[str, int]:
    """Return every symbol, in order, with its number of losses.

    One that has lost its prices is listed until its forecasts and backtests are withdrawn.
    """
    rows = store.rows(
        """
        SELECT symbol, coalesce(days, 0)
        FROM (
            SELECT symbol FROM prices UNION SELECT symbol FROM fits
            UNION SELECT symbol FROM _backtest_inputs
        )
        FULL JOIN (SELECT symbol, count(*) AS days FROM losses GROUP BY symbol) USING (symbol)
        """
    )
    return dict(sorted(rows))


def read_losses(store: Store, symbols: Sequence[str]) -> dict[str, LossSeries]:
    """Return each symbol's losses in date order."""
    query = f"""
        SELECT position, loss, {day_number("date")} AS day,
            {day_number("coalesce(previous_date, date - 1)")} AS previous
        FROM losses {OF_SYMBOLS}
    """
    series = {}
    for symbol, columns in by_symbol(store, query, symbols):
        order = np.argsort(columns["day"], kind="stable")
        dates, previous = (columns[c][order].astype("datetime64[D]") for c in ("day", "previous"))
        series[symbol] = LossSeries(dates, columns["loss"][order], previous)
    return series
