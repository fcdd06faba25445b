"""Reaching the user's Prefect server, or starting one on this machine."""

import atexit
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import httpx
from filelock import FileLock
from prefect import get_client
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from ..config.errors import RefusalError

_HOST = "127.0.0.1"
_STARTUP_SECONDS = 120
# Its input closes when this process ends, however it ends.
_WATCHDOG = "import os, signal, sys; sys.stdin.read(); os.kill(int(sys.argv[1]), signal.SIGTERM)"


def _stop_when_we_die(server_pid: int) -> None:
    """Keep a server from outliving a command that is killed before it can stop the server."""
    watchdog = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(server_pid)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    atexit.register(watchdog.wait)
    atexit.register(watchdog.kill)


def _starting_lock() -> FileLock:
    """Two servers that start together on a new Prefect home both try to create its database."""
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    return FileLock(home / "tailwatch-start.lock")


def _start_ephemeral() -> None:
    from prefect.server.api.server import SubprocessASGIServer

    with _starting_lock(), ExitStack() as stack:
        # The server inherits this mask. If Ctrl-C reached it too, Prefect would spend minutes
        # trying to tell it that the flow was interrupted.
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        get_client(sync_client=True)
        if server := SubprocessASGIServer().server_process:
            _stop_when_we_die(server.pid)


def connect() -> None:
    """Check that the configured server answers, or else start the ephemeral one."""
    url = get_current_settings().api.url
    try:
        if url:
            with get_client(sync_client=True) as client:
                if error := client.api_healthcheck():
                    raise RuntimeError(error)
        else:
            _start_ephemeral()
    except (RuntimeError, ValueError, OSError) as error:
        if url:
            address = httpx.URL(url).copy_with(userinfo=b"")
            raise RefusalError(
                f"the Prefect server at {address} does not answer. Start it, or unset "
                "PREFECT_API_URL to run without one."
            ) from None
        raise RefusalError(f"Prefect's ephemeral server did not start: {error}") from None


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


def _wait_until_up(server: subprocess.Popen[bytes], url: str) -> None:
    deadline = time.monotonic() + _STARTUP_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        try:
            if httpx.get(f"{url}/health", trust_env=False).is_success:
                return
        except httpx.TransportError:
            pass
        time.sleep(0.2)
    raise RefusalError("the Prefect server did not start. Try `prefect server start` to see why.")


@contextmanager
def lasting_server(port: int) -> Iterator[str]:
    """Yield the API address of a server that fires schedules, which the ephemeral one does not."""
    if url := get_current_settings().api.url:
        connect()
        yield url
        return
    port = _free_port(port)
    url = f"http://{_HOST}:{port}/api"
    command = [sys.executable, "-P", "-m", "prefect", "server", "start", "--host", _HOST]
    # In a session of its own it survives Ctrl-C long enough for the deployments to be paused.
    with _starting_lock() as lock:
        server = subprocess.Popen(
            [*command, "--port", str(port)],
            env={**os.environ, "PREFECT_API_URL": url},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            _stop_when_we_die(server.pid)
            _wait_until_up(server, url)
            lock.release()
            with temporary_settings({PREFECT_API_URL: url}):
                yield url
        finally:
            server.terminate()
            try:
                server.wait(15)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()
