"""The summaries that spare a night from reading `fits` and `forecasts`.

`_fit_spans` and `_newest_forecasts` are written in the same transaction as those tables.
"""

from collections.abc import Collection
from datetime import date
from typing import NamedTuple

from .database import Store

_CHOSEN = "symbol IN (SELECT unnest($symbols)) AND symbol BETWEEN $lowest AND $highest"
_FORECAST = "symbol, model, as_of, level, var, es, tail_shape, definition_id, run_id"


class Span(NamedTuple):
    """How far a symbol's fits under one definition reach, and the oldest code among them."""

    definition_id: int
    last_as_of: date
    lowest_revision: int


def fit_spans(
    store: Store, symbols: Collection[str], definition_ids: Collection[int]
) -> dict[str, list[Span]]:
    """Return the symbols' spans under some definitions, in the order of those."""
    spans: dict[str, list[Span]] = {}
    rows = store.rows(
        f"SELECT symbol, {', '.join(Span._fields)} FROM _fit_spans "
        "WHERE symbol IN (SELECT unnest(?::VARCHAR[])) "
        "AND list_contains(?::INTEGER[], definition_id) ORDER BY definition_id",
        [list(symbols), list(definition_ids)],
    )
    for symbol, *row in rows:
        spans.setdefault(symbol, []).append(Span(*row))
    return spans


def summarised_symbols(store: Store) -> list[str]:
    """Return the symbols that have fits or a summary of them."""
    query = "SELECT symbol FROM fits UNION SELECT symbol FROM _fit_spans ORDER BY symbol"
    return [symbol for (symbol,) in store.rows(query)]


def rebuild_summaries(store: Store, symbols: Collection[str]) -> None:
    """Rebuild the summaries of symbols some of whose fits were changed or deleted."""
    if symbols:
        fits, forecasts = (f"(FROM {table} WHERE {_CHOSEN})" for table in ("fits", "forecasts"))
        _summarise(store, symbols, fits, forecasts, "false")


def summarise_added(store: Store, symbols: Collection[str], fits: str, forecasts: str) -> None:
    """Extend the symbols' summaries by the rows of two queries, which were just added."""
    if symbols:
        _summarise(store, symbols, fits, forecasts, _CHOSEN)


def _summarise(
    store: Store, symbols: Collection[str], fits: str, forecasts: str, kept: str
) -> None:
    chosen = {"symbols": list(symbols), "lowest": min(symbols), "highest": max(symbols)}
    with store.transaction():
        store.execute(
            f"""
            CREATE OR REPLACE TEMP TABLE _spans AS
            SELECT symbol, any_value(model) AS model, definition_id, sum(days) AS days,
                min(first_as_of) AS first_as_of, max(last_as_of) AS last_as_of,
                min(lowest_revision) AS lowest_revision,
                arg_max(last_status, last_as_of) AS last_status,
                arg_max_null(last_reason, last_as_of) AS last_reason,
                max(forecast_as_of) AS forecast_as_of,
                arg_max(forecast_status, forecast_as_of) AS forecast_status,
                arg_max_null(forecast_reason, forecast_as_of) AS forecast_reason
            FROM (
                FROM _fit_spans WHERE {kept}
                UNION ALL BY NAME
                SELECT symbol, model, definition_id, 1 AS days, as_of AS first_as_of,
                    as_of AS last_as_of, revision AS lowest_revision, status AS last_status,
                    reason AS last_reason, if(status <> 'failed', as_of, NULL) AS forecast_as_of,
                    status AS forecast_status, reason AS forecast_reason
                FROM {fits}
            )
            GROUP BY symbol, definition_id
            """,
            chosen,
        )
        store.execute(
            f"""
            CREATE OR REPLACE TEMP TABLE _newest AS
            FROM (FROM _newest_forecasts WHERE {kept} UNION ALL SELECT {_FORECAST} FROM {forecasts})
            SEMI JOIN (SELECT symbol, definition_id, forecast_as_of AS as_of FROM _spans)
                USING (symbol, definition_id, as_of)
            """,
            chosen,
        )
        for table, new in (("_fit_spans", "_spans"), ("_newest_forecasts", "_newest")):
            store.execute(f"DELETE FROM {table} WHERE {_CHOSEN}", chosen)
            store.execute(f"INSERT INTO {table} BY NAME FROM {new}; DROP TABLE temp.{new}")
