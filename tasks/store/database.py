"""Connections to the working and the published database."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from ...config.errors import RefusalError, RepairNeededError
from .checksums import damaged_parts
from .migrations import FORMAT, migrate, stored_format
from .workspace import Workspace

if TYPE_CHECKING:  # tailwatch.notebook checks prices without loading DuckDB
    import duckdb

_SETTINGS: dict[str, Any] = {"autoinstall_known_extensions": False}
_WORKING_SETTINGS: dict[str, Any] = {
    **_SETTINGS,
    # The working file is published byte for byte, and DuckDB 1.x must be able to open it.
    "storage_compatibility_version": "v1.0.0",
    # DuckDB would otherwise cache up to 80% of the machine's memory; past this it spills to disk.
    "memory_limit": os.environ.get("TAILWATCH_DATABASE_MEMORY", "256MB"),
}


def sql_text(text: str | Path) -> str:
    """Quote text for the few statements, such as ATTACH, that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"


class Store:
    """An open database."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self._in_transaction = False
        connection.execute("SET enable_progress_bar = false")

    def execute(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] = ()) -> Any:
        """Run one statement with bound parameters, and return the connection to fetch from."""
        return self.connection.execute(query, parameters)

    def rows(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] = ()) -> list[Any]:
        """Return all rows of a query as tuples."""
        return list(self.execute(query, parameters).fetchall())

    def value(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] = ()) -> Any:
        """Return the first column of the first row, or None when there is no row."""
        rows = self.rows(query, parameters)
        return rows[0][0] if rows else None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit everything in the block, or nothing. An inner block joins the outer one."""
        import duckdb

        if self._in_transaction:
            yield
            return
        self.connection.execute("BEGIN")
        self._in_transaction = True
        try:
            yield
            self.connection.execute("COMMIT")
        except BaseException:
            # A failed commit has already rolled back, and its error is the one to report.
            with suppress(duckdb.Error):
                self.connection.execute("ROLLBACK")
            raise
        finally:
            self._in_transaction = False

    @contextmanager
    def registered(self, name: str, columns: Any) -> Iterator[None]:
        """Let queries read a DataFrame, or a dict of arrays, as the table `name`."""
        import duckdb

        self.connection.register(name, columns)
        try:
            yield
        finally:
            with suppress(duckdb.Error):
                self.connection.unregister(name)


@contextmanager
def connect(path: Path) -> Iterator[Store]:
    """Open a file for writing, and create it if there is none."""
    import duckdb

    connection = duckdb.connect(str(path), config=_WORKING_SETTINGS)
    try:
        yield Store(connection)
    finally:
        connection.close()


@contextmanager
def open_working(workspace: Workspace) -> Iterator[Store]:
    """Open the working database. Call it only inside `recorded_run`, which holds the lock."""
    with connect(workspace.working) as store:
        yield store


_KEPT_OPEN: dict[Path, duckdb.DuckDBPyConnection] = {}


@contextmanager
def kept_open(workspace: Workspace) -> Iterator[None]:
    """Keep the working database loaded until it is published, or the block ends.

    DuckDB writes a checkpoint and empties its cache when the last connection to a file closes.
    """
    import duckdb

    _KEPT_OPEN[workspace.working] = duckdb.connect(str(workspace.working), config=_WORKING_SETTINGS)
    try:
        yield
    finally:
        release(workspace)


def release(workspace: Workspace) -> None:
    """Close the connection that `kept_open` holds."""
    if connection := _KEPT_OPEN.pop(workspace.working, None):
        connection.close()


def damage_in(path: Path) -> str | None:
    """Read a copy whole, and describe its damage with the remedy; None if it is sound."""
    if not (parts := damaged_parts(path)):
        return None
    place = f", the first at byte {parts[0].offset:,}" if parts[0].size else ""
    return (
        f"{path} is damaged: {len(parts):,} of its blocks failed the checksum{place}. "
        "Run `tailwatch repair`, and have the disk checked."
    )


def require_sound(path: Path) -> None:
    """Refuse a damaged copy."""
    if damage := damage_in(path):
        raise RepairNeededError(damage) from None


@contextmanager
def attached(path: Path) -> Iterator[Store]:
    """Open a copy read-only. A read that fails on damage is refused, with the remedy."""
    # Attached rather than opened: DuckDB would hand back the older copy if this process, say a
    # notebook, still has a connection to that path.
    import duckdb

    with closing(duckdb.connect(config={**_SETTINGS, "temp_directory": ""})) as connection:
        try:
            connection.execute(f"ATTACH {sql_text(path)} AS tailwatch (READ_ONLY)")
            connection.execute("USE tailwatch")
        except duckdb.Error as error:
            with suppress(OSError):
                require_sound(path)
            raise RepairNeededError(
                f"cannot open {path}: {error}. `tailwatch run` publishes it again."
            ) from None
        try:
            yield Store(connection)
        except (duckdb.Error, RefusalError) as error:
            cause = error if isinstance(error, duckdb.Error) else error.__context__
            mistyped = duckdb.ParserException | duckdb.BinderException | duckdb.CatalogException
            if isinstance(cause, duckdb.Error) and not isinstance(cause, mistyped):
                require_sound(path)
            raise


def upgrade(path: Path, is_new: bool = False) -> None:
    """Migrate a file to the newest format, or create it in that format."""
    with connect(path) as store:
        stored = 0 if is_new else stored_format(store.connection, path)
        if stored < FORMAT:
            with store.transaction():
                migrate(store.connection, stored)
            store.execute("CHECKPOINT")


@contextmanager
def open_published(workspace: Workspace) -> Iterator[Store]:
    """Open the published database read-only. It needs no lock and blocks no run.

    One of an earlier format is left as it is, and read through a migrated temporary copy.
    """
    import duckdb

    if not workspace.published.is_file():
        raise RefusalError(
            f"there is no database in {workspace.root}. Load prices with `tailwatch ingest FILE`, "
            "or name the workspace with --dir."
        )
    with attached(workspace.published) as store:
        if stored_format(store.connection, workspace.published) == FORMAT:
            yield store
            return
    require_sound(workspace.published)
    with TemporaryDirectory(prefix="tailwatch-") as folder:
        copy = Path(folder) / workspace.published.name
        try:
            shutil.copyfile(workspace.published, copy)
            upgrade(copy)
        except (OSError, duckdb.IOException) as error:
            raise RefusalError(
                f"{workspace.published} has an earlier format, and a copy to read could not be "
                f"made in {copy.parents[1]}: {error}. `tailwatch run` upgrades it for good."
            ) from None
        with attached(copy) as store:
            yield store


@contextmanager
def empty_store() -> Iterator[Store]:
    """Yield a store with no rows, in memory."""
    import duckdb

    with duckdb.connect() as connection:
        migrate(connection, 0)
        yield Store(connection)


@contextmanager
def published_or_empty(workspace: Workspace) -> Iterator[Store]:
    """Open the published database read-only; empty tables if there is no copy that can be read."""
    with ExitStack() as stack:
        try:
            store = stack.enter_context(open_published(workspace))
        except RefusalError:
            store = stack.enter_context(empty_store())
        yield store
