"""The frame around every flow: the lock, the workers, alerts on failure, and the summary."""

import html
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from prefect.artifacts import create_markdown_artifact

from ..config import RefusalError, Settings
from ..tasks.alerts import deliver_alerts, raise_failure_alerts
from ..tasks.store import (
    Run,
    Store,
    Workspace,
    loss_counts,
    open_published,
    open_working,
    outlook,
    recorded_run,
)
from ._result import RunFailedError, RunResult
from ._workers import LocalWorkers, Workers

_ARTIFACT_ROWS = 60


class Session:
    """One run's workspace, settings and record.

    Tasks take this instead of its parts: Prefect walks through dataclasses and models that it is
    given, but leaves a plain object alone.
    """

    def __init__(self, workspace: Workspace, settings: Settings, run: Run) -> None:
        self.workspace, self.settings, self.run = workspace, settings, run
        self._workers: Workers | None = None

    @contextmanager
    def store(self) -> Iterator[Store]:
        """Open the working database."""
        with open_working(self.workspace) as store:
            yield store

    @property
    def workers(self) -> Workers:
        """The local pool or the Dask cluster, connected on first use."""
        if self._workers is None:
            execution = self.settings.execution
            if execution.dask_address:
                from ._dask import DaskWorkers

                self._workers = DaskWorkers(execution.dask_address)
            else:
                self._workers = LocalWorkers(execution.workers)
        return self._workers

    def release_workers(self) -> None:
        """Free the workers and their memory."""
        workers, self._workers = self._workers, None
        if workers is not None:
            workers.close()

    def alert_on_failures(self) -> None:
        """Raise the alerts for failed runs, and send whatever is pending."""
        with self.store() as store:
            raise_failure_alerts(store, self.settings, self.run)
            delivery = deliver_alerts(store, self.settings)
        self.run.count(delivery.counts)
        self.run.notes.extend(delivery.failures.values())

    def conclude(self) -> RunResult:
        """Post the summary to Prefect, and fail the flow run if anything failed."""
        run = self.run
        result = RunResult(run.run_id, run.counts, run.notes, run.failures)
        create_markdown_artifact(self._markdown(result), key="tailwatch-summary")
        if result.failures:
            raise RunFailedError(result)
        return result

    def _markdown(self, result: RunResult) -> str:
        with open_published(self.workspace) as store:
            symbols = list(loss_counts(store))[
                : _ARTIFACT_ROWS // len(self.settings.forecast.levels)
            ]
            table = outlook(store, symbols, [self.settings.headline])
        rows = [table.columns, ["---"] * len(table.columns)]
        rows += [[_markdown_text(value) for value in row] for row in table.rows]
        lines = [f"- {_markdown_text(line)}" for line in result.lines(most=50)]
        return "\n".join([*lines, "", *(f"| {' | '.join(row)} |" for row in rows)])


def _markdown_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    text = html.escape(" ".join(str("" if value is None else value).split()), quote=False)
    return re.sub(r"([\\`*_\[\]|!#~])", r"\\\1", text)


@contextmanager
def open_session(
    workspace: Workspace, settings: Settings, command: str, arguments: Mapping[str, Any]
) -> Iterator[Session]:
    """Hold the workspace for a flow. Whatever was committed is published, even after an error."""
    with ExitStack() as stack:
        wait = settings.execution.lock_wait_seconds
        run = stack.enter_context(recorded_run(workspace, command, arguments, wait))
        session = Session(workspace, settings, run)
        stack.callback(session.release_workers)
        try:
            yield session
        except Exception as error:
            # Someone is waiting at the keyboard for any other refusal.
            if command == "run" or not isinstance(error, RefusalError):
                run.failures[command] = str(error) or type(error).__name__
                # The store itself may be what failed; the next nightly run then raises the alert.
                with suppress(Exception):
                    session.alert_on_failures()
            raise
