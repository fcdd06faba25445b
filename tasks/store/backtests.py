"""Reading what backtests need, and storing what they find."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from evtcore import LossSeries
from evtcore.backtests import ATTRIBUTION_TESTS, COUNT_TESTS, REGULATORY_TESTS, BacktestResult

from ...config import SUPPLIED
from . import horizons
from .bulk import OF_SYMBOLS, Columns, by_symbol, day_number, delete, insert, transposed
from .database import Store, sql_text
from .desks import DAY_ADDED
from .journal import forget_progress
from .losses import read_losses

# Steps in `_progress`. The view `_rolling_settled` knows the first.
COVERAGE, FULL, _CHECKPOINT = "backtests", "full backtests", "backtest checkpoint"
_COLUMNS = (
    *("symbol", "model", "level", *BacktestResult._fields),
    *("missing", "first_date", "last_date", "missing_in_window"),
)
_IS_COVERAGE = f"test IN ({', '.join(map(sql_text, COUNT_TESTS))})"
# These look at both of a desk's P&Ls, and so are written with its verdict.
_IS_DESK_RULE = f"""(
    model = '{SUPPLIED}' AND symbol IN (SELECT symbol FROM series WHERE basis = 'desk')
    AND test IN ({", ".join(map(sql_text, (*REGULATORY_TESTS, *ATTRIBUTION_TESTS)))})
)"""
_CHOSEN = "symbol IN (SELECT unnest($symbols)) AND symbol BETWEEN $lowest AND $highest"

# The earliest version of each forecast, within the definition that its model has now. What was
# issued before a symbol was removed or given another unit was for another series.
_FIRST_ISSUED = f"""(
    SELECT * FROM {{history}} issued
    SEMI JOIN (
        SELECT DISTINCT symbol, definition_id FROM fits WHERE symbol BETWEEN $lowest AND $highest
    ) present USING (symbol, definition_id)
    ANTI JOIN (
        SELECT symbol, max(replaced_by_run_id) AS run_id FROM replaced_fits
        WHERE replaced_because IN ('removed', 'unit changed') GROUP BY symbol
    ) ended ON ended.symbol = issued.symbol AND issued.run_id < ended.run_id
    WHERE issued.symbol BETWEEN $lowest AND $highest
        AND replaced_because IS DISTINCT FROM '{DAY_ADDED}'
    QUALIFY run_id = min(run_id) OVER (PARTITION BY symbol, definition_id, as_of)
)"""
_FIT_HISTORY = """(
    SELECT symbol, definition_id, as_of, volatility, run_id, NULL AS replaced_because FROM fits
    UNION ALL
    SELECT symbol, definition_id, as_of, volatility, run_id, replaced_because FROM replaced_fits
    WHERE status <> 'failed'
)"""


def read_for_backtests(
    store: Store, symbols: Sequence[str], horizon: int, as_issued: bool
) -> Iterator[tuple[str, LossSeries, Columns, Columns]]:
    """Yield each symbol with its tested losses over a horizon, and their forecasts and fits."""
    keys, forecasts, fits = (
        f"position, definition_id, {day_number('as_of')} AS day",
        "forecasts",
        "fits",
    )
    if horizon > 1:
        tested = f"""SEMI JOIN (
            FROM _horizon_losses WHERE tested AND horizon = {horizon:d} AND {_CHOSEN}
        ) periods USING (symbol, as_of, horizon)"""
        forecasts = f"horizon_forecasts {tested}"
        # The tests need a scale that was known beforehand, not the volatility of the sum itself.
        fits = f"""(
            SELECT symbol, definition_id, as_of, volatility * sqrt(horizon) AS volatility
            FROM horizon_fits {tested}
            JOIN (FROM fits WHERE {_CHOSEN}) one_day USING (symbol, definition_id, as_of)
        )"""
    elif as_issued:
        keys += ", run_id"
        forecasts = _FIRST_ISSUED.format(history="forecast_history")
        fits = _FIRST_ISSUED.format(history=_FIT_HISTORY)
    forecast_query = f"""
        SELECT {keys}, level, var, coalesce(es, 'nan') AS es,
            coalesce(tail_shape, 'nan') AS tail_shape
        FROM {forecasts} {OF_SYMBOLS}
    """
    fit_query = f"SELECT {keys}, coalesce(volatility, 'nan') AS volatility FROM {fits} {OF_SYMBOLS}"
    losses = (
        horizons.tested_losses(store, symbols, horizon)
        if horizon > 1
        else read_losses(store, symbols)
    )
    for (symbol, forecast_columns), (_, fit_columns) in zip(
        by_symbol(store, forecast_query, symbols), by_symbol(store, fit_query, symbols), strict=True
    ):
        yield symbol, losses[symbol], forecast_columns, fit_columns


class DefinitionHits(NamedTuple):
    """Flags for a symbol's days: those with a forecast, with a failed fit, and by level a hit.

    A supplied forecast may lack some levels, so `made_at` has its days for each.
    """

    made: np.ndarray
    failed: np.ndarray
    hits: dict[float, np.ndarray]
    made_at: dict[float, np.ndarray]


def read_hits(
    store: Store, days: Mapping[str, np.ndarray]
) -> Iterator[tuple[str, dict[int, DefinitionHits]]]:
    """Yield each symbol's flags by definition, for the `as_of` dates that are given for it.

    Each kind of flag is gathered into a string with a bit for each calendar day, so that only
    some kilobytes leave the database for each symbol.
    """
    [(first, last)] = store.rows(
        "SELECT min(first_as_of), max(last_as_of) FROM _fit_spans "
        "WHERE symbol IN (SELECT unnest(?))",
        [list(days)],
    )
    first, last = first or date.min, last or date.min
    supplied = store.value("SELECT definition_id FROM models WHERE NOT computed")
    # Whole bytes, with a spare bit at each end for the days that lie outside every span.
    bits = ((last - first).days + 2) // 8 * 8 + 8
    flags = f"bitstring_agg((as_of - DATE '{first}')::INTEGER + 1, 0, {bits - 1})"
    query = f"""
        SELECT position, definition_id, kind, level, flags::BLOB AS flags
        FROM (
            SELECT symbol, definition_id, if(failed, 'failed', 'made') AS kind, 0 AS level, flags
            FROM (
                SELECT symbol, definition_id, status = 'failed' AS failed, {flags} AS flags
                FROM fits WHERE {_CHOSEN} GROUP BY ALL
            )
            UNION ALL
            SELECT symbol, definition_id, 'made_at', level, {flags} FROM forecasts
            WHERE definition_id = {supplied or 0:d} AND {_CHOSEN} GROUP BY ALL
            UNION ALL
            SELECT symbol, definition_id, 'hits', level, coalesce(flags, bitstring('0', {bits}))
            FROM (FROM _newest_forecasts WHERE {_CHOSEN}) levels FULL JOIN (
                SELECT symbol, definition_id, level, {flags} AS flags
                FROM (FROM forecasts WHERE symbol BETWEEN $lowest AND $highest) JOIN (
                    SELECT symbol, previous_date AS as_of, loss FROM losses WHERE {_CHOSEN}
                ) USING (symbol, as_of)
                WHERE loss > var GROUP BY ALL
            ) USING (symbol, definition_id, level)
        ) {OF_SYMBOLS} ORDER BY definition_id, level
    """
    for symbol, rows in by_symbol(store, query, list(days)):
        wanted = ((days[symbol] - np.datetime64(first)).astype(np.int64) + 1).clip(0, bits - 1)
        unpacked = np.unpackbits(np.frombuffer(b"".join(rows.pop("flags")), np.uint8)).view(bool)
        found, never = dict[int, DefinitionHits](), np.zeros(len(wanted), bool)
        for own, id_, kind, level in zip(
            unpacked.reshape(-1, bits).take(wanted, axis=1),
            *(column.tolist() for column in rows.values()),
            strict=True,
        ):
            known = found.setdefault(id_, DefinitionHits(never, never, {}, {}))
            if level:
                getattr(known, kind)[level] = own
            else:
                found[id_] = known._replace(**{kind: own})
        yield symbol, found


def as_columns(rows: Sequence[Sequence[Any]]) -> Columns:
    """Turn rows of `backtests`, without `run_id`, into columns."""
    kinds = dict.fromkeys(("symbol", "model", "test", "verdict", "reason"), "O")
    kinds.update(first_date="datetime64[s]", last_date="datetime64[s]")
    return {
        name: np.array([row[index] for row in rows], dtype=kinds.get(name, "float64"))
        for index, name in enumerate(_COLUMNS)
    }


def add_results(store: Store, table: str, rows: Columns, run_id: int) -> None:
    """Add rows to `backtests`, `requested_backtests` or `horizon_backtests`."""
    insert(store, table, rows, run_id=run_id)


def delete_results(store: Store, symbols: Sequence[str], coverage: bool) -> None:
    """Delete the symbols' coverage tests from `backtests`, or else all their other rows."""
    store.execute(
        f"DELETE FROM backtests WHERE symbol IN (SELECT unnest(?)) AND ({_IS_COVERAGE}) = ? "
        f"AND NOT {_IS_DESK_RULE}",
        [list(symbols), coverage],
    )


