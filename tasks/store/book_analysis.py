"""The SQL of what is worked out from a book's forecasts: contributions, stress and limits."""

import datetime
from collections.abc import Sequence
from typing import Any

from .bulk import insert, transposed
from .database import Store

# The tables of which a book's rows are replaced together, with the columns that follow `book`.
_RESULTS = {
    "contributions": "as_of level symbol var_contribution es_contribution standalone_var",
    "var_changes": "as_of level previous_var from_markets from_trades",
    "stress": "as_of scenario first_date last_date loss level var es note",
    "limit_use": "as_of name horizon level var allowed used note",
}


def replace_results(store: Store, table: str, book: str, rows: Sequence[Sequence[Any]]) -> None:
    """Make a book's rows in a table of results exactly these. Nothing is written if they are."""
    names = _RESULTS[table].split()
    rows = [tuple(None if cell != cell else cell for cell in row) for row in rows]
    stored = set(store.rows(f"SELECT {', '.join(names)} FROM {table} WHERE book = ?", [book]))
    if stored - set(rows):
        store.execute(f"DELETE FROM {table} WHERE book = ?", [book])
        stored = set()
    new = [(book, *row) for row in dict.fromkeys(rows) if row not in stored]
    insert(store, table, transposed(["book", *names], new))


def forget_analysis(store: Store, book: str) -> None:
    """Delete all of a book's analysis."""
    for table in _RESULTS:
        store.execute(f"DELETE FROM {table} WHERE book = ?", [book])


def day_values(store: Store, book: str) -> list[Any]:
    """Return (as_of, net_value, history) of each day of a book."""
    query = "SELECT as_of, net_value, history FROM book_days WHERE book = ? ORDER BY as_of"
    return store.rows(query, [book])


def var_by_day(
    store: Store, symbol: str, model: str, horizon: int, level: float
) -> dict[datetime.date, float]:
    """Return a model's stored VaR for a symbol, by as_of."""
    table = (
        "forecasts WHERE" if horizon == 1 else f"horizon_forecasts WHERE horizon = {horizon:d} AND"
    )
    query = f"SELECT as_of, var FROM {table} symbol = ? AND model = ? AND level = ?"
    return dict(store.rows(query, [symbol, model, level]))


def risks_on(store: Store, symbol: str, model: str, day: datetime.date) -> list[Any]:
    """Return (level, var, es) of a model's stored forecast, by rising level."""
    return store.rows(
        "SELECT level, var, es FROM forecasts WHERE symbol = ? AND model = ? AND as_of = ? "
        "ORDER BY level",
        [symbol, model, day],
    )
