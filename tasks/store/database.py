"""Connections to the working and the published database, and publishing one as the other."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from ...config.errors import RefusalError
from ..base.files import remove, replacing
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
def _connect(path: Path) -> Iterator[Store]:
    import duckdb

    connection = duckdb.connect(str(path), config=_WORKING_SETTINGS)
    try:
        yield Store(connection)
    finally:
        connection.close()


@contextmanager
def open_working(workspace: Workspace) -> Iterator[Store]:
    """Open the working database. Call it only inside `recorded_run`, which holds the lock."""
    with _connect(workspace.working) as store:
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
        _release(workspace)


def _release(workspace: Workspace) -> None:
    if connection := _KEPT_OPEN.pop(workspace.working, None):
        connection.close()


@contextmanager
def _attached(path: Path) -> Iterator[Store]:
    # Attached rather than opened: DuckDB would hand back the older copy if this process, say a
    # notebook, still has a connection to that path.
    import duckdb

    with closing(duckdb.connect(config={**_SETTINGS, "temp_directory": ""})) as connection:
        try:
            connection.execute(f"ATTACH {sql_text(path)} AS tailwatch (READ_ONLY)")
            connection.execute("USE tailwatch")
        except duckdb.Error as error:
            raise RefusalError(
                f"cannot open {path}: {error}. `tailwatch run` publishes it afresh."
            ) from None
        yield Store(connection)


def _migrate(path: Path, is_new: bool = False) -> None:
    with _connect(path) as store:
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
    with _attached(workspace.published) as store:
        if stored_format(store.connection, workspace.published) == FORMAT:
            yield store
            return
    with TemporaryDirectory(prefix="tailwatch-") as folder:
        copy = Path(folder) / workspace.published.name
        try:
            shutil.copyfile(workspace.published, copy)
            _migrate(copy)
        except (OSError, duckdb.IOException) as error:
            raise RefusalError(
                f"{workspace.published} has an earlier format, and a copy to read could not be "
                f"made in {copy.parents[1]}: {error}. `tailwatch run` upgrades it for good."
            ) from None
        with _attached(copy) as store:
            yield store


@contextmanager
def published_or_empty(workspace: Workspace) -> Iterator[Store]:
    """Open the published database read-only; empty tables if there is no copy that can be read."""
    import duckdb

    with ExitStack() as stack:
        try:
            store = stack.enter_context(open_published(workspace))
        except RefusalError:
            store = Store(stack.enter_context(duckdb.connect()))
            migrate(store.connection, 0)
        yield store


def prepare_working(workspace: Workspace) -> None:
    """Create the working database, or restore it from the published copy, and migrate it."""
    import duckdb

    for folder in (workspace.root, workspace.private):
        for leftover in folder.glob(".*.duckdb.*.tmp*"):
            if leftover.is_file():
                remove(leftover)
    remove(workspace.private / "spare.duckdb")  # a third copy, which version 0.4.0 kept
    if not workspace.working.exists():
        _write_ahead_log(workspace.working).unlink(missing_ok=True)
        with replacing(workspace.working) as temporary:
            if workspace.published.exists():
                with _attached(workspace.published) as store:
                    stored_format(store.connection, workspace.published)
                shutil.copyfile(workspace.published, temporary)
            else:
                _migrate(temporary, is_new=True)
            _flush(temporary)
    try:
        _migrate(workspace.working)
    except (duckdb.IOException, duckdb.SerializationException) as error:
        raise RefusalError(
            f"cannot open {workspace.working}: {error}. Close any program that has it open. If it "
            f"is damaged, move it away: the next run restores it from {workspace.published.name}."
        ) from None


def publish(workspace: Workspace) -> None:
    """Replace the published database with a complete copy of the working one, atomically."""
    with open_working(workspace) as store:
        # Closing also checkpoints, but hides a failure, and the copy would then be out of date.
        store.execute("CHECKPOINT")
    # Reading a file that this process has open in DuckDB would drop DuckDB's lock on it.
    _release(workspace)
    remedy = "run the command again. Nothing is lost: the next run publishes this one's work too"
    with replacing(workspace.published, remedy) as temporary:
        shutil.copyfile(workspace.working, temporary)
        _flush(temporary)
        temporary.chmod(0o444)
        # A log left by a client that opened the old copy for writing would be replayed into ours.
        _write_ahead_log(workspace.published).unlink(missing_ok=True)


def _write_ahead_log(database: Path) -> Path:
    return database.with_name(database.name + ".wal")


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
