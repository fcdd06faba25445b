"""SQL for prices, losses and what is recorded about them. Every call is one bulk operation."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._database import Store

_Days = NDArray[np.datetime64]
_Floats = NDArray[np.float64]

# Dates cross as whole days since 1970, which numpy and DuckDB both convert without copying.
_EPOCH = "DATE '1970-01-01'"
_NO_DAY = np.iinfo(np.int64).min
_ISSUE_COLUMNS = ("symbol", "date", "kind", "detail", "origin")


class PriceRows(NamedTuple):
    """One symbol's rows of `prices`, by rising date."""

    dates: _Days
    closes: _Floats
    quoted: _Floats

    @classmethod
    def empty(cls) -> Self:
        """Return no rows."""
        return cls(np.empty(0, "datetime64[D]"), np.empty(0), np.empty(0))

    def take(self, index: Any) -> "PriceRows":
        """Return the rows that a mask or index selects."""
        return PriceRows(self.dates[index], self.closes[index], self.quoted[index])


class LossRows(NamedTuple):
    """One symbol's rows of `losses`, by rising date. `previous` is NaT where unknown."""

    dates: _Days
    previous: _Days
    losses: _Floats
    split_ratios: _Floats

    @classmethod
    def empty(cls) -> Self:
        """Return no rows."""
        days = np.empty(0, "datetime64[D]")
        return cls(days, days, np.empty(0), np.empty(0))

    def take(self, index: Any) -> "LossRows":
        """Return the rows that a mask or index selects."""
        return LossRows(*(column[index] for column in self))


@contextmanager
def _texts(store: Store, name: str, columns: Sequence[str], rows: Sequence[Any]) -> Iterator[None]:
    """Offer rows as the table `name`, every cell as text or NULL, with their index as `code`."""
    arrays: dict[str, Any] = {"code": np.arange(len(rows))}
    for index, column in enumerate(columns):
        cells = ["" if row[index] is None else str(row[index]) for row in rows]
        arrays[column] = np.array(cells, dtype=object)
    nullable = ", ".join(f"nullif({column}::VARCHAR, '') AS {column}" for column in columns)
    with store.registered(f"{name}_cells", arrays):
        store.execute(
            f"CREATE OR REPLACE TEMP TABLE {name} AS SELECT code, {nullable} FROM {name}_cells"
        )
    yield
    store.execute(f"DROP TABLE temp.{name}")


def _named(store: Store, symbols: Sequence[str]) -> Any:
    return _texts(store, "_named", ["symbol"], [(symbol,) for symbol in symbols])


def _by_symbol(store: Store, symbols: Sequence[str], columns: str, source: str) -> dict[str, Any]:
    if not symbols:
        return {}
    with _named(store, symbols):
        found = store.execute(
            f"SELECT code, (date - {_EPOCH})::BIGINT AS day {columns} "
            f"FROM {source} JOIN _named USING (symbol) ORDER BY code, day"
        ).fetchnumpy()
    codes, *arrays = (np.asarray(column) for column in found.values())
    arrays = [a.view("datetime64[D]") if a.dtype.kind == "i" else a for a in arrays]
    edges = np.searchsorted(codes, np.arange(len(symbols) + 1))
    return {
        symbol: [array[start:end] for array in arrays]
        for symbol, start, end in zip(symbols, edges[:-1], edges[1:], strict=True)
    }


def load_prices(store: Store, symbols: Sequence[str]) -> dict[str, PriceRows]:
    """Return the stored prices of each symbol; no rows for one that has none."""
    found = _by_symbol(store, symbols, ", close, quoted_close", "prices")
    return {symbol: PriceRows(*columns) for symbol, columns in found.items()}


def load_losses(store: Store, symbols: Sequence[str]) -> dict[str, LossRows]:
    """Return the stored losses of each symbol; no rows for one that has none."""
    previous = f"coalesce((previous_date - {_EPOCH})::BIGINT, ({_NO_DAY})::BIGINT) AS previous"
    found = _by_symbol(store, symbols, f", {previous}, loss, split_ratio", "losses")
    return {symbol: LossRows(*columns) for symbol, columns in found.items()}


def load_unusable_dates(store: Store, symbols: Sequence[str]) -> dict[str, _Days]:
    """Return the dates on which each symbol has ever been given a non-positive price."""
    source = "(SELECT DISTINCT symbol, date FROM data_issues WHERE kind = 'non_positive_price')"
    return {symbol: days for symbol, [days] in _by_symbol(store, symbols, "", source).items()}


