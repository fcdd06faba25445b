"""Reading what backtests need, and storing what they find."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evtcore.backtests import BacktestResult

from .bulk import OF_SYMBOLS, as_table, by_symbol, day_number, insert, transposed
from .database import Store, sql_text

COLUMNS = (
    "symbol",
    "model",
    "level",
    *BacktestResult._fields,
    "missing",
    "first_date",
    "last_date",
)

# The earliest version of each forecast, within the definition that its model has now. What was
# issued before a symbol was removed or given another unit was for another series.
_FIRST_ISSUED = """(
    SELECT * FROM {history} issued
    SEMI JOIN (
        SELECT DISTINCT symbol, definition_id FROM fits WHERE symbol BETWEEN $lowest AND $highest
    ) present USING (symbol, definition_id)
    ANTI JOIN (
        SELECT symbol, max(replaced_by_run_id) AS run_id FROM replaced_fits
        WHERE replaced_because IN ('removed', 'unit changed') GROUP BY symbol
    ) ended ON ended.symbol = issued.symbol AND issued.run_id < ended.run_id
    WHERE issued.symbol BETWEEN $lowest AND $highest
    QUALIFY run_id = min(run_id) OVER (PARTITION BY symbol, definition_id, as_of)
)"""
_FIT_HISTORY = """(
    SELECT symbol, definition_id, as_of, volatility, run_id FROM fits
    UNION ALL
    SELECT symbol, definition_id, as_of, volatility, run_id FROM replaced_fits
    WHERE status <> 'failed'
)"""


def read_for_backtests(
    store: Store, symbols: Sequence[str], as_issued: bool
) -> Iterator[tuple[str, dict[str, np.ndarray], dict[str, np.ndarray]]]:
    """Yield each symbol with the columns of its forecasts and of its fits."""
    keys = f"position, definition_id, {day_number('as_of')} AS day"
    keys += ", run_id" if as_issued else ""
    forecasts = _FIRST_ISSUED.format(history="forecast_history") if as_issued else "forecasts"
    fits = _FIRST_ISSUED.format(history=_FIT_HISTORY) if as_issued else "fits"
    forecast_query = f"""
        SELECT {keys}, level, var, coalesce(es, 'nan') AS es,
            coalesce(tail_shape, 'nan') AS tail_shape
        FROM {forecasts} {OF_SYMBOLS}
    """
    fit_query = f"SELECT {keys}, coalesce(volatility, 'nan') AS volatility FROM {fits} {OF_SYMBOLS}"
    for (symbol, forecast_columns), (_, fit_columns) in zip(
        by_symbol(store, forecast_query, symbols), by_symbol(store, fit_query, symbols), strict=True
    ):
        yield symbol, forecast_columns, fit_columns


def read_after(
    store: Store, symbols: Sequence[str], day: int
) -> Iterator[tuple[str, dict[str, np.ndarray], dict[str, np.ndarray], dict[str, np.ndarray]]]:
    """Yield each symbol with its losses after a day number, and the forecasts and fits for them."""
    keys = f"position, definition_id, {day_number('as_of')} AS day"
    losses = f"""
        SELECT position, {day_number("date")} AS date, loss,
            {day_number("coalesce(previous_date, date - 1)")} AS day
        FROM losses {OF_SYMBOLS} AND losses.date > $day ORDER BY date
    """
    forecasts = f"SELECT {keys}, level, var FROM forecasts {OF_SYMBOLS} AND as_of >= $day"
    fits = f"SELECT {keys} FROM fits {OF_SYMBOLS} AND as_of >= $day"
    found = [
        by_symbol(store, query, symbols, day=np.datetime64(day, "D").item())
        for query in (losses, forecasts, fits)
    ]
    for (symbol, own_losses), (_, own_forecasts), (_, own_fits) in zip(*found, strict=True):
        yield symbol, own_losses, own_forecasts, own_fits


def _append(store: Store, table: str, parts: Sequence[Mapping[str, np.ndarray]], run: int) -> None:
    if parts:
        columns = {name: np.concatenate([part[name] for part in parts]) for name in COLUMNS}
        insert(store, table, columns, run_id=run)


def as_columns(rows: Sequence[Sequence[Any]]) -> dict[str, np.ndarray]:
    """Turn rows in the order of COLUMNS into the arrays that the writers take."""
    kinds = dict.fromkeys(("symbol", "model", "test", "verdict", "reason"), "O")
    kinds.update(first_date="datetime64[s]", last_date="datetime64[s]")
    return {
        name: np.array([row[index] for row in rows], dtype=kinds.get(name, "float64"))
        for index, name in enumerate(COLUMNS)
    }


def replace_backtests(
    store: Store,
    symbols: Sequence[str],
    parts: Sequence[Mapping[str, np.ndarray]],
    run_id: int,
    tests: Sequence[str] = (),
) -> None:
    """Replace the symbols' results of some tests (none means all), in the caller's transaction."""
    chosen = f"AND test IN ({', '.join(map(sql_text, tests))})" if tests else ""
    store.execute(
        f"DELETE FROM backtests WHERE symbol IN (SELECT unnest(?)) {chosen}", [list(symbols)]
    )
    _append(store, "backtests", parts, run_id)


def add_requested(store: Store, parts: Sequence[Mapping[str, np.ndarray]], run_id: int) -> None:
    """Keep the results of a request that does not cover all history as it now stands."""
    _append(store, "requested_backtests", parts, run_id)


class BacktestState(NamedTuple):
    """A row of `_backtest_inputs`, whose comments describe the fields."""

    signature: str
    history: bytes | None = None
    covered: int | None = None
    outline: str | None = None
    lost_days: int | None = None
    rolling_window: int | None = None


def read_states(store: Store, symbols: Sequence[str]) -> dict[str, BacktestState]:
    """Return the states of those symbols that have one."""
    rows = store.rows(
        f"SELECT symbol, {', '.join(BacktestState._fields)} FROM _backtest_inputs "
        "WHERE symbol IN (SELECT unnest(?))",
        [list(symbols)],
    )
    return {symbol: BacktestState(*row) for symbol, *row in rows}


def unjournalled_inputs(store: Store) -> dict[str, tuple[int, int]]:
    """Return the checksum of lost days and the rolling window that each state was made with."""
    rows = store.rows("SELECT symbol, lost_days, rolling_window FROM _backtest_inputs")
    return {symbol: (lost_days, window) for symbol, lost_days, window in rows}


def write_states(store: Store, states: Mapping[str, BacktestState | None]) -> None:
    """Set the states of some symbols, in the caller's transaction. None forgets a symbol."""
    store.execute("DELETE FROM _backtest_inputs WHERE symbol IN (SELECT unnest(?))", [list(states)])
    if rows := [(symbol, *state) for symbol, state in states.items() if state]:
        with as_table(store, "states", transposed(["symbol", *BacktestState._fields], rows)):
            store.execute("INSERT INTO _backtest_inputs BY NAME FROM states")


def fitted_definitions(store: Store) -> dict[str, str]:
    """Return text that names each symbol's definitions with fits, and those that only failed."""
    return dict(
        store.rows(
            "SELECT symbol, string_agg(definition_id || if(forecast_as_of IS NULL, '!', ''), ',' "
            "ORDER BY definition_id) FROM _fit_spans GROUP BY symbol"
        )
    )
