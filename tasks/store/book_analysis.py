"""The SQL of what is worked out from a book's forecasts: contributions, stress and limits."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date
from typing import Any, NamedTuple

from .bulk import as_table, insert, transposed
from .database import Store


class Contribution(NamedTuple):
    """A row of `contributions`."""

    book: str
    as_of: date
    level: float
    symbol: str
    var_contribution: float
    es_contribution: float | None
    standalone_var: float | None


class VarChange(NamedTuple):
    """A row of `var_changes`."""

    book: str
    as_of: date
    level: float
    previous_var: float
    from_markets: float
    from_trades: float


class Scenario(NamedTuple):
    """A row of `stress`."""

    book: str
    as_of: date
    scenario: str
    first_date: date
    last_date: date
    loss: float | None
    level: float | None = None
    var: float | None = None
    es: float | None = None
    note: str | None = None


class LimitCheck(NamedTuple):
    """A row of `limit_use`."""

    book: str
    as_of: date
    name: str
    horizon: int
    level: float
    var: float | None
    allowed: float | None = None
    used: float | None = None
    note: str | None = None


class Risk(NamedTuple):
    """A one-day forecast at one level."""

    level: float
    var: float
    es: float | None


class DayValue(NamedTuple):
    """A book's value at one close, and the number of losses behind its holdings."""

    as_of: date
    net_value: float | None
    history: int
    state: str


_ANALYSIS: dict[Any, str] = {
    Contribution: "contributions",
    VarChange: "var_changes",
    Scenario: "stress",
}
_TABLES = _ANALYSIS | {LimitCheck: "limit_use"}


def add_rows(store: Store, rows: Collection[Any]) -> None:
    """Add named rows, each to the table of its class."""
    for kind, table in _TABLES.items():
        insert(store, table, transposed(kind._fields, (row for row in rows if type(row) is kind)))


def delete_analysis(store: Store, books: Iterable[str]) -> None:
    """Delete the contributions, changes in VaR and stress of some books."""
    names = list(books)
    for table in _ANALYSIS.values():
        store.execute(f"DELETE FROM {table} WHERE list_contains(?, book)", [names])


def delete_limit_checks(store: Store, book: str, since: date) -> None:
    """Delete a book's checks from a date on, and those that only said a forecast was missing."""
    store.execute(
        "DELETE FROM limit_use WHERE book = ? AND (as_of >= ? OR var IS NULL)", [book, since]
    )


def forget_analysis(store: Store, book: str) -> None:
    """Delete all of a book's analysis."""
    delete_analysis(store, [book])
    delete_limit_checks(store, book, date.min)


def changed_references(
    store: Store, step: str, references: Mapping[str, Collection[str]]
) -> dict[str, date]:
    """Return the first date on which any of each book's references changed since a step saw it."""
    if not (pairs := [(book, name) for book, own in references.items() for name in own]):
        return {}
    with as_table(store, "refers", transposed(["book", "reference"], pairs)):
        rows = store.rows(
            """
            SELECT book, min(since) FROM refers
            JOIN _progress done ON done.symbol = book AND step = ?
            JOIN _changes later ON later.symbol = reference AND later.change_id > done.change_id
            GROUP BY book
            """,
            [step],
        )
    return dict(rows)


def day_values(store: Store, book: str, since: date = date.min) -> list[DayValue]:
    """Return a book's days from a date on, and its newest in any case."""
    rows = store.rows(
        """
        SELECT as_of, net_value, history, state FROM book_days WHERE book = $book
            AND as_of >= least($since, (SELECT max(as_of) FROM book_days WHERE book = $book))
        ORDER BY as_of
        """,
        {"book": book, "since": since},
    )
    return list(map(DayValue._make, rows))


def var_by_day(
    store: Store, symbol: str, model: str, horizon: int, level: float, since: date = date.min
) -> dict[date, float]:
    """Return a model's stored VaR for a symbol from a date on, by as_of."""
    table = (
        "forecasts WHERE" if horizon == 1 else f"horizon_forecasts WHERE horizon = {horizon:d} AND"
    )
    query = f"SELECT as_of, var FROM {table} symbol = ? AND model = ? AND level = ? AND as_of >= ?"
    return dict(store.rows(query, [symbol, model, level, since]))


def risks_on(
    store: Store, symbol: str, model: str, days: Collection[date]
) -> dict[date, list[Risk]]:
    """Return a model's stored forecasts on those of some days that have one, by rising level."""
    rows = store.rows(
        "SELECT as_of, level, var, es FROM forecasts WHERE symbol = ? AND model = ? "
        "AND as_of >= ? AND list_contains(?, as_of) ORDER BY level",
        [symbol, model, min(days), list(days)],
    )
    found: dict[date, list[Risk]] = {}
    for day, *risk in rows:
        found.setdefault(day, []).append(Risk(*risk))
    return found
