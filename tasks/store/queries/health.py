"""What the judgement of health reads."""

import datetime
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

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


def with_only_flags(store: Store, fits: Sequence[Freshness], flags: int) -> set[str]:
    """Return the symbols whose last fit has these flags, and no other caveat."""
    if not (tried := {fit: fit.last_attempt for fit in fits if fit.last_attempt}):
        return set()
    rows = store.rows(
        "SELECT symbol, model, as_of FROM fits WHERE as_of >= ? AND list_contains(?, model) "
        "AND flags = ? AND member_findings IS NULL",
        [min(tried.values()), list({fit.model for fit in tried}), int(flags)],
    )
    last = {(fit.symbol, fit.model, day) for fit, day in tried.items()}
    return {symbol for symbol, *_ in last.intersection(rows)}


class Load(NamedTuple):
    """A run that stored losses: the newest of their days, and the run's own."""

    last_day: date
    loaded_on: date


def last_days_loaded(store: Store) -> list[Load]:
    """Return every run that stored losses."""
    query = "SELECT max(date), started_at::DATE FROM losses JOIN runs USING (run_id) GROUP BY ALL"
    return list(map(Load._make, store.rows(query)))


class UnusableClose(NamedTuple):
    """A close of zero or less."""

    symbol: str
    date: datetime.date
    close: float


def newest_unusable_closes(store: Store) -> list[UnusableClose]:
    """Return the newest of each symbol that has any."""
    query = "SELECT symbol, max(date), arg_max(close, date) FROM unusable_prices GROUP BY symbol"
    return list(map(UnusableClose._make, store.rows(query)))


class FailedFit(NamedTuple):
    """A day on which a model gave no forecast."""

    symbol: str
    as_of: date
    reason: str


def failures_on_last_day(store: Store, model: str, until: date | None) -> list[FailedFit]:
    """Return the symbols on which the model's newest fit up to a date failed."""
    if until is None:
        rows = store.rows(
            "SELECT symbol, last_as_of, last_reason FROM _fit_spans "
            "WHERE model = ? AND last_status = 'failed' ORDER BY symbol",
            [model],
        )
    else:
        rows = store.rows(
            "SELECT symbol, max(as_of), arg_max(reason, as_of) FROM fits "
            "WHERE model = ? AND as_of <= ? "
            "GROUP BY symbol HAVING arg_max(status, as_of) = 'failed' ORDER BY symbol",
            [model, until],
        )
    return list(map(FailedFit._make, rows))


class PriceIssue(NamedTuple):
    """A row of `data_issues`, and whether it must be acted on."""

    symbol: str
    date: datetime.date
    kind: str
    detail: str
    urgent: bool


def standing_findings(store: Store) -> list[PriceIssue]:
    """Return the issues that bear on the newest forecasts, each symbol's newest first."""
    rows = store.rows("FROM _standing_findings ORDER BY symbol, date DESC, kind, detail")
    return list(map(PriceIssue._make, rows))


class EndedRun(NamedTuple):
    """A row of `runs`. The summary is JSON."""

    run_id: int
    command: str
    status: str
    error: str | None
    summary: str | None


def deciding_runs(store: Store) -> list[EndedRun]:
    """Return the runs whose failure still stands.

    They are the last nightly run, which only another makes good, the last run that forecast, and
    the last of all. Any refusal but a night's was seen at the keyboard, and does not count.
    """
    rows = store.rows(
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
    return list(map(EndedRun._make, rows))


class Undelivered(NamedTuple):
    """How many alerts wait for a destination, and the newest error."""

    destination: str
    alerts: int
    error: str | None


def undelivered_alerts(store: Store) -> list[Undelivered]:
    """Return the destinations for which any alert waits."""
    rows = store.rows(
        "SELECT destination, count(*), arg_max(error, alert_id) FROM alert_deliveries "
        "WHERE delivered_at IS NULL GROUP BY destination ORDER BY destination"
    )
    return list(map(Undelivered._make, rows))
