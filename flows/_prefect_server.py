"""Reaching the user's Prefect server, or starting one on this machine.

Prefect can start its ephemeral server by itself, and does when a flow is called from Python. The
commands start it here for three reasons. Prefect imports the whole server in the client before it
launches it, which doubles the wait. Ctrl-C would reach that server too, and the client would retry
for minutes to report the interruption. And it would outlive a command that is killed.
"""

import os
import re
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

import httpx
from filelock import FileLock
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from ..config.errors import RefusalError
from ..tasks.remote import open_client
from ._proxies import exempt_this_machine, is_proxied
from ._server_launch import Server

_NEEDED_SOON = (
    "._flows",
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
