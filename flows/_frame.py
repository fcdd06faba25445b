"""The frame around every flow: the lock, the record, what follows an error, and the summary."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from ..config import RefusalError, Settings
from ..tasks.store import Workspace
from ..tasks.store.runs import Run, recorded_run
from . import _stages
from ._artifact import post_summary
from ._result import RunFailedError, RunResult


def result_of(run: Run) -> RunResult:
    """Return what a flow gives its caller."""
    counts = {name.replace(" ", "_"): int(count) for name, count in run.counts.items()}
    return RunResult(run.run_id, counts, run.notes, run.failures)


@contextmanager
def flow_run(
    workspace: Workspace, settings: Settings, command: str, arguments: Mapping[str, Any]
) -> Iterator[Run]:
    """Hold the workspace for a flow, and raise RunFailedError at the end if anything failed.

    However the block ends, what was committed is published and Prefect gets the summary.
    """
    run = None
    try:
        wait = settings.execution.lock_wait_seconds
        with recorded_run(workspace, command, arguments, wait) as run:
            try:
                yield run
            except Exception as error:
                refused = isinstance(error, RefusalError)
                # Someone is waiting at the keyboard for any refusal but a night's.
                if command == "run" or not refused:
                    failures = {**run.failures, command: str(error) or type(error).__name__}
                    status = "refused" if refused else "failed"
                    # The store itself may be what failed; the next night then raises the alert.
                    with suppress(Exception):
                        sent = _stages.send_alerts(
                            workspace, settings, run.run_id, failures, status
                        )
                        run.include(sent)
                raise
    except Exception as error:
        with suppress(Exception):
            if run and command == "run":  # yesterday's page must not stand for this night
                _stages.write_report(workspace, settings, just_updated=False)
            post_summary(workspace, settings, result_of(run) if run else None, error)
        raise
    post_summary(workspace, settings, result_of(run))
    if run.failures:
        raise RunFailedError(result_of(run))
