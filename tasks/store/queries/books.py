"""What the summary, health, alerts and the report say of books."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, NamedTuple

from ..alerts import DAYS_OF_NEWS
from ..book_analysis import PartContribution, Scenario, VarChange
from ..books import COMPLETE
from ..database import Store

_NEWEST = "(SELECT book, max(as_of) AS as_of FROM book_days GROUP BY book) newest"

LimitKey = tuple[str, str, int, float]  # book, name, horizon, level


class BookDay(NamedTuple):
    """A row of `book_days`."""

    book: str
    as_of: date
    currency: str
    holdings_date: date
    net_value: float
    gross_value: float
    proxied_share: float
    carried_share: float
    note: str | None
    state: str

    @property
    def provisional(self) -> bool:
        """Whether its prices or holdings are incomplete."""
        return self.state != COMPLETE


class LimitUse(NamedTuple):
    """A row of `limit_use`, with its book's currency and value."""

    book: str
    as_of: date
    currency: str
    name: str
    horizon: int
    level: float
    var: float | None
    allowed: float | None
    used: float | None
    note: str | None
    net_value: float | None = None

    @property
    def key(self) -> LimitKey:
        """What tells this limit from others, on any day."""
        return self.book, self.name, self.horizon, self.level

    @property
    def exceeded(self) -> bool:
        """Whether the VaR is known to be above the limit."""
        return self.used is not None and self.used > 1.0


class HoldingRisk(NamedTuple):
    """A holding's contributions at one level, with its value and the unit of its series."""

    book: str
    level: float
    symbol: str
    value: float | None
    var: float
    es: float | None
    alone: float | None
    unit: str | None


def book_names(store: Store) -> list[str]:
    """Return every book, whether or not it could be valued."""
    query = "SELECT symbol FROM series WHERE basis = 'book' UNION SELECT book FROM book_issues"
    return sorted(name for (name,) in store.rows(query))


class ContributionChange(NamedTuple):
    """A holding's contribution to VaR at the close before a book's newest, and at that one."""

    book: str
    level: float
    symbol: str
    before: float
    now: float


class NewestLoss(NamedTuple):
    """What a holding lost on its book's newest day."""

    book: str
    symbol: str
    loss: float
    from_prices: float
    from_rates: float


def newest_book_days(store: Store) -> dict[str, BookDay]:
    """Return each book at its newest close."""
    rows = store.rows(
        f"SELECT {', '.join(BookDay._fields)} FROM book_days JOIN {_NEWEST} USING (book, as_of) "
        "ORDER BY book"
    )
    return {row[0]: BookDay(*row) for row in rows}


def zones_with_gaps(store: Store) -> dict[tuple[str, str, float], tuple[int, str | None]]:
    """Return, by symbol, model and level, the days that the traffic light left out as missing.

    With each comes FRTB's zone, which counts them as exceptions, where that is another one.
    """
    rows = store.rows(
        """
        SELECT symbol, model, level, light.missing_in_window, nullif(frtb.verdict, light.verdict)
        FROM (FROM backtests WHERE test = 'traffic_light' AND missing_in_window > 0 AND n > 0) light
        LEFT JOIN (FROM backtests WHERE test = 'frtb_multiplier') frtb USING (symbol, model, level)
        """
    )
    return {(symbol, model, level): (days, zone) for symbol, model, level, days, zone in rows}


def analysed_otherwise(store: Store, models: Mapping[str, str]) -> list[str]:
    """Return the books whose contributions share out another VaR than that of their `models`."""
    rows = store.rows(
        f"""
        SELECT DISTINCT book, model
        FROM (
            SELECT book, as_of, level, sum(var_contribution) AS total,
                sum(abs(var_contribution)) AS size
            FROM contributions JOIN {_NEWEST} USING (book, as_of) GROUP BY ALL
        ) JOIN (SELECT symbol AS book, * FROM _newest_forecasts) USING (book, as_of, level)
        WHERE abs(total - var) > 1e-6 * size
        """
    )
    return [book for book, model in rows if models.get(book) == model]


def book_issues(store: Store) -> list[Any]:
    """Return (book, kind, detail, urgent), the largest shares first."""
    return store.rows(
        "SELECT book, kind, detail, urgent FROM book_issues "
        "ORDER BY book, share DESC NULLS FIRST, kind, symbol, detail"
    )


def holdings_with_issue(store: Store, kind: str) -> set[str]:
    """Return the holdings that some book has an issue of this kind for."""
    return {name for (name,) in store.rows("SELECT symbol FROM book_issues WHERE kind = ?", [kind])}


