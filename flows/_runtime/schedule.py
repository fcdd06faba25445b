"""Serving the nightly flow on its schedule, and the backfill on demand."""

import asyncio
import signal
import sys
from collections.abc import Callable
from datetime import datetime
from typing import Any

from prefect import serve
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from ...config import RefusalError, Settings
from ...tasks.store import Workspace
from .._flows import backfill, nightly
from .server import prefect_server, shown


def next_run(cron: str, timezone: str) -> datetime:
    """Return when a schedule next fires, by the parser that runs it; refuse if it never does."""
    from prefect.server.schemas.schedules import CronSchedule

    try:
        [moment] = asyncio.run(CronSchedule(cron=cron, timezone=timezone).get_dates(n=1))
    except ValueError:
        raise RefusalError(
            f'schedule.cron: Prefect cannot follow "{cron}". Write minute, hour, day, month and '
            'weekday of a time that exists, as in "30 22 * * 1-5", or a name such as "@daily".'
        ) from None
    return moment


def serve_workspace(workspace: Workspace, settings: Settings, say: Callable[[str], None]) -> None:
    """Serve both deployments until interrupted, then pause them."""
    schedule = settings.schedule
    first = next_run(schedule.cron, schedule.timezone)
    name = workspace.label
    shared: dict[str, Any] = {
        "name": name,
        "parameters": {"directory": str(workspace.root)},
        # The default stores a file path relative to the working folder.
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    for stop in ("SIGTERM", "SIGHUP", "SIGBREAK"):  # Windows has the last in place of the second
        signal.signal(getattr(signal, stop, signal.SIGTERM), lambda *_: sys.exit(0))
    with prefect_server(lasting_port=schedule.port) as url:
        deployments: list[Any] = [
            nightly.to_deployment(
                schedule=Cron(schedule.cron, timezone=schedule.timezone), **shared
            ),
            backfill.to_deployment(**shared),
        ]
        say(
            f'Serving nightly/{name} on "{schedule.cron}" ({schedule.timezone}), and '
            f"backfill/{name} on demand.\nNext run: {first:%Y-%m-%d %H:%M}\n"
            f"Prefect API: {shown(url)}\nStop with Ctrl-C."
        )
        # One at a time: a nightly run then queues behind a backfill and is not refused the lock.
        serve(*deployments, limit=1, print_starting_message=False)
