"""The SQL of what is worked out from a book's forecasts: contributions, stress and limits."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import Any, NamedTuple

from .bulk import as_table, insert, repeated, transposed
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
    others: str | None = None


class PartContribution(NamedTuple):
    """A row of `part_contributions`."""

    book: str
    as_of: date
    level: float
    part: str
    var_contribution: float
    es_contribution: float | None
    standalone_var: float | None


class AnalysedDay(NamedTuple):
    """A row of `_analysed_days`."""

    book: str
    as_of: date
    inputs_key: str


class StoredContribution(NamedTuple):
    """A holding's or a part's share of one forecast, and its VaR alone."""

    name: str
    var: float
    es: float | None
    alone: float | None


class HoldingLoss(NamedTuple):
    """What a holding lost on one day, in its book's currency."""

    symbol: str
    loss: float
    from_prices: float
    from_rates: float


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


class DayInputs(NamedTuple):
    """The number of losses behind a book's holdings at one close, and the fingerprint of both."""

    as_of: date
    history: int
    fingerprint: int


_HISTORY: dict[Any, str] = {
    Contribution: "contribution_history",
    VarChange: "var_change_history",
    Scenario: "stress_history",
    PartContribution: "part_contributions",
    AnalysedDay: "_analysed_days",
}
# These repeat the history's rows for each book's newest day.
_NEWEST: dict[Any, str] = {
    Contribution: "contributions",
    VarChange: "var_changes",
    Scenario: "stress",
}


def add_rows(store: Store, rows: Collection[Any]) -> None:
    """Add named rows, each to the tables of its class."""
    newest = dict(store.rows("SELECT book, max(as_of) FROM book_days GROUP BY book"))
    for kind, table in (_HISTORY | {LimitCheck: "limit_use"}).items():
        own = [row for row in rows if type(row) is kind]
        insert(store, table, transposed(kind._fields, own))
        if kind in _NEWEST:
            current = (row for row in own if row.as_of == newest[row.book])
            insert(store, _NEWEST[kind], transposed(kind._fields, current))


def analysed_days(store: Store, book: str) -> dict[date, str]:
    """Return the days of a book's history, each with the key of what it was analysed from."""
    return dict(store.rows("SELECT as_of, inputs_key FROM _analysed_days WHERE book = ?", [book]))


def reported_days(store: Store, book: str) -> set[date]:
    """Return the days that a run reported for a book."""
    rows = store.rows("SELECT DISTINCT as_of FROM reported WHERE symbol = ?", [book])
    return {day for (day,) in rows}


def delete_analysis(store: Store, book: str, days: Collection[date]) -> None:
    """Delete some days of a book's history, and the copies of its newest day."""
    for table in _HISTORY.values() if days else ():
        store.execute(
            f"DELETE FROM {table} WHERE book = ? AND as_of IN (SELECT unnest(?::DATE[]))",
            [book, list(days)],
        )
    for table in _NEWEST.values():
        store.execute(f"DELETE FROM {table} WHERE book = ?", [book])


def replace_holding_losses(store: Store, book: str, since: date, rows: Mapping[str, Any]) -> None:
    """Replace a book's losses by holding from a date on."""
    store.execute("DELETE FROM holding_losses WHERE book = ? AND date >= ?", [book, since])
    if rows:
        insert(store, "holding_losses", {"book": repeated([book], [len(rows["date"])]), **rows})


def stored_contributions(
    store: Store, book: str, day: date, level: float, of_parts: bool = False
) -> list[StoredContribution]:
    """Return the contributions of a day that a run has analysed, by holding or by part."""
    table, name = ("part_contributions", "part") if of_parts else ("contribution_history", "symbol")
    rows = store.rows(
        f"SELECT {name}, var_contribution, es_contribution, standalone_var FROM {table} "
        "WHERE book = ? AND as_of = ? AND level = ? ORDER BY ALL",
        [book, day, level],
    )
    return list(map(StoredContribution._make, rows))


