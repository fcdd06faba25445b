"""SQL for prices, the record of those that were replaced, and what is known of each symbol."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .archive import copy_to_history
from .bulk import by_date, delete, insert, stacked, transposed
from .database import Store
from .journal import ALL_HISTORY, earliest, note_changes
from .losses import HAS_BAR

_Days = NDArray[np.datetime64]
_Floats = NDArray[np.float64]

_BAR = ("open", "high", "low")
_KEPT_ON_RECORD = {
    "prices": ("replaced_prices", "close, open, high, low"),
    "losses": ("replaced_losses", "loss"),
}
_SELECTED = {"close": "close", "quoted": "quoted_close"} | {name: name for name in _BAR}
_DATED = "(SELECT symbol, date FROM prices UNION ALL SELECT symbol, date FROM losses)"


class PriceRows(NamedTuple):
    """One symbol's closes by rising date. `bars` has a row of open, high and low for each."""

    dates: _Days
    closes: _Floats
    quoted: _Floats
    bars: _Floats | None = None  # NaN where unknown, and None if all are

    @classmethod
    def empty(cls) -> Self:
        """Return no rows."""
        return cls(np.empty(0, "datetime64[D]"), np.empty(0), np.empty(0))

    @classmethod
    def end_to_end(cls, parts: Sequence["PriceRows"]) -> Self:
        """Return the rows of all parts, in the order given."""
        dates, closes, quoted = (np.concatenate([part[i] for part in parts]) for i in range(3))
        if all(part.bars is None for part in parts):
            return cls(dates, closes, quoted)
        return cls(dates, closes, quoted, np.concatenate([part.full_bars for part in parts]))

    @property
    def full_bars(self) -> _Floats:
        """`bars` as an array even if none is known. It may be read-only."""
        return np.broadcast_to(np.nan, (len(self.dates), 3)) if self.bars is None else self.bars

    def take(self, index: Any) -> "PriceRows":
        """Return the rows that a mask or index selects. They may share memory with these."""
        if getattr(index, "dtype", None) == np.dtype(bool) and index.all():
            return self
        bars = None if self.bars is None else self.bars[index]
        return PriceRows(self.dates[index], self.closes[index], self.quoted[index], bars)


class Corrections(NamedTuple):
    """One symbol's corrections in force, on the days of `delivered`. NaN stands for no value."""

    stated: _Floats  # as the config gave them
    values: _Floats  # on the present scale
    delivered: PriceRows  # what they stand in for

    @classmethod
    def empty(cls) -> Self:
        """Return no corrections."""
        return cls(np.empty(0), np.empty(0), PriceRows.empty())


class Outgoing(NamedTuple):
    """Days whose rows give way. A reason of None leaves no record, as when a bar is only added."""

    dates: _Days
    reasons: NDArray[np.object_]


def _rows(dates: _Days, columns: Mapping[str, _Floats]) -> PriceRows:
    bars = np.column_stack([columns[name] for name in _BAR])
    known = not np.isnan(bars).all()
    return PriceRows(dates, columns["close"], columns["quoted"], bars if known else None)


def _columns(rows: PriceRows) -> dict[str, Any]:
    bars = dict(zip(_BAR, rows.full_bars.T, strict=True))
    return {"date": rows.dates, "close": rows.closes, "quoted_close": rows.quoted, **bars}


def load_prices(store: Store, symbols: Sequence[str], bars: bool = True) -> dict[str, PriceRows]:
    """Return the stored prices of each symbol; no rows for one that has none."""
    if bars and store.rows(f"FROM prices WHERE {HAS_BAR} LIMIT 1"):
        found = by_date(store, "prices", symbols, **_SELECTED)
        return {symbol: _rows(dates, columns) for symbol, dates, columns in found}
    found = by_date(store, "prices", symbols, close="close", quoted="quoted_close")
    return {symbol: PriceRows(dates, row["close"], row["quoted"]) for symbol, dates, row in found}


def load_unusable(store: Store, symbols: Sequence[str]) -> dict[str, PriceRows]:
    """Return each symbol's closes of zero or less, on the scale of its other closes."""
    found = by_date(store, "unusable_prices", symbols, close="close")
    return {symbol: PriceRows(dates, row["close"], row["close"]) for symbol, dates, row in found}


