"""The command line. Commands import their work when called, so that `--help` is quick."""

import gc
import io
import os
import sys

from ...config.errors import RefusalError, RunStoppedError


def main() -> None:
    """Run the `tailwatch` command."""
    # Imports create a million lasting objects, which the default threshold scans again and again.
    gc.set_threshold(100_000)
    from ._app import app
    from ._output import say

    if isinstance(sys.stdout, io.TextIOWrapper):
        # Under cron's bare locale, a symbol such as Nestlé must not cost the run its output.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="tailwatch")
    except RefusalError as refusal:
        say(f"tailwatch: {refusal}")
        sys.exit(2)
    except RunStoppedError as error:
        say(f"tailwatch: {error}")
        sys.exit(1)
    except BrokenPipeError:
        # The reader (such as `head`) has gone; keep the exit-time flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
