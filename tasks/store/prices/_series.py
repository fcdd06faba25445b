"""SQL for what is known of each symbol as a whole: its making, its value, and work done on it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..bulk import delete, insert, transposed
from ..database import Store
from ..journal import ALL_HISTORY, note_changes


class Series(NamedTuple):
    """A row of `series`: what a symbol is made from, and the unit of its losses."""

    basis: str
    price_column: str | None = None
    origin: str | None = None
    unit: str = "log"


def load_series(store: Store) -> dict[str, Series]:
    """Return what each symbol is made from. Books are left out, since nothing can hold them."""
    fields = ", ".join(Series._fields)
    rows = store.rows(f"SELECT symbol, {fields} FROM series WHERE basis <> 'book' ORDER BY symbol")
    return {symbol: Series(*row) for symbol, *row in rows}


def write_series(store: Store, run_id: int, rows: Mapping[str, Series | None]) -> None:
    """Set what some symbols are made from; None forgets a symbol."""
    delete(store, "series", transposed(["symbol"], zip(rows)))
    kept = [(symbol, *row) for symbol, row in rows.items() if row]
    insert(store, "series", transposed(["symbol", *Series._fields], kept), run_id=run_id)
    note_changes(store, "prices", dict.fromkeys(rows, ALL_HISTORY))


def load_marks(store: Store, scope: str) -> dict[str, str]:
    """Return what has been noted as done, by name."""
    return dict(store.rows("SELECT name, mark FROM _price_marks WHERE scope = ?", [scope]))


def write_marks(store: Store, scope: str, marks: Mapping[str, str]) -> None:
    """Note some work as done."""
    rows = [(scope, name, mark) for name, mark in marks.items()]
    forget_marks(store, scope, list(marks))
    insert(store, "_price_marks", transposed(["scope", "name", "mark"], rows))


def forget_marks(store: Store, scope: str, names: Sequence[str]) -> None:
    """Note some work as still to do."""
    delete(store, "_price_marks", transposed(["scope", "name"], ((scope, name) for name in names)))


def load_positions(store: Store) -> set[tuple[str, float, str]]:
    """Return the symbol, value and side of each row of `positions`."""
    return set(store.rows("SELECT symbol, value, side FROM positions"))


def set_positions(store: Store, rows: Sequence[tuple[str, float, str]]) -> None:
    """Make `positions` hold exactly these rows of symbol, value and side."""
    if load_positions(store) == set(rows):
        return
    store.execute("DELETE FROM positions")
    insert(store, "positions", transposed(["symbol", "value", "side"], rows))


def series_kinds(store: Store) -> dict[str, tuple[str, str]]:
    """Return the kind and the unit of every series, books included."""
    return {
        symbol: (kind, unit)
        for symbol, kind, unit in store.rows("SELECT symbol, basis, unit FROM series")
    }
