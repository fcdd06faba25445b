"""Typed tables: Parquet files, and the results of queries."""

from __future__ import annotations

import glob
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ....config import Limits, ReadOptions
from ....config.errors import RefusalError
from ._cells import UNREADABLE, scan
from ._files import refuse_if_too_much_memory
from ._locate import locate
from ._refusals import no_table
from ._rows import Row, cell_text
from ._table import Part, Table

if TYPE_CHECKING:  # tailwatch.notebook checks prices without loading DuckDB
    import duckdb

_NUMERIC = ("DOUBLE", "FLOAT", "DECIMAL", "INTEGER", "BIGINT", "SMALLINT", "UINTEGER", "UBIGINT")
_SAMPLE_CELLS = 100_000
_PART_CELLS = 500_000


@contextmanager
def scratch_connection() -> Iterator[duckdb.DuckDBPyConnection]:
    """Yield an in-memory DuckDB that installs nothing and ignores the machine's time zone."""
    import duckdb

    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        yield connection


@contextmanager
def _parquet(path: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    """Yield a connection on which the file is the view `source`."""
    import duckdb

    pattern = glob.escape(str(path.resolve()))
    try:
        with scratch_connection() as connection:
            connection.read_parquet(pattern).create_view("source")
            # Parquet keeps instants in UTC; pandas notes the zone that they were in.
            notes = connection.execute(
                "SELECT decode(value) FROM parquet_kv_metadata(?) WHERE key = 'pandas'::BLOB",
                [pattern],
            ).fetchall()
            if zone := _pandas_zone(notes):
                connection.execute("SET TimeZone = ?", [zone])
            yield connection
    except duckdb.Error as error:
        raise RefusalError(
            f"cannot read this Parquet file ({str(error).splitlines()[0]}). Export it again."
        ) from None


def _pandas_zone(notes: list[tuple[Any, ...]]) -> str | None:
    try:
        columns = json.loads(notes[0][0])["columns"]
        zones = {(column["metadata"] or {}).get("timezone") for column in columns} - {None}
    except (LookupError, ValueError, TypeError, AttributeError):
        return None
    return zones.pop() if len(zones) == 1 and "/" in str(*zones) else None


def _as_text(column: int) -> str:
    return f"coalesce(#{column + 1}::VARCHAR, '')"


@dataclass(kw_only=True)
class ParquetTable(Table):
    """A table in a Parquet file. Line numbers count its rows from 1."""

    path: Path
    numeric: list[bool]

    def parts(self, text: Sequence[int], numbers: Sequence[int]) -> Iterator[Part]:
        """Yield the rows of some columns, a few at a time."""
        expressions = [*map(_as_text, text)] + [
            f"coalesce(#{column + 1}::DOUBLE, 'nan')" if self.numeric[column] else _as_text(column)
            for column in numbers
        ]
        chosen = ", ".join(f"{item} AS c{place}" for place, item in enumerate(expressions))
        vectors, line = max(1, _PART_CELLS // 2048 // len(expressions)), 1
        with _parquet(self.path) as connection:
            connection.execute(f"SELECT {chosen} FROM source")
            while len(frame := connection.fetch_df_chunk(vectors)):
                columns = [frame[name].to_numpy() for name in frame.columns]
                values = np.empty((len(frame), len(numbers)))
                kinds = np.zeros(values.shape, np.uint8)
                for place, cells in enumerate(columns[len(text) :]):
                    if cells.dtype.kind == "f":
                        values[:, place] = cells
                    else:
                        values[:, place], kinds[:, place] = scan(cells.tolist())
                infinite = np.isinf(values)
                values[infinite], kinds[infinite] = np.nan, UNREADABLE
                texts = [cells.tolist() for cells in columns[: len(text)]]
                yield Part(np.arange(line, line + len(frame)), texts, values, kinds)
                line += len(frame)


def parquet_rows(path: Path, decimal: str, limits: Limits) -> list[Row]:
    """Return a Parquet file's headings, and then its rows as text."""
    with _parquet(path) as connection:
        columns = connection.execute("DESCRIBE source").fetchall()
        [(count,)] = connection.execute("SELECT count(*) FROM source").fetchall()
        refuse_if_too_much_memory(count * len(columns) * 150, f"{count:,} rows", limits)
        cells = ", ".join(
            f"#{at + 1}::DOUBLE" if kind.startswith(_NUMERIC) and "[" not in kind else _as_text(at)
            for at, (_, kind, *_) in enumerate(columns)
        )
        rows = connection.execute(f"SELECT {cells} FROM source").fetchall()
    texts = ([cell_text(cell, decimal) for cell in row] for row in rows)
    return [[column[0] for column in columns], *texts]


def parquet_table(path: Path, options: ReadOptions, most_rows: int) -> Table:
    """Open a Parquet file, or refuse one with no dated rows."""
    with _parquet(path) as connection:
        columns = connection.execute("DESCRIBE source").fetchall()
        [(count,)] = connection.execute("SELECT count(*) FROM source").fetchall()
        if count > most_rows:
            raise RefusalError(
                f"it has {count:,} rows, and the limit is {most_rows:,}. "
                "Split it, or raise limits.file_megabytes."
            )
        cells = ", ".join(map(_as_text, range(len(columns))))
        limit = min(300, max(5, _SAMPLE_CELLS // len(columns)))
        sample = connection.execute(f"SELECT {cells} FROM source LIMIT {limit}").fetchall()
    names = [column[0] for column in columns]
    rows = [names, *map(list, sample)]
    found = locate(rows, options.model_copy(update={"header_rows": 1}))
    if found is None:
        raise no_table([(list(range(len(rows))), rows)])
    return ParquetTable(
        *found.headings,
        found.sample,
        found.date_column,
        found.other_date_columns,
        count,
        {"format": "Parquet"},
        path=path,
        numeric=[column[1].startswith(_NUMERIC) and "[" not in column[1] for column in columns],
    )