def replace_desk_rules(store: Store, desks: Sequence[str], rows: Columns, run_id: int) -> None:
    """Replace the regulatory and attribution tests of some desks' supplied forecasts."""
    store.execute(
        f"DELETE FROM backtests WHERE symbol IN (SELECT unnest(?)) AND {_IS_DESK_RULE}",
        [list(desks)],
    )
    add_results(store, "backtests", rows, run_id)


def last_dates(store: Store) -> dict[str, tuple[date, date]]:
    """Return the last day that each symbol's coverage tests reach, and that its others do."""
    rows = store.rows(
        f"SELECT symbol, max(last_date) FILTER ({_IS_COVERAGE}), "
        f"max(last_date) FILTER (NOT {_IS_COVERAGE}) FROM backtests "
        f"WHERE NOT {_IS_DESK_RULE} GROUP BY symbol"
    )
    return {symbol: (counted or date.min, tested or date.min) for symbol, counted, tested in rows}


class Checkpoint(NamedTuple):
    """The last target date for a symbol's full backtests, which are rerun when any field changes.

    The last two are checksums: of its missing trading days, and of the models and levels it has.
    """

    day: date
    headline: str
    missing_days: int
    records: int


def read_checkpoints(store: Store) -> dict[str, Checkpoint]:
    """Return the checkpoint of each symbol whose hits have been counted."""
    checkpoints = {}
    for symbol, text in store.rows(
        "SELECT symbol, basis FROM _progress WHERE step = ?", [_CHECKPOINT]
    ):
        day, *others = json.loads(text)
        checkpoints[symbol] = Checkpoint(date.fromisoformat(day), *others)
    return checkpoints


def write_checkpoints(store: Store, checkpoints: Mapping[str, Checkpoint]) -> None:
    """Store checkpoints, and make the full backtests due wherever one has changed."""
    known = read_checkpoints(store)
    new = {symbol: each for symbol, each in checkpoints.items() if each != known.get(symbol)}
    rows = [(_CHECKPOINT, symbol, json.dumps(each, default=str)) for symbol, each in new.items()]
    delete(store, "_progress", transposed(["step", "symbol"], (row[:2] for row in rows)))
    insert(store, "_progress", transposed(["step", "symbol", "basis"], rows), change_id=0)
    forget_progress(store, FULL, new)
    # The headline is the model whose p-values are simulated, at every horizon.
    switched = [name for name in new.keys() & known if new[name].headline != known[name].headline]
    forget_progress(store, horizons.BACKTESTS, switched)
