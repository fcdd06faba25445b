"""A run: lock the workspace, record the attempt, and publish whatever was committed."""

import errno
import json
import os
import re
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock, Timeout

from ...config.errors import RefusalError, RunStoppedError
from ..base.outcome import Issue, Outcome
from ..base.text import printable
from .copies import prepare_working, publish
from .database import Store, kept_open, open_working, require_sound
from .record.notes import enter_notes
from .workspace import Workspace


def _lock_file(workspace: Workspace) -> Path:
    return workspace.private / "writer.lock"


def _holder_file(workspace: Workspace) -> Path:
    return workspace.private / "writer.txt"


def _refusals_file(workspace: Workspace) -> Path:
    return workspace.private / "refused.txt"


def unrecorded_refusals(workspace: Workspace, forget: bool = False) -> list[str]:
    """Return the message of each nightly run that was refused and is not yet in `runs`."""
    with suppress(OSError):
        messages = _refusals_file(workspace).read_text(encoding="utf-8").splitlines()
        if forget:
            _refusals_file(workspace).unlink()
        return messages
    return []


def _note_refusal(workspace: Workspace, command: str, message: str) -> None:
    """Nobody watches a nightly run, so one that cannot enter itself in `runs` leaves a line."""
    if command == "run":
        with suppress(OSError), _refusals_file(workspace).open("a", encoding="utf-8") as file:
            print(printable(message), file=file)


def _holder(workspace: Workspace) -> str | None:
    with suppress(OSError):
        return _holder_file(workspace).read_text(encoding="utf-8") or "an unnamed run"
    return None


@contextmanager
def writer_lock(workspace: Workspace, command: str, wait_seconds: float) -> Iterator[str]:
    """Hold the workspace, and yield the name of an earlier holder that died, or else nothing.

    The operating system frees the lock if the process dies. The holder's name stays on disk until
    `clear_holder`, so that a run which died or could not publish is noticed by `writer_state`.
    """
    lock = FileLock(_lock_file(workspace))
    try:
        workspace.private.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=wait_seconds)
    except Timeout:
        message = (
            f"{workspace.root} is held by {_holder(workspace) or 'another run'}; waited "
            f"{wait_seconds:g} s. Try again when it has finished, or raise "
            "execution.lock_wait_seconds."
        )
        _note_refusal(workspace, command, message)
        raise RefusalError(message) from None
    except OSError as error:
        raise RefusalError(
            f"cannot write in {workspace.root}: {error.strerror}. Name a writable --dir."
        ) from None
    try:
        dead = _holder(workspace) or ""
        _holder_file(workspace).write_text(
            f"`tailwatch {command}` (process {os.getpid()} on {socket.gethostname()}, "
            f"since {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC)",
            encoding="utf-8",
        )
        yield dead
    finally:
        lock.release()


def clear_holder(workspace: Workspace) -> None:
    """Record that the published copy tells all there is to tell about the holder's run."""
    _holder_file(workspace).unlink(missing_ok=True)


def writer_state(workspace: Workspace) -> tuple[str, bool] | None:
    """Return the writer that has not finished and whether it still runs; None if there is none."""
    holder = _holder(workspace)
    if holder is None:
        return None
    if _is_locked(_lock_file(workspace)):
        return holder, True
    # The run may have finished in between, and another may have begun.
    return (holder, False) if _holder(workspace) == holder else None


def _is_locked(path: Path) -> bool:
    """Try the lock. FileLock would open the file for writing, which a reader's account may not."""
    with suppress(OSError), path.open("rb") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return True
    return False


_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS, errno.EACCES)


@dataclass(kw_only=True)
class Run(Outcome):
    """A row of `runs`, and the outcome of its steps so far."""

    run_id: int
    _published: str | None = field(default=None, repr=False, compare=False)


def utc_now() -> datetime:
    """Return the time in UTC without a zone, which is how the store keeps times."""
    return datetime.now(UTC).replace(tzinfo=None)


