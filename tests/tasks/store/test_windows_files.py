"""Publishing under Windows' rules: no read-only or open file can be replaced or deleted."""

import errno
import os
import stat
from pathlib import Path

import pytest

from tailwatch.config.errors import RunStoppedError
from tailwatch.tasks.base import files
from tailwatch.tasks.store import Workspace, open_published
from tailwatch.tasks.store.runs import recorded_run, writer_state


@pytest.fixture
def held(monkeypatch):
    """Apply the rules, and return the set of files that other programs have open."""
    held = set()

    def check(name):
        path = Path(name)
        if path in held or (path.is_file() and not path.stat().st_mode & stat.S_IWUSR):
            raise PermissionError(errno.EACCES, "Access is denied", str(path))

    replace, unlink = os.replace, os.unlink
    monkeypatch.setattr(os, "replace", lambda old, new: check(new) or replace(old, new))
    monkeypatch.setattr(os, "unlink", lambda name, **keys: check(name) or unlink(name, **keys))
    return held


@pytest.fixture
def workspace(tmp_path, give_empty_database):
    return give_empty_database(Workspace.at(tmp_path))


def run(workspace, command):
    with recorded_run(workspace, command):
        pass


def published(workspace):
    assert stat.S_IMODE(workspace.published.stat().st_mode) == 0o444
    assert not list(workspace.root.glob(".*.tmp"))
    with open_published(workspace) as store:
        return [command for (command,) in store.rows("SELECT command FROM runs ORDER BY run_id")]


def test_a_read_only_database_is_replaced(workspace, held):
    run(workspace, "first")
    (workspace.root / ".tailwatch.duckdb.1.tmp").touch(0o444)  # as a killed run leaves it
    run(workspace, "second")
    assert published(workspace) == ["first", "second"]


def test_a_reader_is_waited_for(workspace, held, monkeypatch):
    run(workspace, "first")
    held.add(workspace.published)
    monkeypatch.setattr(files.time, "sleep", lambda _: held.clear())
    run(workspace, "second")
    assert not held and published(workspace) == ["first", "second"]


def test_a_reader_that_stays_is_named_and_costs_nothing(workspace, held, monkeypatch):
    monkeypatch.setattr(files, "_PATIENCE_SECONDS", 0.2)
    run(workspace, "first")
    held.add(workspace.published)
    with pytest.raises(RunStoppedError, match=r"another program has it open.*Nothing is lost"):
        run(workspace, "second")
    assert published(workspace) == ["first"]
    assert "tailwatch second" in writer_state(workspace)[0]
    held.clear()
    run(workspace, "third")
    assert published(workspace) == ["first", "second", "third"]
