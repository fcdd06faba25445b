"""Reaching the user's Prefect server, or starting one on this machine.

Prefect can start its ephemeral server by itself, and does when a flow is called from Python. The
commands start it here for three reasons. Prefect imports the whole server in the client before it
launches it, which doubles the wait. Ctrl-C would reach that server too, and the client would retry
for minutes to report the interruption. And it would outlive a command that is killed.
"""

import atexit
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import httpx
from filelock import FileLock
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from ..config.errors import RefusalError

_HOST = "127.0.0.1"


def shown(url: str) -> str:
    """Return an address without any user name or password."""
    return str(httpx.URL(url).copy_with(userinfo=b""))


@contextmanager
def prefect_server(lasting_port: int | None = None) -> Iterator[str]:
    """Yield the API address of the configured server, or else of one that lasts until we exit.

    That one is ephemeral, unless `lasting_port` asks for a full server (0: on any free port).
    """
    if url := get_current_settings().api.url:
        _check(url)
        yield url
        return
    url = _start(_free_port(lasting_port or 0), ephemeral=lasting_port is None)
    with temporary_settings({PREFECT_API_URL: url}):
        yield url


def _check(url: str) -> None:
    from prefect import get_client

    with suppress(RuntimeError, ValueError, OSError), get_client(sync_client=True) as client:
        if client.api_healthcheck() is None:
            return
    raise RefusalError(
        f"the Prefect server at {shown(url)} does not answer. Start it, or unset PREFECT_API_URL "
        "to run without one."
    )


def _free_port(port: int) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, port))
        except OSError as error:
            raise RefusalError(
                f"cannot listen on {_HOST}:{port} ({error.strerror}). If that is your Prefect "
                f"server, set PREFECT_API_URL=http://{_HOST}:{port}/api; otherwise change "
                "schedule.port."
            ) from None
        return int(probe.getsockname()[1])


def _start(port: int, ephemeral: bool) -> str:
    settings, url = get_current_settings(), f"http://{_HOST}:{port}/api"
    script = Path(__file__).with_name("_server_process.py")
    own = {"PREFECT_UI_ENABLED": "false"} if ephemeral else {"PREFECT_API_URL": url}
    try:
        settings.home.mkdir(parents=True, exist_ok=True)
        # Two servers that start together on a new Prefect home both try to create its database.
        lock = FileLock(settings.home / "tailwatch-start.lock").acquire()
    except OSError as error:
        raise RefusalError(
            f"Prefect cannot write in {settings.home}: {error.strerror}. Set PREFECT_HOME."
        ) from None
    with lock:
        server = subprocess.Popen(
            [sys.executable, "-P", script, str(port), "ephemeral" if ephemeral else "lasting"],
            env={**os.environ, **own},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        # Not sooner: Prefect sends its last events and logs while the interpreter shuts down.
        atexit.register(_stop, server)
        deadline = time.monotonic() + settings.server.ephemeral.startup_timeout_seconds
        import_module("._flows", __package__)  # while the server is busy with its own imports
        with httpx.Client(trust_env=False) as client:
            while server.poll() is None and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    if client.get(f"{url}/health").is_success:
                        return url
                time.sleep(0.1)
    raise RefusalError("Prefect's server did not start. Try `prefect server start` to see why.")


def _stop(server: subprocess.Popen[bytes]) -> None:
    server.terminate()
    try:
        server.wait(10)
    except subprocess.TimeoutExpired:
        server.kill()
        server.wait()
