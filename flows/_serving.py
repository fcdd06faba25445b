"""Serving the nightly flow on its schedule, and the backfill on demand."""

import signal
import sys
from collections.abc import Callable
from typing import Any

from prefect import serve
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from ..config import Settings
from ..tasks import file_stem
from ..tasks.store import Workspace
from ._flows import backfill, nightly
from ._prefect_server import prefect_server, shown


def serve_workspace(workspace: Workspace, settings: Settings, say: Callable[[str], None]) -> None:
    """Serve both deployments until interrupted, then pause them."""
    schedule = settings.schedule
    # The hash of the path keeps two workspaces on one server from replacing each other.
    name = f"{file_stem(workspace.root.name)[:-8]}{file_stem(str(workspace.root))[-8:]}"
    shared: dict[str, Any] = {
        "name": name,
        "parameters": {"directory": str(workspace.root)},
        # The default stores a file path relative to the working folder.
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    for stop in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(stop, lambda *_: sys.exit(0))
    with prefect_server(lasting_port=schedule.port) as url:
        deployments: list[Any] = [
            nightly.to_deployment(
                schedule=Cron(schedule.cron, timezone=schedule.timezone), **shared
            ),
            backfill.to_deployment(**shared),
        ]
        say(
            f'Serving nightly/{name} on "{schedule.cron}" ({schedule.timezone}), and '
            f"backfill/{name} on demand.\nPrefect API: {shown(url)}\n"
            "Stop with Ctrl-C."
        )
        # One at a time: a nightly run then queues behind a backfill and is not refused the lock.
        serve(*deployments, limit=1, print_starting_message=False)
