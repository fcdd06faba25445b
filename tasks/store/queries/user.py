"""Users' own queries and exports, on a connection that DuckDB itself keeps from writing."""

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from ....config.errors import RefusalError
from ...base.text import FORMULA_STARTS
from ..database import Store, sql_text

if TYPE_CHECKING:
    import pandas as pd

_READ_ONLY = (
    "`sql` is read-only: it runs one query, which may read the files that it names. "
    "To write files, use --format csv or `tailwatch export`."
)
_NAME = re.compile(r"""--[^\n]*|/\*.*?\*/|'((?:[^']|'')*)'|"([^"]*)"|(\w+(?:\.\w+)+)""", re.DOTALL)
_EXPLAIN = re.compile(r"(?i)^\s*EXPLAIN(\s+ANALY[SZ]E)?\b")
# COPY can stand in a WITH clause, or in the text given to these functions.
_MAY_HIDE_A_COPY = re.compile(r"(?is)\bCOPY\b.*\bTO\b|\b(query|json_execute_serialized_sql)\W*\(")


def user_query(store: Store, query: str) -> tuple[list[str], Iterator[Any]]:
    """Run one statement on a read-only store. Returns the column names and the rows as they come.

    The connection can reach no file afterwards, so give it to nothing else.
    """

    def rows() -> Iterator[Any]:
        try:
            while batch := cursor.fetchmany(10_000):
                yield from batch
        except duckdb.Error as error:
            raise _refusal(error) from None

    try:
        if len(store.connection.extract_statements(query)) != 1:
            raise RefusalError(_READ_ONLY)
        _confine(store, _files_to_read(store, query))
        cursor = store.connection.execute(query)
    except duckdb.Error as error:
        raise _refusal(error) from None
    return [column[0] for column in cursor.description or []], rows()


def _confine(store: Store, files: list[str]) -> None:
    """Shut out every file but these, every extension and every change of settings."""
    store.execute("SET python_enable_replacements = false")
    store.execute("SET allowed_paths = ?", [files])
    store.execute("SET enable_external_access = false")
    if not files:
        # DuckDB always lets through the database's own path, which could be attached anew.
        store.execute("SET disabled_filesystems = 'LocalFileSystem'")
    store.execute("SET lock_configuration = true")


def _files_to_read(store: Store, query: str) -> list[str]:
    """Return the existing files that a query names, with the patterns that name them.

    DuckDB cannot allow a file for reading only, so none goes to a statement that might write it.
    """
    statement = _EXPLAIN.sub("", query).strip().rstrip(";")
    if _MAY_HIDE_A_COPY.search(_without_text(query)) or not _is_a_query(store, statement):
        return []
    files = []
    for found in _NAME.finditer(query):
        name = os.path.expanduser((found[1] or "").replace("''", "'") or found[2] or found[3] or "")  # noqa: PTH111
        if os.path.isfile(name):  # noqa: PTH113  (pathlib raises on text too long to be a path)
            files.append(name)
        elif Path(name).suffix and (matches := glob.glob(name, recursive=True)):  # noqa: PTH207
            files += [name, *matches]
    return files


def _without_text(query: str) -> str:
    """Return a query less its strings and comments, as DuckDB's own lexer tells them."""
    text = (duckdb.token_type.string_const, duckdb.token_type.comment)
    encoded, tokens = query.encode(), duckdb.tokenize(query)
    ends = [start for start, _ in tokens[1:]] + [len(encoded)]
    return " ".join(
        encoded[start:end].decode(errors="replace")
        for (start, kind), end in zip(tokens, ends, strict=False)
        if kind not in text
    )


def _is_a_query(store: Store, statement: str) -> bool:
    """Tell whether it can stand as a subquery, as SELECT, PIVOT, DESCRIBE and SUMMARIZE can."""
    try:
        [parsed] = store.connection.extract_statements(statement)
        if parsed.type != duckdb.StatementType.SELECT:
            store.connection.extract_statements(f"FROM ({statement}\n)")
    except (duckdb.Error, ValueError):
        return False
    return True


def _refusal(error: duckdb.Error) -> RefusalError:
    cause = str(error)
    if isinstance(error, duckdb.PermissionException):
        return RefusalError(f"the query needs a file that is missing or off limits. {_READ_ONLY}")
    if "read-only mode" in cause or "configuration has been locked" in cause:
        return RefusalError(_READ_ONLY)
    return RefusalError(f"the query failed: {cause}")


_FRAMES_READ_ONLY = (
    "`read` is read-only: it runs one query, which may read only the files that it names."
)


def query_frame(
    store: Store, source: str, parameters: Sequence[Any] | Mapping[str, Any]
) -> "pd.DataFrame":
    """Read a table or view by name, in order, or run one query. The store is spent afterwards."""
    if re.fullmatch(r"\w*", name := source.strip().lower()):
        if name not in (tables := public_tables(store)):
            raise RefusalError(f"unknown table or view {source!r}; valid: {', '.join(tables)}")
        source = f"FROM {name} ORDER BY ALL"
    try:
        if len(store.connection.extract_statements(source)) != 1:
            raise RefusalError(_FRAMES_READ_ONLY)
        _confine(store, _files_to_read(store, source))
        return store.execute(source, parameters).df()
    except duckdb.Error as error:
        if isinstance(error, duckdb.PermissionException) or "read-only mode" in str(error):
            raise RefusalError(_FRAMES_READ_ONLY) from None
        raise RefusalError(f"the query failed: {error}") from None


_DATE_COLUMNS = ("as_of", "date")


def public_tables(store: Store) -> list[str]:
    """Return the names of the tables and views that users may rely on."""
    return [name for (name,) in store.rows("SHOW TABLES") if not name.startswith("_")]


def _spreadsheet_safe(column: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, as printed CSV does."""
    risky = f'left("{column}", 1) IN ({", ".join(map(sql_text, FORMULA_STARTS))})'
    return f'if({risky}, chr(39) || "{column}", "{column}") AS "{column}"'


def copy_table(
    store: Store,
    table: str,
    target: Path,
    csv: bool,
    symbols: Sequence[str],
    start: date | None,
    end: date | None,
) -> int:
    """Write one of `public_tables` and return its rows. Filters apply where it has the column."""
    kinds = {row[0]: row[1] for row in store.rows(f"DESCRIBE {table}")}
    columns = ", ".join(
        _spreadsheet_safe(name) if csv and kind == "VARCHAR" else f'"{name}"'
        for name, kind in kinds.items()
    )
    conditions = ["true"]
    if symbols and (named := [name for name in ("symbol", "book") if name in kinds]):
        chosen = ", ".join(map(sql_text, symbols))
        conditions.append(f"({' OR '.join(f'{name} IN ({chosen})' for name in named)})")
    for column in [name for name in _DATE_COLUMNS if name in kinds][:1]:
        conditions += [
            f"{column} {sign} '{day}'" for sign, day in ((">=", start), ("<=", end)) if day
        ]
    return int(
        store.value(
            f"COPY (SELECT {columns} FROM {table} WHERE {' AND '.join(conditions)}) "
            f"TO {sql_text(target)} (FORMAT {'csv, HEADER' if csv else 'parquet'})"
        )
    )
