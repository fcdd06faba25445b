"""Ending a child process with its parent, however the parent ends."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress


def when_parent_ends(parent: int, stop: Callable[[], object]) -> None:
    """Call `stop` from a thread once the process with this id has gone.

    The usual ways fail on Windows. There `os.getppid` never changes, and a thread that waits on a
    pipe from the parent hangs the loading of NumPy.
    """
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        stop()

    threading.Thread(target=watch, daemon=True).start()
