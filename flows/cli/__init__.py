"""The command line. Commands import their work when called, so that `--help` is quick."""

import atexit
import errno
import gc
import io
import os
import sys

import lazy_loader

from ...config.errors import RefusalError, RunStoppedError

__getattr__, _, _ = lazy_loader.attach(__name__, submod_attrs={"_app": ["app"]})


def main() -> None:
    """Run the `tailwatch` command."""
    # Imports create a million lasting objects, which the default threshold scans again and again.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # and the interpreter's exit would scan them several times more
    from ._app import app
    from ._output import say

    if isinstance(sys.stdout, io.TextIOWrapper):
        # Under cron's bare locale, a symbol such as Nestlé must not cost the run its output.
        sys.stdout.reconfigure(errors="backslashreplace")
        if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ:
            # Redirected output would be in the ANSI code page, which lacks most scripts.
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        # On Windows, Typer would expand * and %NAME% in every argument, SQL and date formats too.
        app(prog_name="tailwatch", windows_expand_args=False)
    except RefusalError as refusal:
        say("\n".join([*getattr(refusal, "__notes__", []), f"tailwatch: {refusal}"]))
        sys.exit(2)
    except RunStoppedError as error:
        say(f"tailwatch: {error}")
        sys.exit(1)
    except BrokenPipeError:
        # The reader (such as `head`) has gone; keep the exit-time flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if not _is_lack_of_memory(error):
            raise
        say(
            "tailwatch: there was too little memory, and the step in progress stored nothing. "
            "Give it fewer symbols or days at a time, or more memory. The database's share "
            "is set by TAILWATCH_DATABASE_MEMORY, as in 2GB."
        )
        sys.exit(1)


def _is_lack_of_memory(error: Exception) -> bool:
    # DuckDB's is known by name, since importing it needs memory too.
    return (
        isinstance(error, MemoryError)
        or type(error).__name__ == "OutOfMemoryException"
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
    )
