import errno
import os

import duckdb
import pytest

from tailwatch.config import RefusalError
from tailwatch.tasks.store import Workspace, open_published, open_working
from tailwatch.tasks.store.runs import recorded_run, writer_lock, writer_state


@pytest.fixture
def workspace(tmp_path, give_empty_database):
    workspace = give_empty_database(Workspace.at(tmp_path))
    with recorded_run(workspace, "ingest"), open_working(workspace) as store:
        store.execute("INSERT INTO positions (symbol, value) VALUES ('A', 5)")
    return workspace


def published(workspace, query):
    with open_published(workspace) as store:
        return store.rows(query)


def test_every_table_view_and_column_has_a_comment(workspace):
    for catalogue in ("tables", "views", "columns"):
        comments = published(
            workspace,
            f"SELECT comment, * FROM duckdb_{catalogue}() "
            "WHERE database_name = 'tailwatch' AND NOT internal",
        )
        assert comments and [row for row in comments if not row[0]] == []


def test_a_later_format_is_refused(workspace):
    with recorded_run(workspace, "ingest"), open_working(workspace) as store:
        store.execute("INSERT INTO schema_version VALUES (99)")
    with pytest.raises(RefusalError, match=r"has format 99.*Upgrade"), recorded_run(workspace, "x"):
        pass
    with pytest.raises(RefusalError, match=r"has format 99.*Upgrade"):
        published(workspace, "SELECT 1")


def test_an_error_rolls_back_its_transaction_and_is_published(workspace):
    with (
        pytest.raises(ZeroDivisionError),
        recorded_run(workspace, "run"),
        open_working(workspace) as store,
        store.transaction(),
    ):
        store.execute("DELETE FROM positions")
        raise ZeroDivisionError("planted")
    assert published(workspace, "SELECT count(*) FROM positions") == [(1,)]
    assert published(workspace, "SELECT status, error FROM runs WHERE run_id = 2") == [
        ("failed", "run: ZeroDivisionError: planted")
    ]


def test_a_second_writer_is_told_who_holds_the_workspace(workspace):
    with (
        recorded_run(workspace, "backfill"),
        pytest.raises(RefusalError, match=r"held by `tailwatch backfill` \(process \d+"),
        recorded_run(workspace, "run", wait_seconds=0.1),
    ):
        pass


def test_an_account_that_cannot_write_tells_a_dead_run_from_a_live_one(workspace, monkeypatch):
    def read_only(path, flags, *rest, real=os.open, **options):
        if flags & (os.O_WRONLY | os.O_RDWR):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *rest, **options)

    with writer_lock(workspace, "run", 0):  # leaves the holder's name, as a killed run does
        monkeypatch.setattr(os, "open", read_only)
        holder, alive = writer_state(workspace)
        assert "tailwatch run" in holder and alive
    assert writer_state(workspace) == (holder, False)


def test_someone_elses_database_is_not_overwritten(tmp_path):
    with duckdb.connect(str(tmp_path / "tailwatch.duckdb")) as connection:
        connection.execute("CREATE TABLE mine AS SELECT 1")
    before = (tmp_path / "tailwatch.duckdb").read_bytes()
    with (
        pytest.raises(RefusalError, match="not a tailwatch database"),
        recorded_run(Workspace.at(tmp_path), "run"),
    ):
        pass
    assert (tmp_path / "tailwatch.duckdb").read_bytes() == before