def load_corrections(store: Store, symbols: Sequence[str]) -> dict[str, Corrections]:
    """Return the corrections that each symbol's stored history has taken in."""
    found = by_date(store, "_corrections", symbols, stated="stated", value="value", **_SELECTED)
    return {
        symbol: Corrections(columns["stated"], columns["value"], _rows(dates, columns))
        for symbol, dates, columns in found
    }


def write_corrections(store: Store, corrections: Mapping[str, Corrections]) -> None:
    """Set the corrections in force of some symbols."""
    delete(store, "_corrections", transposed(["symbol"], zip(corrections)))
    parts = {
        symbol: _columns(each.delivered) | {"stated": each.stated, "value": each.values}
        for symbol, each in corrections.items()
    }
    insert(store, "_corrections", stacked(parts))


def record_replaced(
    store: Store, run_id: int, table: str, outgoing: Mapping[str, Outgoing]
) -> None:
    """Copy rows of `prices`, `unusable_prices` or `losses` to the record, before they change."""
    parts = {
        symbol: {"date": days[reasons.astype(bool)], "reason": reasons[reasons.astype(bool)]}
        for symbol, (days, reasons) in outgoing.items()
    }
    if gone := stacked(parts):
        reasons = gone.pop("reason")
        copy_to_history(store, table, gone, run_id, reasons)


def record_overruled(store: Store, run_id: int, table: str, rows: Mapping[str, PriceRows]) -> None:
    """Put on record delivered values that a correction kept out of `prices` or `losses`."""
    record, columns = _KEPT_ON_RECORD[table]
    parts = {symbol: _columns(each) | {"loss": each.closes} for symbol, each in rows.items()}
    if found := stacked(parts):
        kept = {name: found[name] for name in ("symbol", "date", *columns.split(", "))}
        kept["reason"] = np.full(len(kept["date"]), "corrected", dtype=object)
        insert(store, record, kept, run_id=run_id, replaced_run_id=run_id)


def write_prices(
    store: Store,
    run_id: int,
    table: str,
    outgoing: Mapping[str, Outgoing],
    incoming: Mapping[str, PriceRows],
) -> None:
    """Move `outgoing` days of `prices` or `unusable_prices` to the record; add `incoming`."""
    record_replaced(store, run_id, table, outgoing)
    delete(store, table, stacked({symbol: {"date": out.dates} for symbol, out in outgoing.items()}))
    added = stacked({symbol: _columns(rows) for symbol, rows in incoming.items()})
    if added and table == "unusable_prices":
        added = {name: added[name] for name in ("symbol", "date", "close")}
    insert(store, table, added, run_id=run_id)
    changed = earliest(*({s: each[s].dates for s in each} for each in (outgoing, incoming)))
    note_changes(store, "prices", changed)


def last_dates(store: Store, until: datetime.date = datetime.date.max) -> dict[str, Any]:
    """Return the newest stored date of each symbol."""
    query = f"SELECT symbol, max(date) FROM {_DATED} WHERE date <= ? GROUP BY symbol"
    return dict(store.rows(query, [until]))


def symbols_dated_after(store: Store, day: datetime.date) -> list[str]:
    """Return the symbols that have a price, usable or not, or a loss after a day."""
    rows = store.rows(
        f"SELECT symbol FROM {_DATED} WHERE date > $day "
        "UNION SELECT symbol FROM unusable_prices WHERE date > $day ORDER BY symbol",
        {"day": day},
    )
    return [symbol for (symbol,) in rows]


def add_restatements(store: Store, run_id: int, rows: Sequence[Any]) -> None:
    """Record rows of symbol, first date, last date and factor."""
    columns = transposed(["symbol", "first_date", "last_date", "factor"], rows)
    insert(store, "restatements", columns, run_id=run_id)


class Series(NamedTuple):
    """A row of `series`: what a symbol is made from, and the unit of its losses."""

    basis: str
    price_column: str | None = None
    origin: str | None = None
    unit: str = "log"


def load_series(store: Store) -> dict[str, Series]:
    """Return what each symbol is made from. Books and desks cannot be held, and are left out."""
    fields = ", ".join(Series._fields)
    rows = store.rows(
        f"SELECT symbol, {fields} FROM series WHERE basis NOT IN ('book', 'desk') ORDER BY symbol"
    )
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