@contextmanager
def _stacked(store: Store, names: Sequence[str], parts: Mapping[str, Any]) -> Iterator[str]:
    """Offer each symbol's arrays, dates first, as one table; yield the FROM clause for it."""
    arrays = {"code": np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts.values()])}
    for index, name in enumerate(names):
        column = np.concatenate([part[index] for part in parts.values()])
        arrays[name] = column.view(np.int64) if column.dtype.kind == "M" else column
    with _named(store, list(parts)), store.registered("_stacked", arrays):
        yield (
            f"(SELECT *, {_EPOCH} + day::INTEGER AS date FROM _stacked JOIN _named USING (code))"
        )


def _filled(parts: Mapping[str, Any]) -> dict[str, Any]:
    return {symbol: part for symbol, part in parts.items() if len(part[0])}


def write_prices(
    store: Store,
    run_id: int,
    outgoing: Mapping[str, tuple[_Days, NDArray[np.int8]]],
    incoming: Mapping[str, PriceRows],
) -> None:
    """Move `outgoing` days to `replaced_prices`, then add `incoming`.

    With each outgoing day goes its reason: 0 corrected, 1 rescaled, 2 removed.
    """
    if parts := _filled(outgoing):
        with _stacked(store, ["day", "reason"], parts) as rows:
            store.execute(
                "INSERT INTO replaced_prices SELECT symbol, date, close, run_id, ?, "
                "['corrected', 'rescaled', 'removed'][reason + 1] "
                f"FROM prices JOIN {rows} USING (symbol, date) ORDER BY symbol, date",
                [run_id],
            )
            _delete(store, "prices", rows)
    if parts := _filled(incoming):
        with _stacked(store, ["day", "close", "quoted"], parts) as rows:
            store.execute(
                f"INSERT INTO prices SELECT symbol, date, close, quoted, ? FROM {rows} "
                "ORDER BY code, day",
                [run_id],
            )


def write_losses(
    store: Store, run_id: int, outgoing: Mapping[str, _Days], incoming: Mapping[str, LossRows]
) -> None:
    """Delete the `outgoing` days, then add `incoming`."""
    if parts := _filled({symbol: (days,) for symbol, days in outgoing.items()}):
        with _stacked(store, ["day"], parts) as rows:
            _delete(store, "losses", rows)
    if parts := _filled(incoming):
        with _stacked(store, ["day", "previous", "loss", "ratio"], parts) as rows:
            store.execute(
                "INSERT INTO losses SELECT symbol, date, "
                f"{_EPOCH} + try_cast(previous AS INTEGER), loss, ratio, ? "
                f"FROM {rows} ORDER BY code, day",
                [run_id],
            )


def _delete(store: Store, table: str, rows: str) -> None:
    store.execute(
        f"DELETE FROM {table} USING {rows} AS gone "
        f"WHERE {table}.symbol = gone.symbol AND {table}.date = gone.date"
    )


def load_series(store: Store) -> dict[str, tuple[str, str | None, str | None]]:
    """Return each symbol's basis, price column and origin."""
    rows = store.rows("SELECT symbol, basis, price_column, origin FROM series ORDER BY symbol")
    return {row[0]: row[1:] for row in rows}


def write_series(
    store: Store, run_id: int, rows: Mapping[str, tuple[str, str | None, str | None] | None]
) -> None:
    """Set the basis, price column and origin of some symbols; None forgets a symbol."""
    if not rows:
        return
    cells = [(symbol, *(row or (None, None, None))) for symbol, row in rows.items()]
    with _texts(store, "_series", ["symbol", "basis", "heading", "origin"], cells):
        store.execute("DELETE FROM series WHERE symbol IN (SELECT symbol FROM _series)")
        store.execute(
            "INSERT INTO series BY NAME "
            "SELECT symbol, basis, heading AS price_column, origin, ? AS run_id FROM _series "
            "WHERE basis IS NOT NULL ORDER BY code",
            [run_id],
        )


def last_dates(store: Store) -> dict[str, Any]:
    """Return the newest stored date of each symbol."""
    return dict(
        store.rows(
            "SELECT symbol, max(date) FROM "
            "(SELECT symbol, date FROM prices UNION ALL SELECT symbol, date FROM losses) GROUP BY 1"
        )
    )


