"""Reaching the user's Prefect server, or starting one on this machine.

Prefect can start its ephemeral server by itself, and does when a flow is called from Python. The
commands start it here for three reasons. Prefect imports the whole server in the client before it
launches it, which doubles the wait. Ctrl-C would reach that server too, and the client would retry
for minutes to report the interruption. And it would outlive a command that is killed.
"""

import atexit
import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

import httpx
from filelock import FileLock
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from ...config.errors import RefusalError
from ...tasks.base.remote import open_client
from .environment import exempt_this_machine, is_proxied

_NEEDED_SOON = (
    ".._flows",
    "prefect.flow_engine",
    "prefect.task_engine",
    "fastapi.encoders",
    "pandas",
)


def shown(url: str) -> str:
    """Return an address without any user name or password."""
    return re.sub(r"(?<=//)[^/]*@", "", url)


@contextmanager
def prefect_server(lasting_port: int | None = None) -> Iterator[str]:
    """Yield the API address of the configured server, or else of one that lasts until we exit.

    That one is ephemeral, unless `lasting_port` asks for a full server (0: on any free port).
    """
    exempt_this_machine()
    # Prefect's clients fail on an unusable proxy even where they would not use it.
    if urllib.request.getproxies() or os.environ.keys() & {"SSL_CERT_FILE", "SSL_CERT_DIR"}:
        with open_client(1):
            pass
    if url := get_current_settings().api.url:
        _check(url)
        yield url
        return
    url = _start(lasting_port)
    with temporary_settings({PREFECT_API_URL: url}):
        if get_current_settings().server.api.auth_string:
            _check(url)
        yield url


def _check(url: str) -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello()  # not the health check, which needs no login
        return
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        if status == 401 or (status == 403 and not is_proxied(url)):  # a proxy says 403 too
            raise RefusalError(
                f"the Prefect server at {shown(url)} refused the login. Check "
                "PREFECT_API_AUTH_STRING (user:password), or PREFECT_API_KEY for Prefect Cloud."
            ) from None
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError, OSError):
        pass
    proxy = " It is reached through your proxy; if it should not be, add its host to NO_PROXY."
    raise RefusalError(
        f"the Prefect server at {shown(url)} does not answer. Start it, or unset PREFECT_API_URL "
        f"to run without one.{proxy if is_proxied(url) else ''}"
    )


def _start(lasting_port: int | None) -> str:
    settings = get_current_settings()
    try:
        settings.home.mkdir(parents=True, exist_ok=True)
        # Two servers that start together on a new Prefect home both try to create its database.
        lock = FileLock(settings.home / "tailwatch-start.lock").acquire()
    except OSError as error:
        raise RefusalError(
            f"Prefect cannot write in {settings.home}: {error.strerror}. Set PREFECT_HOME."
        ) from None
    with lock:
        server = Server(lasting_port or 0, ephemeral=lasting_port is None)
        deadline = time.monotonic() + settings.server.ephemeral.startup_timeout_seconds
        for module in _NEEDED_SOON:  # while the server is busy with its own imports
            import_module(module, __package__)
        # Plain HTTP on this machine, for which no certificates need be read.
        with httpx.Client(trust_env=False, verify=False) as client:
            while server.process.poll() is None and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    if client.get(f"{server.url}/health").is_success:
                        return server.url
                time.sleep(0.05)
    raise RefusalError("Prefect's server did not start. Try `prefect server start` to see why.")


_HOST = "127.0.0.1"
_FOR_ONE_RUN = {
    "PREFECT_UI_ENABLED": "false",
    # Registering blocks imports every Prefect integration that is installed, and we use none.
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


class Server:
    """A server's process, which ends when ours does. Only one that is not ephemeral has a UI."""

    def __init__(self, port: int = 0, ephemeral: bool = True) -> None:
        port = _free_port(port)
        self.url = f"http://{_HOST}:{port}/api"
        arguments = [str(port), "ephemeral" if ephemeral else "lasting", str(os.getpid())]
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.server_process", *arguments],
            env={**os.environ, **(_FOR_ONE_RUN if ephemeral else {"PREFECT_API_URL": self.url})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            # Out of Ctrl-C's reach, in the POSIX way and in that of Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        # Not sooner: Prefect sends its last events and logs while the interpreter shuts down.
        atexit.register(self.stop)

    def stop(self) -> None:
        """End it, and wait until it has stored what it was sent."""
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


def _free_port(port: int) -> int:
    try:
        # This sets SO_REUSEADDR except on Windows, where it would let two servers share the port.
        with socket.create_server((_HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise RefusalError(
            f"cannot listen on {_HOST}:{port} ({os.strerror(error.errno or 0)}). If that is your "
            f"Prefect server, set PREFECT_API_URL=http://{_HOST}:{port}/api; otherwise change "
            "schedule.port."
        ) from None
