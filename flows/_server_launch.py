"""The process of our own Prefect server."""

import atexit
import os
import socket
import subprocess
import sys

from ..config.errors import RefusalError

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
            [sys.executable, "-P", "-m", f"{__package__}._server_process", *arguments],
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
