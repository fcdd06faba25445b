"""What the judgement of health reads."""

from datetime import date
from typing import Any, NamedTuple

from ..database import Store


class Freshness(NamedTuple):
    """How far a symbol's prices and one model's fits reach, and how the last fit ended."""

    symbol: str
    prices: int
    last_price: date
    last_forecast: date | None
    last_attempt: date | None
    status: str | None
    reason: str | None
    model: str


def freshness(store: Store, model: str) -> list[Freshness]:
    """Return a row for every symbol."""
    rows = store.rows(
        """
        SELECT symbol, days, last_price, last_forecast, last_attempt, fit.status, reason, $model
        FROM (
            -- Portfolios and return series have losses but no prices.
            SELECT symbol, max(days) AS days, max(last_price) AS last_price
            FROM (
                SELECT symbol, count(*) AS days, max(date) AS last_price FROM prices GROUP BY symbol
                UNION ALL SELECT symbol, count(*) + 1, max(date) FROM losses GROUP BY symbol
                -- On the day of its first holdings, a book has a forecast but no loss yet.
                UNION ALL SELECT book, count(*), max(as_of) FROM book_days GROUP BY book
            )
            GROUP BY symbol
        )
        LEFT JOIN (
            SELECT symbol, forecast_as_of AS last_forecast, last_as_of AS last_attempt,
                last_status AS status, last_reason AS reason
            FROM _fit_spans WHERE model = $model
        ) fit USING (symbol)
        ORDER BY symbol
        """,
        {"model": model},
    )
    return list(map(Freshness._make, rows))


def last_days_loaded(store: Store) -> list[Any]:
    """Return, for each run that stored losses, the newest of their days and the run's own."""
    return store.rows(
        "SELECT max(date), started_at::DATE FROM losses JOIN runs USING (run_id) GROUP BY ALL"
    )


def newest_unusable_closes(store: Store) -> list[Any]:
    """Return (symbol, date, close) of each symbol's newest close of zero or less."""
    return store.rows(
        "SELECT symbol, max(date), arg_max(close, date) FROM unusable_prices GROUP BY symbol"
    )


def failures_on_last_day(store: Store, model: str, until: date | None) -> list[Any]:
    """Return (symbol, as_of, reason) where the model's newest fit up to a date failed."""
    if until is None:
        return store.rows(
            "SELECT symbol, last_as_of, last_reason FROM _fit_spans "
            "WHERE model = ? AND last_status = 'failed' ORDER BY symbol",
            [model],
        )
    return store.rows(
        """
        SELECT symbol, max(as_of), arg_max(reason, as_of)
        FROM fits WHERE model = ? AND as_of <= ?
        GROUP BY symbol HAVING arg_max(status, as_of) = 'failed' ORDER BY symbol
        """,
        [model, until],
    )


def standing_findings(store: Store) -> list[Any]:
    """Return (symbol, date, kind, detail, urgent) of what bears on the newest forecasts."""
    return store.rows("FROM _standing_findings ORDER BY symbol, date DESC, kind, detail")


def deciding_runs(store: Store) -> list[Any]:
    """Return (run_id, command, status, error, summary) of the runs whose failure still stands.

    They are the last nightly run, which only another makes good, the last run that forecast, and
    the last of all. Any refusal but a night's was seen at the keyboard, and does not count.
    """
    return store.rows(
        """
        SELECT run_id, command, status, error, summary FROM runs
        WHERE command = 'run' OR status <> 'refused'
        QUALIFY run_id IN (
            max(run_id) OVER (), max(run_id) FILTER (command = 'run') OVER (),
            max(run_id) FILTER (command IN ('run', 'backfill')) OVER ()
        )
        ORDER BY run_id DESC
        """
    )


def undelivered_alerts(store: Store) -> list[Any]:
    """Return (destination, alerts waiting, the newest error) for each that has any."""
    return store.rows(
        "SELECT destination, count(*), arg_max(error, alert_id) FROM alert_deliveries "
        "WHERE delivered_at IS NULL GROUP BY destination ORDER BY destination"
    )