def add_restatements(store: Store, run_id: int, rows: Sequence[Any]) -> None:
    """Record rows of symbol, first date, last date and factor."""
    if rows:
        with _texts(store, "_restated", ["symbol", "since", "until", "factor"], rows):
            store.execute(
                "INSERT INTO restatements SELECT ?, symbol, since::DATE, until::DATE, "
                "factor::DOUBLE FROM _restated ORDER BY code",
                [run_id],
            )


def add_issues(store: Store, run_id: int, issues: Sequence[Any]) -> None:
    """Record rows of symbol, date, kind, detail and origin, except those already recorded."""
    issues = list({issue[:4]: issue for issue in issues}.values())
    if not issues:
        return
    with _texts(store, "_found", _ISSUE_COLUMNS, issues):
        store.execute(
            """
            INSERT INTO data_issues BY NAME
            SELECT ? AS run_id, symbol, date::DATE AS date, kind, detail, origin
            FROM _found ANTI JOIN data_issues AS known
                ON known.symbol IS NOT DISTINCT FROM _found.symbol
                AND known.date IS NOT DISTINCT FROM _found.date::DATE
                AND known.kind = _found.kind AND known.detail = _found.detail
            ORDER BY code
            """,
            [run_id],
        )


def set_findings(store: Store, run_id: int, symbols: Sequence[str], found: Sequence[Any]) -> None:
    """Make `found` the open findings about the stored history of `symbols`.

    One that has grown is updated in place, and one that no longer holds is marked as resolved.
    """
    if not symbols:
        return
    is_open = "data_issues.origin IS NULL AND data_issues.resolved_run_id IS NULL"
    same = (
        "data_issues.symbol = _found.symbol AND data_issues.date = _found.date::DATE "
        "AND data_issues.kind = _found.kind"
    )
    with _named(store, symbols), _texts(store, "_found", _ISSUE_COLUMNS, found):
        store.execute(
            f"UPDATE data_issues SET resolved_run_id = ? WHERE {is_open} "
            "AND symbol IN (SELECT symbol FROM _named) "
            f"AND NOT EXISTS (SELECT 1 FROM _found WHERE {same})",
            [run_id],
        )
        store.execute(
            "UPDATE data_issues SET run_id = ?, detail = _found.detail FROM _found "
            f"WHERE {is_open} AND {same} AND data_issues.detail <> _found.detail",
            [run_id],
        )
        store.execute(
            "INSERT INTO data_issues BY NAME "
            "SELECT ? AS run_id, symbol, date::DATE AS date, kind, detail "
            f"FROM _found WHERE NOT EXISTS (SELECT 1 FROM data_issues WHERE {is_open} AND {same}) "
            "ORDER BY code",
            [run_id],
        )


def issues_by_kind(store: Store, run_id: int) -> list[Any]:
    """Return for each kind of issue in a run: kind, count, and its newest symbol, date, detail."""
    return store.rows(
        """
        SELECT kind, count(*) OVER (PARTITION BY kind), symbol, date, detail
        FROM data_issues WHERE run_id = ? AND resolved_run_id IS NULL
        QUALIFY row_number() OVER (PARTITION BY kind ORDER BY date DESC, symbol, detail) = 1
        ORDER BY kind
        """,
        [run_id],
    )


def load_marks(store: Store, scope: str) -> dict[str, str]:
    """Return what has been noted as done, by name."""
    return dict(store.rows("SELECT name, mark FROM _price_marks WHERE scope = ?", [scope]))


def write_marks(store: Store, scope: str, marks: Mapping[str, str]) -> None:
    """Note some work as done."""
    if not marks:
        return
    with _texts(store, "_marks", ["name", "mark"], list(marks.items())):
        store.execute(
            "DELETE FROM _price_marks WHERE scope = ? AND name IN (SELECT name FROM _marks)",
            [scope],
        )
        store.execute("INSERT INTO _price_marks SELECT ?, name, mark FROM _marks", [scope])


def set_positions(store: Store, rows: Sequence[tuple[str, float, str]]) -> None:
    """Make `positions` hold exactly these rows of symbol, value and side."""
    if set(store.rows("SELECT symbol, value, side FROM positions")) == set(rows):
        return
    store.execute("DELETE FROM positions")
    with _texts(store, "_held", ["symbol", "amount", "side"], rows):
        store.execute("INSERT INTO positions SELECT symbol, amount::DOUBLE, side FROM _held")