def _limits(store: Store, where: str, order: str) -> list[LimitUse]:
    rows = store.rows(
        f"""
        SELECT book, as_of, currency, name, horizon, level, var, allowed, used, limit_use.note,
            net_value
        FROM limit_use JOIN book_days USING (book, as_of)
        JOIN (SELECT book, max(as_of) AS newest FROM book_days GROUP BY book) USING (book)
        LEFT JOIN (SELECT symbol AS book, date AS examined FROM _alert_marks) USING (book)
        WHERE {where} ORDER BY {order}, name, horizon, level
        """
    )
    return list(map(LimitUse._make, rows))


def current_limits(store: Store) -> list[LimitUse]:
    """Return the use of every limit on its book's newest day, the most used first."""
    return _limits(store, "as_of = newest", "book, used DESC NULLS FIRST")


def unexamined_limits(store: Store) -> list[LimitUse]:
    """Return, by date, the use of limits on the days since the last alerts, and on the newest.

    The last day that alerts looked at comes too if VaR was within the limit, as a restatement may
    have ended a limit breach there.
    """
    news = f"as_of > greatest(coalesce(examined, newest), newest - {DAYS_OF_NEWS})"
    return _limits(store, f"as_of = newest OR {news} OR (as_of = examined AND used <= 1)", "as_of")


def announced_limits(store: Store) -> set[LimitKey]:
    """Return the limits that were exceeded when the last nightly run ended."""
    return set(store.rows("SELECT symbol, name, horizon, level FROM _announced_limits"))


def set_announced_limits(store: Store, limits: Iterable[LimitKey]) -> None:
    """Replace those limits."""
    with store.transaction():
        store.execute("DELETE FROM _announced_limits")
        for limit in limits:
            store.execute(
                "INSERT INTO _announced_limits (symbol, name, horizon, level) VALUES (?, ?, ?, ?)",
                limit,
            )


def contributions(store: Store) -> list[HoldingRisk]:
    """Return the holdings of each book's newest forecast, the largest contributions first."""
    rows = store.rows(
        f"""
        SELECT book, level, symbol, value, var_contribution, es_contribution, standalone_var, unit
        FROM contributions JOIN {_NEWEST} USING (book, as_of)
        LEFT JOIN exposures USING (book, as_of, symbol) LEFT JOIN series USING (symbol)
        ORDER BY book, level, abs(var_contribution) DESC, symbol
        """
    )
    return list(map(HoldingRisk._make, rows))


def part_contributions(store: Store) -> list[PartContribution]:
    """Return the part of each book in the newest forecast of a book of books."""
    query = f"FROM part_contributions SEMI JOIN {_NEWEST} USING (book, as_of) ORDER BY ALL"
    return list(map(PartContribution._make, store.rows(query)))


def contribution_changes(store: Store) -> list[ContributionChange]:
    """Return the largest changes first, for the books whose last two days were analysed."""
    rows = store.rows(
        """
        WITH two AS (
            SELECT book, level, symbol, var_contribution, age FROM contribution_history JOIN (
                SELECT book, as_of, row_number() OVER (PARTITION BY book ORDER BY as_of DESC) AS age
                FROM book_days QUALIFY age <= 2
            ) USING (book, as_of)
            QUALIFY count(DISTINCT age) OVER (PARTITION BY book) = 2
        )
        SELECT book, level, symbol, sum(if(age = 2, var_contribution, 0)) AS before,
            sum(if(age = 1, var_contribution, 0)) AS now
        FROM two GROUP BY ALL HAVING now <> before
        ORDER BY book, level, abs(now - before) DESC, symbol
        """
    )
    return list(map(ContributionChange._make, rows))


def newest_losses(store: Store) -> list[NewestLoss]:
    """Return what each holding lost on its book's newest day, the largest moves first."""
    rows = store.rows(
        "SELECT book, symbol, loss, from_prices, from_rates "
        f"FROM (SELECT date AS as_of, * FROM holding_losses) SEMI JOIN {_NEWEST} "
        "USING (book, as_of) WHERE loss <> 0 ORDER BY book, abs(loss) DESC, symbol"
    )
    return list(map(NewestLoss._make, rows))


def var_changes(store: Store) -> list[VarChange]:
    """Return why each book's newest VaR differs from that of the day before."""
    query = f"FROM var_changes SEMI JOIN {_NEWEST} USING (book, as_of) ORDER BY book, level"
    return list(map(VarChange._make, store.rows(query)))


def stress(store: Store) -> list[Scenario]:
    """Return the scenarios of each book's newest day: periods before days, the worst first."""
    rows = store.rows(
        f"FROM stress SEMI JOIN {_NEWEST} USING (book, as_of) "
        "ORDER BY book, first_date = last_date, loss DESC, scenario, level"
    )
    return list(map(Scenario._make, rows))
