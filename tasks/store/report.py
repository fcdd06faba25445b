"""What the HTML report reads. Histories come in batches of symbols, as arrays."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._bulk import OF_SYMBOLS, by_symbol, day_number
from ._database import Store

Columns = dict[str, np.ndarray]

# These distort every forecast whose window holds them, however long ago they were.
_LASTING_ISSUES = ["likely_split", "spike", "non_positive_price"]
_RECENT_DAYS = 30
_ISSUES_PER_SYMBOL = 50


class StoredSymbol(NamedTuple):
    """One symbol's rows. Days are numbered from 1970, and arrays are in no particular order."""

    symbol: str
    losses: Columns  # day, as_of, loss
    forecasts: Columns  # day, level, var, es, checkable
    tails: Columns  # day, model (its position among those asked for, from 0), threshold, xi
    backtests: list[Any]  # model, level, test, n, hits, statistic, p, verdict, reason, missing, end


def economise(store: Store) -> None:
    """Keep DuckDB from caching the whole history, which the report reads only once."""
    store.execute("SET threads = 1")
    store.execute("SET memory_limit = '192MB'")


def _by_first_column(rows: list[Any]) -> dict[Any, list[Any]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row[0]].append(row[1:])
    return dict(grouped)


def symbol_lengths(store: Store) -> dict[str, int]:
    """Return every symbol with its number of losses, which is 0 after a single price."""
    return dict(
        store.rows(
            """
            SELECT symbol, coalesce(days, 0) FROM (SELECT symbol FROM series)
            FULL JOIN (SELECT symbol, count(*) AS days FROM losses GROUP BY symbol) USING (symbol)
            ORDER BY symbol
            """
        )
    )


def money(store: Store, model: str) -> dict[str, list[Any]]:
    """Return (level, position value, VaR, ES) of the newest forecasts of valued positions."""
    if not store.value("SELECT count(*) FROM positions"):
        return {}
    query = """
        SELECT symbol, level, position_value, var_money, es_money FROM latest_forecasts
        WHERE model = ? AND position_value IS NOT NULL
    """
    return _by_first_column(store.rows(query, [model]))


def newest_fits(store: Store, model: str) -> dict[str, Any]:
    """Return (status, reason) of each symbol's last attempt at a forecast."""
    query = """
        SELECT symbol, arg_max(status, as_of), arg_max_null(reason, as_of)
        FROM fits WHERE model = ? GROUP BY symbol
    """
    return {row[0]: row[1:] for row in store.rows(query, [model])}


def open_issues(store: Store, window_days: int) -> dict[str | None, list[Any]]:
    """Return each symbol's unresolved findings as (date, kind, detail, pressing, total).

    A finding is pressing if it is recent, or distorts the window of `window_days` calendar days,
    or has no date and came from the last run that found anything. Pressing ones come first.
    """
    query = """
        SELECT symbol, date::VARCHAR, kind, detail,
            coalesce(
                last_day - date <= if(list_contains($lasting, kind), $window, $recent),
                run_id = (SELECT max(run_id) FROM data_issues), false
            ) AS pressing,
            count(*) OVER (PARTITION BY symbol)
        FROM data_issues
        LEFT JOIN (SELECT symbol, max(date) AS last_day FROM losses GROUP BY symbol) USING (symbol)
        WHERE resolved_run_id IS NULL
        QUALIFY row_number() OVER (
            PARTITION BY symbol ORDER BY pressing DESC, date DESC, kind, detail
        ) <= $most
        ORDER BY symbol, pressing DESC, date DESC, kind, detail
    """
    parameters = {"lasting": _LASTING_ISSUES, "window": window_days, "recent": _RECENT_DAYS}
    return _by_first_column(store.rows(query, {**parameters, "most": _ISSUES_PER_SYMBOL}))


def last_runs(store: Store) -> tuple[Any, bool]:
    """Return the last run that forecast, or None, and whether prices were stored after it.

    The run is (run_id, command, start in UTC, status, error).
    """
    rows = store.rows(
        """
        SELECT run_id, command, strftime(started_at, '%Y-%m-%d %H:%M'), status, error FROM runs
        WHERE command = 'run' OR (command IN ('backfill', 'demo') AND status <> 'refused')
        ORDER BY run_id DESC LIMIT 1
        """
    )
    if not rows:
        return None, False
    return rows[0], bool(store.value("SELECT max(run_id) > ? FROM losses", [rows[0][0]]))


def read_symbols(
    store: Store,
    symbols: Sequence[str],
    headline: str,
    tail_models: Sequence[str],
    models: Sequence[str],
    tests_of_all_models: Sequence[str],
) -> Iterator[StoredSymbol]:
    """Yield the headline model's history and tests, and some tests of the other `models`."""
    losses = by_symbol(
        store,
        f"""
        SELECT position, {day_number("date")} AS day, loss,
            {day_number("coalesce(previous_date, date - 1)")} AS as_of
        FROM losses {OF_SYMBOLS}
        """,
        symbols,
    )
    forecasts = by_symbol(
        store,
        f"""
        SELECT position, {day_number("as_of")} AS day, level, var, coalesce(es, 'NaN') AS es,
            definition_id IN (SELECT definition_id FROM models WHERE backtestable) AS checkable
        FROM forecasts {OF_SYMBOLS} AND model = $model
        """,
        symbols,
        model=headline,
    )
    # Definitions are numbers, which are much quicker to match than names.
    known = store.rows("SELECT definition_id, model FROM models")
    places = {number: tail_models.index(name) for number, name in known if name in tail_models}
    place_of = np.zeros(max(places, default=0) + 1, dtype=np.int16)
    place_of[list(places)] = list(places.values())
    tails = by_symbol(
        store,
        f"""
        SELECT position, {day_number("as_of")} AS day, definition_id,
            coalesce(threshold, 'NaN')::FLOAT AS threshold, coalesce(xi, 'NaN')::FLOAT AS xi
        FROM fits {OF_SYMBOLS} AND definition_id IN ({", ".join(map(str, [-1, *places]))})
        """,
        symbols,
    )
    backtests = _by_first_column(
        store.rows(
            f"""
            SELECT symbol, model, level, test, n, hits, statistic,
                coalesce(finite_sample_p_value, p_value), verdict, reason, missing,
                last_date::VARCHAR
            FROM backtests {OF_SYMBOLS} AND list_contains($models, model)
                AND (model = $headline OR list_contains($tests, test))
            """,
            {
                "symbols": list(symbols),
                "lowest": min(symbols),
                "highest": max(symbols),
                "models": list(models),
                "headline": headline,
                "tests": list(tests_of_all_models),
            },
        )
    )
    for (symbol, loss), (_, forecast), (_, tail) in zip(losses, forecasts, tails, strict=True):
        tail["model"] = place_of[tail.pop("definition_id")]
        yield StoredSymbol(symbol, loss, forecast, tail, backtests.get(symbol, []))
