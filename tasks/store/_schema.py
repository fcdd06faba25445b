"""The schema's version, its creation and its migration."""

from importlib.resources import files
from pathlib import Path

import duckdb

from ...config.errors import RefusalError

_FILES = ("runs.sql", "prices.sql", "forecasts.sql", "backtests.sql")

# The files in schema/ are format 1 and stay as they are. MIGRATIONS[i] is the SQL that turns
# format i + 1 into format i + 2; new databases pass through all of them too.
MIGRATIONS: list[str] = []


def current_version() -> int:
    """Return the format that this release writes."""
    return 1 + len(MIGRATIONS)


def schema_file(name: str) -> str:
    """Return the text of one of the packaged SQL files."""
    return (files(__package__) / "schema" / name).read_text(encoding="utf-8")


def create_schema(connection: duckdb.DuckDBPyConnection) -> None:
    """Create format 1 in an empty database."""
    for name in _FILES:
        connection.execute(schema_file(name))


def check_version(connection: duckdb.DuckDBPyConnection, path: Path) -> int:
    """Return the stored format; refuse a file that is not ours or is from a later release."""
    try:
        [(version,)] = connection.execute("SELECT max(version) FROM schema_version").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException):
        raise RefusalError(
            f"{path} is not a tailwatch database. Move it away, or use another --dir."
        ) from None
    if version > current_version():
        raise RefusalError(
            f"{path} has format {version}, and this tailwatch reads formats up to "
            f"{current_version()}. Upgrade tailwatch."
        )
    return int(version)


def migrate(connection: duckdb.DuckDBPyConnection) -> None:
    """Apply the migrations that the database lacks, within the caller's transaction."""
    [(stored,)] = connection.execute("SELECT max(version) FROM schema_version").fetchall()
    for version, statements in enumerate(MIGRATIONS[stored - 1 :], start=stored + 1):
        connection.execute(statements)
        connection.execute("INSERT INTO schema_version VALUES (?)", [version])
