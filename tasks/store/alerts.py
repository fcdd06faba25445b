"""Finding what deserves an alert, and the record of alerts and their delivery."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

from .database import Store
from .journal import PORTFOLIO_CHANGED
from .runs import utc_now


class Alert(NamedTuple):
    """An event that needs attention. Its kind, symbol and date identify it, whatever the model."""

    kind: str
    message: str
    run_id: int
    symbol: str | None = None
    model: str | None = None
    level: float | None = None
    date: datetime.date | None = None


DAYS_OF_NEWS = 92
_ZONES = ("green", "yellow", "red")
# Per symbol, the days that are news: those after its mark, and earlier ones whose loss has since
# arrived or been corrected. New weights rewrite every loss, and are no correction. A correction in
# the last week also makes news of the days after it, whose forecasts it changes.
_NEWS = f"""(
    SELECT symbol, list(l.date) AS days, min(l.date) FILTER (l.date > mark.date - 7) AS since,
        min(l.previous_date) AS first_as_of
    FROM _alert_marks mark JOIN losses l USING (symbol)
    LEFT JOIN (
        SELECT symbol, max(replaced_by_run_id) AS redefined FROM replaced_portfolios GROUP BY symbol
    ) USING (symbol)
    WHERE l.date > mark.date OR (
        l.run_id > mark.run_id AND l.date > mark.date - {DAYS_OF_NEWS}
        AND coalesce(redefined, 0) <= mark.run_id
    )
    GROUP BY symbol
) news"""


def unexamined_days(store: Store) -> dict[str, datetime.date]:
    """Return, by symbol, the first day that no nightly run has yet examined for alerts."""
    return dict(store.rows(f"SELECT symbol, list_min(days) FROM {_NEWS} ORDER BY symbol"))


def _start_of_news(store: Store) -> datetime.date | None:
    """Return a date that no forecast of a day that is news precedes, or None if there is none.

    As a constant in a query, it lets DuckDB skip the years before it.
    """
    start: datetime.date | None = store.value(f"SELECT min(first_as_of) FROM {_NEWS}")
    return start


def issued_for_earlier_weights(
    store: Store, model: str, level: float, stand_in: str | None = None
) -> list[Any]:
    """Return (symbol, model, run, as_of, VaR) of forecasts that new weights replaced unexamined."""
    return store.rows(
        """
        SELECT symbol, model, old.run_id, as_of, var
        FROM replaced_forecasts old JOIN _alert_marks mark USING (symbol)
        WHERE model IN ($model, $stand_in) AND level = $level AND as_of >= mark.date
            AND replaced_because = $because AND replaced_by_run_id > mark.run_id
        QUALIFY model = $model OR NOT bool_or(model = $model) OVER (PARTITION BY symbol, as_of)
        ORDER BY as_of, symbol, old.run_id
        """,
        {"model": model, "stand_in": stand_in, "level": level, "because": PORTFOLIO_CHANGED},
    )


def new_breaches(store: Store, model: str, level: float, stand_in: str | None = None) -> list[Any]:
    """Return (symbol, model, unit, date, loss, VaR, days before its last close) of new hits.

    The stand-in's count on the days that the model did not try, among them that of a hand-over.
    """
    if not (start := _start_of_news(store)):
        return []
    return store.rows(
        f"""
        SELECT symbol, model, unit, target_date, loss, var, last_day - target_date
        FROM outcomes made JOIN {_NEWS} USING (symbol) JOIN series USING (symbol)
        JOIN (SELECT symbol, max(date) AS last_day FROM losses GROUP BY symbol) USING (symbol)
        WHERE model IN ($model, $stand_in) AND level = $level AND hit
            AND as_of >= $start AND target_date > $start
            AND (model = $model OR NOT EXISTS (
                FROM fits WHERE model = $model AND as_of >= $start
                    AND symbol = made.symbol AND as_of = made.as_of
            ))
            AND (target_date >= since OR list_contains(days, target_date))
        ORDER BY target_date, symbol
        """,
        {"model": model, "stand_in": stand_in, "level": level, "start": start},
    )


def worsened_zones(
    store: Store, model: str, level: float, stand_in: str | None = None
) -> list[Any]:
    """Return (symbol, model, date, zone before, zone, hits, days) of each worsening that is news.

    The stand-in's count on the days on which the model has no two zones of its own to compare.
    """
    if not (start := _start_of_news(store)):
        return []
    watched = {"model": model, "stand_in": stand_in, "level": level}
    steps = _zone_steps(store, watched, start)
    # The zone before may be older than the news, if the days between had no forecast.
    if further := {symbol for symbol, _, _, earlier, *_ in steps if earlier is None}:
        steps = [step for step in steps if step[0] not in further]
        steps += _zone_steps(store, watched, datetime.date.min, sorted(further))
    steps = [step for step in steps if step[3]]
    own = {(symbol, day) for symbol, name, day, *_ in steps if name == model}
    worse = [
        (symbol, name, day, earlier, zone, *counts)
        for symbol, name, day, earlier, zone, *counts in steps
        if (name == model or (symbol, day) not in own)
        and _ZONES.index(zone) > _ZONES.index(earlier)
    ]
    return sorted(worse, key=lambda step: (step[2], step[0]))


def _zone_steps(
    store: Store, watched: dict[str, Any], start: datetime.date, symbols: Sequence[str] = ()
) -> list[Any]:
    """Return each day that is news with its zone, and the one before it if that is from `start`.

    No `symbols` means all.
    """
    return store.rows(
        f"""
        SELECT symbol, model, date, earlier, zone, hits, n
        FROM (
            SELECT *, lag(zone) OVER (PARTITION BY symbol, model ORDER BY date) AS earlier
            FROM rolling_backtests
            WHERE model IN ($model, $stand_in) AND level = $level AND date >= $start
                AND zone IS NOT NULL
                AND (len($symbols::VARCHAR[]) = 0 OR list_contains($symbols, symbol))
        ) JOIN {_NEWS} USING (symbol)
        WHERE date >= since OR list_contains(days, date)
        """,
        {**watched, "start": start, "symbols": list(symbols)},
    )


def unnoticed_failures(store: Store) -> list[Any]:
    """Return (run_id, status, error) of nightly runs that ended before they could raise alerts."""
    return store.rows(
        """
        SELECT run_id, status, error FROM runs
        WHERE command = 'run' AND status IN ('failed', 'interrupted', 'refused')
            AND NOT coalesce(json_exists(summary, '$.counts.alerts'), false)
            AND run_id > (
                SELECT coalesce(max(run_id), 0) FROM runs
                WHERE command = 'run' AND status = 'completed'
            )
        ORDER BY run_id
        """
    )


def advance_marks(
    store: Store, examined: Sequence[str], run_id: int, leaders: Sequence[str] = ()
) -> None:
    """Treat all present losses of these symbols, and of symbols with no mark yet, as history.

    A mark stays where an error cut a fit short, since that day is tried again. `leaders` names
    the model that counts for each of the examined symbols.
    """
    with store.transaction():
        if examined:
            leading, waiting = set(zip(examined, leaders, strict=True)), set()
            if store.value("SELECT min(lowest_revision) = 0 FROM _fit_spans"):
                cut_short = store.rows(
                    "SELECT DISTINCT symbol, model FROM fits JOIN _alert_marks mark USING (symbol) "
                    "WHERE revision = 0 AND as_of >= mark.date"
                )
                waiting = {symbol for symbol, _ in leading.intersection(cut_short)}
            store.execute(
                "DELETE FROM _alert_marks WHERE symbol IN (SELECT unnest(?::VARCHAR[]))",
                [[symbol for symbol in examined if symbol not in waiting]],
            )
        store.execute(
            "INSERT INTO _alert_marks BY NAME SELECT symbol, max(date) AS date, ? AS run_id "
            # A book's first day has no loss, and the loss of its second is news.
            "FROM (SELECT symbol, date FROM losses UNION ALL SELECT book, as_of FROM book_days) "
            "ANTI JOIN _alert_marks USING (symbol) GROUP BY symbol",
            [run_id],
        )


def add_alerts(store: Store, alerts: Sequence[Alert], destinations: Sequence[str]) -> list[Alert]:
    """Store the alerts that were not raised before, queue their delivery, and return them."""

    def identity(alert: Alert) -> tuple[Any, ...]:
        if alert.kind == "limit":  # a book may pass several on one day
            return (alert.kind, alert.run_id, alert.message)
        return (
            (alert.kind, alert.run_id)
            if alert.symbol is None
            else (alert.kind, alert.symbol, alert.date)
        )

    first = min((alert.date for alert in alerts if alert.date), default=datetime.date.max)
    earlier = store.rows(
        f"SELECT {', '.join(Alert._fields)} FROM alerts WHERE date IS NULL OR date >= ?", [first]
    )
    seen = {identity(Alert(*row)) for row in earlier}
    new = list({identity(each): each for each in alerts if identity(each) not in seen}.values())
    if new:
        with store.transaction():
            last = store.value("SELECT coalesce(max(alert_id), 0) FROM alerts")
            store.execute(
                f"INSERT INTO alerts (raised_at, alert_id, {', '.join(Alert._fields)}) "
                f"SELECT ?{', unnest(?)' * (1 + len(Alert._fields))}",
                [
                    utc_now(),
                    list(range(last + 1, last + 1 + len(new))),
                    *map(list, zip(*new, strict=True)),
                ],
            )
            store.execute(
                "INSERT INTO alert_deliveries (alert_id, destination, attempts) "
                "SELECT alert_id, unnest(?::VARCHAR[]), 0 FROM alerts WHERE alert_id > ?",
                [list(destinations), last],
            )
    return new


def pending_alerts(store: Store, destination: str) -> list[tuple[int, Alert]]:
    """Return the alerts that this destination has not accepted yet, least tried first."""
    rows = store.rows(
        f"SELECT alert_id, {', '.join(Alert._fields)} FROM alerts JOIN alert_deliveries "
        "USING (alert_id) WHERE destination = ? AND delivered_at IS NULL "
        # So that a few alerts which the destination will never accept cannot block the rest.
        "ORDER BY attempts, alert_id",
        [destination],
    )
    return [(row[0], Alert(*row[1:])) for row in rows]


def record_delivery(store: Store, alert_id: int, destination: str, error: str | None) -> None:
    """Record one try; no error means that it was accepted."""
    store.execute(
        "UPDATE alert_deliveries SET attempts = attempts + 1, error = ?, delivered_at = ? "
        "WHERE alert_id = ? AND destination = ?",
        [error, None if error else utc_now(), alert_id, destination],
    )
