"""Users' own queries."""

from collections.abc import Iterator
from typing import Any

import duckdb

from ...config.errors import RefusalError
from ._database import Store


def user_query(store: Store, query: str) -> tuple[list[str], Iterator[Any]]:
    """Run one statement that only reads. Returns the column names and the rows as they come."""
    reading = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)

    def rows() -> Iterator[Any]:
        try:
            while batch := cursor.fetchmany(10_000):
                yield from batch
        except duckdb.Error as error:
            raise RefusalError(f"the query failed: {error}") from None

    try:
        statements = store.connection.extract_statements(query)
        if len(statements) != 1 or statements[0].type not in reading:
            raise RefusalError(
                "`sql` is read-only and runs one SELECT, DESCRIBE, SHOW or SUMMARIZE statement. "
                "To write files, use --format csv or `tailwatch export`."
            )
        cursor = store.connection.execute(query)
    except duckdb.Error as error:
        raise RefusalError(f"the query failed: {error}") from None
    return [column[0] for column in cursor.description], rows()
