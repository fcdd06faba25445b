"""Run as a script: Prefect's server on 127.0.0.1, for as long as the parent process lives.

The arguments are the port, and `ephemeral` or `lasting`. Only a lasting server fires schedules and
serves the UI.
"""

import gc
import os
import signal
import sys
import threading


def _stop_with_parent() -> None:
    # The parent holds the other end of standard input, which closes however the parent ends.
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def _serve(port: int, ephemeral: bool) -> None:
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    gc.set_threshold(100_000)  # takes a quarter off the imports
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=ephemeral)
    gc.freeze()
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="error", timeout_graceful_shutdown=3)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "ephemeral")