def stored_change(store: Store, book: str, day: date, level: float) -> VarChange | None:
    """Return the change in VaR on a day that a run has analysed."""
    query = "FROM var_change_history WHERE book = ? AND as_of = ? AND level = ?"
    return next(map(VarChange._make, store.rows(query, [book, day, level])), None)


def stored_exposures(store: Store, book: str, day: date) -> dict[str, float]:
    """Return the value of each holding at a close, as the last valuation left it."""
    query = "SELECT symbol, value FROM exposures WHERE book = ? AND as_of = ?"
    return dict(store.rows(query, [book, day]))


def forecast_caveat(store: Store, symbol: str, model: str, day: date) -> str | None:
    """Return the caveat of a stored forecast."""
    query = "SELECT reason FROM fits WHERE symbol = ? AND model = ? AND as_of = ?"
    caveat: str | None = store.value(query, [symbol, model, day])
    return caveat


def holding_losses_on(store: Store, book: str, day: date) -> list[HoldingLoss]:
    """Return what each holding lost on a day, the largest loss first."""
    rows = store.rows(
        "SELECT symbol, loss, from_prices, from_rates FROM holding_losses "
        "WHERE book = ? AND date = ? ORDER BY loss DESC, symbol",
        [book, day],
    )
    return list(map(HoldingLoss._make, rows))


def symbol_groups(store: Store) -> dict[str, dict[str, str]]:
    """Return, for each grouping of the instruments file, the group of each symbol."""
    groupings: dict[str, dict[str, str]] = {}
    for grouping, symbol, name in store.rows(
        'SELECT "grouping", symbol, name FROM symbol_groups ORDER BY ALL'
    ):
        groupings.setdefault(grouping, {})[symbol] = name
    return groupings


def delete_limit_checks(store: Store, book: str, since: date) -> None:
    """Delete a book's checks from a date on, and those that only said a forecast was missing."""
    store.execute(
        "DELETE FROM limit_use WHERE book = ? AND (as_of >= ? OR var IS NULL)", [book, since]
    )


def forget_analysis(store: Store, book: str) -> None:
    """Delete all of a book's analysis."""
    delete_analysis(store, book, analysed_days(store, book))
    replace_holding_losses(store, book, date.min, {})
    delete_limit_checks(store, book, date.min)


def changed_references(
    store: Store, step: str, references: Mapping[str, Collection[str]]
) -> dict[str, date]:
    """Return the first date on which any of each book's references changed since a step saw it.

    A symbol that is forecast has changed where its forecasts have. Its prices also change with each
    dividend, from their first day on, while its losses stay.
    """
    if not (pairs := [(book, name) for book, own in references.items() for name in own]):
        return {}
    with as_table(store, "refers", transposed(["book", "reference"], pairs)):
        rows = store.rows(
            """
            SELECT book, min(since) FROM refers
            JOIN _progress done ON done.symbol = book AND step = ?
            JOIN _changes later ON later.symbol = reference AND later.change_id > done.change_id
            WHERE subject IN ('forecasts', 'horizons') OR reference NOT IN (
                SELECT symbol FROM _fit_spans SEMI JOIN prices USING (symbol)
            )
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


def value_before(store: Store, book: str, day: date) -> float | None:
    """Return a book's value at its last close before a day."""
    query = (
        "SELECT net_value FROM book_days WHERE book = ? AND as_of < ? ORDER BY as_of DESC LIMIT 1"
    )
    value: float | None = store.value(query, [book, day])
    return value


def day_inputs(store: Store, book: str) -> list[DayInputs]:
    """Return what stands for the holdings and prices of each of a book's days, in order."""
    query = "SELECT as_of, history, fingerprint FROM book_days WHERE book = ? ORDER BY as_of"
    return list(map(DayInputs._make, store.rows(query, [book])))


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
