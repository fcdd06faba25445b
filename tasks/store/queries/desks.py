"""What alerts and reports read of the desks."""

import datetime
from datetime import date
from typing import NamedTuple

from ....config import SUPPLIED
from ..database import Store
from ..desks import WATCHED, DeskException, DeskVerdict


def watched_levels(store: Store, level: float) -> dict[str, float]:
    """Return the level of each desk's alerts, given that of the settings."""
    return dict(store.rows(f"FROM {WATCHED}", {"level": level}))


def unchecked_exceptions(store: Store, level: float) -> list[DeskException]:
    """Return the exceptions that were found since each desk was last checked for alerts."""
    rows = store.rows(
        f"""
        SELECT found.* EXCLUDE (run_id)
        FROM desk_exceptions found SEMI JOIN {WATCHED} USING (symbol, level)
        JOIN _alert_marks mark USING (symbol) WHERE found.run_id > mark.run_id
        ORDER BY symbol, missing, found.date, pnl
        """,
        {"level": level},
    )
    return list(map(DeskException._make, rows))


def verdicts_last_checked(store: Store) -> dict[str, DeskVerdict]:
    """Return each desk's verdict as it was when the desk was last checked for alerts."""
    rows = store.rows(
        """
        SELECT said.* EXCLUDE (run_id) FROM desk_verdict_history said
        JOIN _alert_marks mark USING (symbol) WHERE said.run_id <= mark.run_id
        QUALIFY said.run_id = max(said.run_id) OVER (PARTITION BY symbol)
        """
    )
    return {row[0]: DeskVerdict(*row) for row in rows}


class Comparison(NamedTuple):
    """A challenger against the supplied VaR. `ratio` is its quantile loss over the supplied one's.

    `p_value` is that of Diebold and Mariano's one-sided test that the challenger is worse.
    """

    model: str
    level: float
    days: int
    last_date: date
    ratio: float
    p_value: float


def comparisons(store: Store) -> dict[str, list[Comparison]]:
    """Return the stored comparisons of each desk that has challengers, the highest level first."""
    rows = store.rows(
        f"""
        WITH scores AS (
            FROM backtests SEMI JOIN desk_verdicts USING (symbol)
            WHERE test IN ('quantile_loss', 'diebold_mariano') AND statistic IS NOT NULL
        )
        SELECT symbol, model, level, score.n, score.last_date, score.statistic / own, test.p_value
        FROM (FROM scores WHERE test = 'quantile_loss') score
        JOIN (FROM scores WHERE test = 'diebold_mariano') test USING (symbol, model, level)
        JOIN (
            SELECT symbol, level, statistic AS own FROM scores
            WHERE test = 'quantile_loss' AND model = '{SUPPLIED}' AND statistic > 0
        ) USING (symbol, level)
        ORDER BY symbol, level DESC, model
        """
    )
    found: dict[str, list[Comparison]] = {}
    for symbol, *row in rows:
        found.setdefault(symbol, []).append(Comparison(*row))
    return found


def recent_exceptions(store: Store, days: int) -> list[DeskException]:
    """Return each desk's exceptions in the last so many calendar days of its verdict."""
    rows = store.rows(
        "SELECT found.* EXCLUDE (run_id) FROM desk_exceptions found "
        "JOIN desk_verdicts USING (symbol) WHERE date > last_date - ?::INTEGER ORDER BY ALL",
        [days],
    )
    return list(map(DeskException._make, rows))


class PeriodException(NamedTuple):
    """A desk's exception, or a breach that a restatement has `removed`."""

    date: datetime.date
    level: float
    pnl: str
    missing: bool
    loss: float | None
    var: float | None
    es: float | None
    removed: bool


def period_exceptions(store: Store, symbol: str, start: date, end: date) -> list[PeriodException]:
    """Return those of a period, in order."""
    rows = store.rows(
        """
        FROM (
            SELECT * EXCLUDE (run_id), false FROM desk_exceptions
            UNION SELECT * EXCLUDE (run_id, removed_by_run_id), true FROM removed_desk_exceptions
            ANTI JOIN desk_exceptions USING (symbol, date, level, pnl) WHERE NOT missing
        )
        WHERE symbol = ? AND date BETWEEN ? AND ? ORDER BY date, level DESC, pnl
        """,
        [symbol, start, end],
    )
    return [PeriodException(*row[1:]) for row in rows]
