"""What the first format recorded only in words reaches the columns and tables of the second."""

import datetime
from importlib.resources import files

import duckdb
import pytest

from tailwatch.tasks.store import Store, migrations
from tailwatch.tasks.store.queries.health import standing_findings

DROPPED = "{} has no log-loss; the row was dropped"


@pytest.fixture
def upgraded():
    """Migrate prices on 11 to 13 March 2024, with findings worded as release 0294700 words them."""
    with duckdb.connect() as connection:

        def upgrade(findings, *more):
            for subject in ("runs", "prices", "forecasts", "backtests"):
                script = files("tailwatch.tasks.store") / "schema" / "1" / f"{subject}.sql"
                connection.execute(script.read_text(encoding="utf-8"))
            connection.execute(
                "INSERT INTO series VALUES ('X', 'close', 'Close', 'x.csv', 1); INSERT INTO prices "
                "SELECT 'X', DATE '2024-03-11' + i::INTEGER, 10, 10, 1 FROM range(3) days (i)"
            )
            connection.executemany(
                "INSERT INTO data_issues (run_id, symbol, date, kind, detail) "
                "VALUES (?, 'X', ?, ?, ?)",
                findings,
            )
            for statement in more:
                connection.execute(statement)
            migrations.migrate(connection, 1)
            return Store(connection)

        yield upgrade


def test_a_non_positive_close_that_stands_becomes_an_unusable_price_on_today_s_scale(upgraded):
    store = upgraded(
        [
            (1, "2024-03-08", "non_positive_price", DROPPED.format(-36)),
            (1, "2024-03-12", "non_positive_price", DROPPED.format(0)),  # it has a price since
            (1, "2024-03-14", "non_positive_price", DROPPED.format(-1)),
            (3, "2024-03-14", "non_positive_price", DROPPED.format(-2.5)),
        ],
        "INSERT INTO restatements VALUES (2, 'X', '2024-01-01', '2024-03-13', 0.25)",
    )
    standing = [("2024-03-08", -9), ("2024-03-14", -2.5)]
    assert store.rows("SELECT date::VARCHAR, close FROM unusable_prices ORDER BY date") == standing
    assert [str(row[1]) for row in sorted(standing_findings(store))] == [d for d, _ in standing]
    assert store.value("SELECT count(*) FROM data_issues") == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "detail", "last", "remedy"),
    [
        ("stale_run", "unchanged for 12 days, to 2024-03-13; VaR may be too low", 13, "correct"),
        ("spike", "a move of +887.2% was undone on 2024-03-12; it was kept", 12, "`corrections`"),
        ("future_date", "this date has not come yet; check the file", None, "`tailwatch run`"),
    ],
)
def test_a_finding_gains_its_last_day_and_a_remedy(upgraded, kind, detail, last, remedy):
    store = upgraded([(1, "2024-03-11", kind, detail)])
    end = last and datetime.date(2024, 3, last)
    assert store.rows("SELECT detail, last_date FROM data_issues") == [(detail, end)]
    [(_, _, _, shown, _)] = standing_findings(store)
    assert shown.startswith(detail) and remedy in shown
