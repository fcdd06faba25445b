"""Moving whole columns between NumPy and the store."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from .database import Store

Columns = dict[str, np.ndarray]

# A join that keeps the symbols in $symbols and gives each row its `position` in that list. The
# range lets DuckDB skip the parts of a table that hold other symbols.
OF_SYMBOLS = """
    JOIN (
        SELECT unnest($symbols) AS symbol,
            (generate_subscripts($symbols, 1) - 1)::INTEGER AS position
    ) wanted USING (symbol)
    WHERE symbol BETWEEN $lowest AND $highest
"""


def day_number(column: str) -> str:
    """Return SQL for a date as days since 1970, which NumPy reads without conversion."""
    return f"({column} - DATE '1970-01-01')::INTEGER"


def by_symbol(
    store: Store, query: str, symbols: Sequence[str], rising: str = "", **parameters: Any
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Run a query that selects `position` and uses OF_SYMBOLS; yield each symbol's columns.

    Its rows come in the order of the column `rising`, if one is named.
    """
    if not symbols:
        return
    parameters.update(symbols=list(symbols), lowest=min(symbols), highest=max(symbols))
    columns = store.execute(query, parameters).fetchnumpy()
    position = columns.pop("position")
    order = np.argsort(position.astype(np.min_scalar_type(len(symbols))), kind="stable")
    edges = np.cumsum([0, *np.bincount(position, minlength=len(symbols))])
    for symbol, (first, last) in zip(symbols, pairwise(edges), strict=True):
        rows = order[first:last]
        if rising:
            rows = rows[np.argsort(columns[rising][rows], kind="stable")]
        yield symbol, {name: column[rows] for name, column in columns.items()}


def by_date(
    store: Store, source: str, symbols: Sequence[str], **expressions: str
) -> Iterator[tuple[str, np.ndarray, dict[str, np.ndarray]]]:
    """Yield each symbol's rising dates in `source`, and numbers for them with NaN for NULL."""
    selected = "".join(
        f", coalesce(({expression})::DOUBLE, 'NaN') AS {_quoted(name)}"
        for name, expression in expressions.items()
    )
    query = f"SELECT position, {day_number('date')} AS day {selected} FROM {source} {OF_SYMBOLS}"
    for symbol, columns in by_symbol(store, query, symbols, rising="day"):
        yield symbol, columns.pop("day").astype("datetime64[D]"), columns


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def as_table(store: Store, name: str, columns: Mapping[str, Any]) -> Iterator[None]:
    """Let queries read columns as the table `name`. NaN, NaT and None are NULL there."""
    import pandas as pd

    def prepared(column: Any) -> Any:
        if getattr(column, "dtype", None) == np.dtype(object):
            # Left to itself, pandas would check and convert every string.
            return pd.Series(column, dtype=object, copy=False)
        return column

    frame = pd.DataFrame({key: prepared(column) for key, column in columns.items()}, copy=False)
    with store.registered(name, frame):
        yield


def insert(store: Store, table: str, columns: Mapping[str, Any], **constants: int) -> None:
    """Append columns by name; NaN and None become NULL. Names come from our code, not users."""
    extra = "".join(f", {int(value)} AS {name}" for name, value in constants.items())
    if any(len(column) for column in columns.values()):
        with as_table(store, "incoming", columns):
            store.execute(f"INSERT INTO {table} BY NAME SELECT *{extra} FROM incoming")


def delete(store: Store, table: str, keys: Mapping[str, Any]) -> None:
    """Delete the rows that agree with some row of `keys` in every one of its columns."""
    if any(len(column) for column in keys.values()):
        same = " AND ".join(f"{table}.{name} = gone.{name}" for name in keys)
        with as_table(store, "gone", keys):
            store.execute(f"DELETE FROM {table} USING gone WHERE {same}")


def repeated(labels: Sequence[str], counts: Sequence[int]) -> Any:
    """Return a text column of runs of labels, without making a string per row."""
    import pandas as pd

    distinct, codes = np.unique(np.array(labels, dtype=object), return_inverse=True)
    return pd.Categorical.from_codes(np.repeat(codes, counts), pd.Index(distinct, dtype=object))


def stacked(parts: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Put each symbol's columns, `date` among them, end to end, beside a column `symbol`."""
    filled = {symbol: part for symbol, part in parts.items() if len(part["date"])}
    if not filled:
        return {}
    columns = {"symbol": repeated(list(filled), [len(part["date"]) for part in filled.values()])}
    for name in next(iter(filled.values())):
        columns[name] = np.concatenate([part[name] for part in filled.values()])
    return columns


def transposed(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> dict[str, np.ndarray]:
    """Turn rows of plain values into columns. One of None alone has no type until SQL casts it."""
    cells = np.array([tuple(row) for row in rows], dtype=object).reshape(-1, len(names))
    return {name: np.ascontiguousarray(cells[:, index]) for index, name in enumerate(names)}


def concatenated(parts: Sequence[Mapping[str, np.ndarray]]) -> Columns:
    """Put sets of columns end to end. A column that some lack is NaN or None in their rows."""
    parts = [part for part in parts if part]
    kinds = {name: column.dtype for part in parts for name, column in part.items()}
    lengths, columns = [len(next(iter(part.values()))) for part in parts], {}
    for name, kind in kinds.items():
        absent = np.full(max(lengths), None if kind == np.dtype(object) else np.nan)
        columns[name] = np.concatenate(
            [
                part[name] if name in part else absent[:length]
                for part, length in zip(parts, lengths, strict=True)
            ]
        )
    return columns


def rows_of(columns: Mapping[str, np.ndarray], rows: np.ndarray) -> Columns:
    """Return the rows that a mask or an index selects."""
    return {name: column[rows] for name, column in columns.items()}
