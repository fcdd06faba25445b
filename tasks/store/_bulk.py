"""Moving whole columns between NumPy and the store."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ._database import Store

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
    store: Store, query: str, symbols: Sequence[str], **parameters: Any
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Run a query that selects `position` and uses OF_SYMBOLS; yield each symbol's columns."""
    parameters.update(symbols=list(symbols), lowest=min(symbols), highest=max(symbols))
    columns = store.execute(query, parameters).fetchnumpy()
    position = columns.pop("position")
    order = np.argsort(position.astype(np.min_scalar_type(len(symbols))), kind="stable")
    edges = np.cumsum([0, *np.bincount(position, minlength=len(symbols))])
    for symbol, (first, last) in zip(symbols, pairwise(edges), strict=True):
        yield symbol, {name: column[order[first:last]] for name, column in columns.items()}


def insert(store: Store, table: str, columns: Mapping[str, Any], **constants: int) -> None:
    """Append columns by name; NaN and None become NULL. Names come from our code, not users."""
    import pandas as pd

    frame = pd.DataFrame(
        {
            # Left to itself, pandas would check and convert every string.
            name: pd.Series(column, dtype=object, copy=False)
            if getattr(column, "dtype", None) == np.dtype(object)
            else column
            for name, column in columns.items()
        },
        copy=False,
    )
    extra = "".join(f", {int(value)} AS {name}" for name, value in constants.items())
    if len(frame):
        with store.registered("incoming", frame):
            store.execute(f"INSERT INTO {table} BY NAME SELECT *{extra} FROM incoming")


def repeated(labels: Sequence[str], counts: Sequence[int]) -> Any:
    """Return a text column of runs of labels, without making a string per row."""
    import pandas as pd

    distinct, codes = np.unique(np.array(labels, dtype=object), return_inverse=True)
    return pd.Categorical.from_codes(np.repeat(codes, counts), pd.Index(distinct, dtype=object))
