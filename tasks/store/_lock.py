"""One writer at a time, and a trace of a writer that did not finish."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from ...config.errors import RefusalError
from .._text import printable
from ._workspace import Workspace


def _lock(workspace: Workspace) -> FileLock:
    return FileLock(workspace.private / "writer.lock")


def _holder_file(workspace: Workspace) -> Path:
    return workspace.private / "writer.txt"


def _refusals_file(workspace: Workspace) -> Path:
    return workspace.private / "refused.txt"


def unrecorded_refusals(workspace: Workspace, forget: bool = False) -> list[str]:
    """Return the message of each nightly run that gave up waiting and is not yet in `runs`."""
    with suppress(OSError):
        messages = _refusals_file(workspace).read_text(encoding="utf-8").splitlines()
        if forget:
            _refusals_file(workspace).unlink()
        return messages
    return []


def _holder(workspace: Workspace) -> str | None:
    with suppress(OSError):
        return _holder_file(workspace).read_text(encoding="utf-8") or "an unnamed run"
    return None


@contextmanager
def writer_lock(workspace: Workspace, command: str, wait_seconds: float) -> Iterator[None]:
    """Hold the workspace. The operating system frees the lock if the process dies.

    The holder's name stays on disk until `clear_holder`, so that a run which died or could not
    publish is noticed by `writer_state`.
    """
    lock = _lock(workspace)
    try:
        workspace.private.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=wait_seconds)
    except Timeout:
        message = (
            f"{workspace.root} is held by {_holder(workspace) or 'another run'}; waited "
            f"{wait_seconds:g} s. Try again when it has finished, or raise "
            "execution.lock_wait_seconds."
        )
        if command == "run":
            # Nobody watches a nightly run, and without the lock it cannot enter itself in `runs`.
            with suppress(OSError), _refusals_file(workspace).open("a", encoding="utf-8") as file:
                print(printable(message), file=file)
        raise RefusalError(message) from None
    except OSError as error:
        raise RefusalError(
            f"cannot write in {workspace.root}: {error.strerror}. Name a writable --dir."
        ) from None
    try:
        _holder_file(workspace).write_text(
            f"`tailwatch {command}` (process {os.getpid()} on {socket.gethostname()}, "
            f"since {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC)",
            encoding="utf-8",
        )
        yield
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
    try:
        with _lock(workspace).acquire(timeout=0):
            # Read again under the lock: the run may have finished in between.
            holder = _holder(workspace)
            return None if holder is None else (holder, False)
    except (Timeout, OSError):
        return str(holder), True
