"""Run as a module: Prefect's server on 127.0.0.1, for as long as the parent process lives.

The arguments are the port, `ephemeral` or `lasting`, and the parent's process id. Only a lasting
server fires schedules and serves the UI.
"""

import gc
import os
import signal
import sys

from .workers import when_parent_ends


def _serve(port: int, ephemeral: bool, parent: int) -> None:
    when_parent_ends(parent, lambda: os.kill(os.getpid(), signal.SIGTERM))
    gc.set_threshold(100_000)  # takes a quarter off the imports
    import uvicorn
    from prefect.server.api import server

    app = server.create_app(ephemeral=ephemeral)
    gc.freeze()
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="error", timeout_graceful_shutdown=3)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "ephemeral", int(sys.argv[3]))