@contextmanager
def recorded_run(
    workspace: Workspace,
    command: str,
    arguments: Mapping[str, Any] | None = None,
    wait_seconds: float = 60.0,
    restore: Callable[[], list[Issue]] = list,
) -> Iterator[Run]:
    """Hold the workspace for one run, and publish when the block ends, however it ends.

    Inside the block, write through `open_working`, and leave no connection open at its end.
    `restore` may mend the copies before they are checked. The run's issues begin with what was
    done to them, such as a migration.
    """
    try:
        with writer_lock(workspace, command, wait_seconds) as dead, ExitStack() as stack:
            try:
                done = restore() + prepare_working(workspace)
            except RefusalError as refusal:
                _note_refusal(workspace, command, str(refusal))
                clear_holder(workspace)
                raise
            stack.enter_context(kept_open(workspace))
            with open_working(workspace) as store:
                _mark_unfinished_night(store, dead)
                for message in unrecorded_refusals(workspace, forget=True):
                    store.execute(
                        "UPDATE runs SET status = 'refused', error = ? WHERE run_id = ?",
                        [message, _start(store, "run", {})],
                    )
                run = Run(run_id=_start(store, command, arguments or {}), issues=list(done))
            try:
                yield run
            except BaseException as error:
                for issue in done:
                    error.add_note(issue.message)
                status, cause = _describe(error)
                run.failures[command] = cause
                # If this fails too, the holder's name stays on disk and `status` reports it.
                with suppress(OSError, duckdb.Error):
                    finish_run(workspace, run, status)
                    clear_holder(workspace)
                raise
            finish_run(workspace, run)
            clear_holder(workspace)
    except (OSError, duckdb.Error) as error:
        if isinstance(error, duckdb.Error) and workspace.working.exists():
            require_sound(workspace.working)
        if not _is_write_failure(error):
            raise
        raise RunStoppedError(
            f"could not write in {workspace.root}: {str(error).splitlines()[0]}. Committed work "
            "and the published database are intact. Free some space and run the command again."
        ) from error


def _is_write_failure(error: BaseException) -> bool:
    """Tell a fault of the disk from a fault of the program or the network."""
    if isinstance(error, OSError):
        return error.errno in _DISK_ERRORS
    return isinstance(
        error, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException
    )


def finish_run(workspace: Workspace, run: Run, status: str | None = None) -> None:
    """Record the run's result and publish. Does nothing if that result is already published."""
    status = status or ("failed" if run.failures else "completed")
    summary = json.dumps({"counts": run.counts, "notes": run.notes, "failures": run.failures})
    error = run.causes or None
    with open_working(workspace) as store:
        if not enter_notes(store, workspace) and run._published == status + summary:
            return
        store.execute(
            "UPDATE runs SET finished_at = ?, status = ?, summary = ?, error = ? WHERE run_id = ?",
            [utc_now(), status, summary, error, run.run_id],
        )
    publish(workspace)
    run._published = status + summary


def has_run(store: Store, command: str) -> bool:
    """Tell whether a command has ever run in this workspace."""
    return bool(store.value("SELECT count(*) FROM runs WHERE command = ?", [command]))


def _mark_unfinished_night(store: Store, dead_holder: str) -> None:
    """A night records its result before it publishes and writes its report, and may die after."""
    if since := re.fullmatch(r"`tailwatch run` .* since (.{19}) UTC\)", dead_holder):
        store.execute(
            "UPDATE runs SET status = 'interrupted', "
            "error = 'the process ended before its report was known to be written' "
            "WHERE command = 'run' AND status = 'completed' AND started_at >= ?::TIMESTAMP",
            [since[1]],
        )


def _start(store: Store, command: str, arguments: Mapping[str, Any]) -> int:
    with store.transaction():
        # We hold the lock, so a run still marked as running has died.
        store.execute(
            "UPDATE runs SET status = 'interrupted', error = 'the process ended without finishing' "
            "WHERE status = 'running'"
        )
        run_id = int(store.value("SELECT coalesce(max(run_id), 0) + 1 FROM runs"))
        store.execute(
            "INSERT INTO runs (run_id, command, arguments, started_at, status, version) "
            "VALUES (?, ?, ?, ?, 'running', ?)",
            [run_id, command, json.dumps(arguments, default=str), utc_now(), version("tailwatch")],
        )
    return run_id


def _describe(error: BaseException) -> tuple[str, str]:
    if isinstance(error, RefusalError):
        return "refused", str(error)
    if isinstance(error, Exception):
        return "failed", f"{type(error).__name__}: {error}"
    return "interrupted", "stopped by a signal"
