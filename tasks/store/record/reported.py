"""Adding a nightly run's headline figures and limits to `reported` and `reported_limits`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

from ....config import SUPPLIED
from ..alerts import DAYS_OF_NEWS
from ..bulk import as_table, transposed
from ..database import Store

# The model whose forecast stood for the day after each reported close.
MODEL_OF_RECORD = (
    "(SELECT symbol, as_of, arg_max(model, run_id) AS model FROM reported GROUP BY ALL)"
)
# A desk has the levels that it supplies.
_LEVELS = f"""(
    SELECT symbol, unnest($levels) AS level FROM tonight WHERE model <> '{SUPPLIED}'
    UNION SELECT symbol, level FROM backtests WHERE model = '{SUPPLIED}' AND test = 'traffic_light'
) levels"""
# A supplied VaR that arrives with the P&L of its day is not outdated for having been tested.
_LATEST = f"""(
    SELECT * REPLACE (
        if(model = '{SUPPLIED}', 'ok', status) AS status,
        if(model = '{SUPPLIED}', NULL, caveat) AS caveat
    ) FROM latest_forecasts
) latest"""


class Tonight(NamedTuple):
    """A symbol at its newest close. `problem` says what needs action, if anything does."""

    symbol: str
    model: str
    unit: str
    as_of: date
    problem: str | None


@contextmanager
def table_of_tonight(store: Store, symbols: Sequence[Tonight]) -> Iterator[None]:
    """Let queries read the symbols as `tonight`, with the `last_reported` day before this run."""
    last = dict(store.rows("SELECT symbol, max(as_of) FROM reported GROUP BY symbol"))
    rows = [(*each, last.get(each.symbol)) for each in symbols]
    with as_table(store, "given", transposed([*Tonight._fields, "last_reported"], rows)):
        store.execute(
            "CREATE OR REPLACE TEMPORARY TABLE tonight AS SELECT * REPLACE (as_of::DATE AS as_of, "
            "problem::VARCHAR AS problem, last_reported::DATE AS last_reported) FROM given"
        )
    yield
    store.execute("DROP TABLE tonight")


def add_reported(store: Store, run_id: int, levels: Sequence[float]) -> None:
    """Add each symbol's newest day, and the earlier ones that no run has reported complete."""
    parameters = {"run_id": run_id, "levels": list(levels)}
    missed = f"""
        SELECT symbol, model, unit, date AS as_of, loss FROM tonight JOIN losses USING (symbol)
        WHERE date > last_reported AND date < as_of AND date > as_of - {DAYS_OF_NEWS}
        UNION ALL SELECT symbol, said.model, unit, as_of, loss FROM (
            SELECT symbol, as_of, arg_max(model, run_id) AS model
            FROM reported SEMI JOIN book_days ON book = symbol GROUP BY ALL
            HAVING arg_max(status, run_id) = 'provisional'
        ) said
        JOIN (SELECT symbol, unit, as_of AS newest FROM tonight) USING (symbol)
        SEMI JOIN (SELECT book AS symbol, as_of FROM book_days WHERE state = 'complete')
            USING (symbol, as_of)
        LEFT JOIN (SELECT symbol, date AS as_of, loss FROM losses) USING (symbol, as_of)
        WHERE as_of < newest
    """
    # As a constant, the date lets DuckDB skip the years before it.
    if start := store.value(f"SELECT min(as_of) FROM ({missed})"):
        store.execute(
            f"""
            INSERT INTO reported BY NAME
            SELECT symbol, as_of, $run_id AS run_id, model, level, var, es, loss, unit, net_value,
                CASE
                    WHEN var IS NULL THEN 'missing' WHEN state <> 'complete' THEN 'provisional'
                    ELSE fit.status
                END AS status,
                nullif(concat_ws('; ', state_reason, fit.reason), '') AS caveat, true AS caught_up
            FROM ({missed}) JOIN {_LEVELS} USING (symbol)
            LEFT JOIN (FROM forecasts WHERE as_of >= $start) USING (symbol, model, as_of, level)
            LEFT JOIN (FROM fits WHERE as_of >= $start) fit USING (symbol, model, as_of)
            LEFT JOIN (SELECT book AS symbol, * FROM book_days) USING (symbol, as_of)
            """,
            {**parameters, "start": start},
        )
    store.execute(
        f"""
        INSERT INTO reported BY NAME
        WITH now AS (
            SELECT symbol, tonight.as_of, model, level, var, es, loss, tonight.unit, net_value,
                CASE
                    WHEN var IS NULL THEN 'missing'
                    WHEN status = 'ok' AND problem IS NOT NULL THEN 'flagged'
                    ELSE status
                END AS status,
                nullif(array_to_string([problem] || [
                    part FOR part IN split(caveat, '; ')
                    IF NOT contains(coalesce(problem, ''), part)
                ], '; '), '') AS caveat
            FROM tonight JOIN {_LEVELS} USING (symbol)
            LEFT JOIN {_LATEST} USING (symbol, model, as_of, level)
            LEFT JOIN (SELECT symbol, date AS as_of, loss FROM losses) USING (symbol, as_of)
            LEFT JOIN (SELECT book AS symbol, * FROM book_days) USING (symbol, as_of)
        ), said AS (
            SELECT symbol, as_of, model, level, var, es, loss, unit, net_value, status, caveat
            FROM reported SEMI JOIN tonight USING (symbol, as_of)
            QUALIFY run_id = max(run_id) OVER (PARTITION BY symbol)
        )
        SELECT *, $run_id AS run_id, false AS caught_up FROM now
        WHERE symbol IN (SELECT symbol FROM (FROM now EXCEPT FROM said))
        """,
        parameters,
    )


def add_reported_limits(store: Store, run_id: int) -> None:
    """Add the limits of the days just reported, and of earlier ones that can be checked at last."""
    store.execute(
        """
        INSERT INTO reported_limits BY NAME
        WITH said AS (
            SELECT book, as_of, name, var, allowed, used, horizon, level, note FROM reported_limits
            QUALIFY run_id = max(run_id) OVER (PARTITION BY book, as_of)
        ), days AS (
            SELECT symbol AS book, as_of FROM tonight
            UNION SELECT symbol, as_of FROM reported WHERE run_id = $run_id
            UNION SELECT book, as_of
            FROM said JOIN limit_use now USING (book, as_of, name, horizon, level)
            WHERE said.used IS NULL AND now.used IS NOT NULL
        ), now AS (
            SELECT book, as_of, name, var, allowed, used, horizon, level, note
            FROM limit_use SEMI JOIN days USING (book, as_of)
        ), differing AS (
            (FROM now EXCEPT FROM said) UNION ALL (FROM said EXCEPT FROM now)
        )
        SELECT *, $run_id AS run_id FROM now SEMI JOIN differing USING (book, as_of)
        """,
        {"run_id": run_id},
    )
