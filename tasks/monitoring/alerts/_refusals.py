"""Recording a night that was refused before its flow could start."""

from contextlib import suppress

from ....config import CONFIG_NAME, RefusalError, RunStoppedError, salvage_alert_settings
from ...base.outcome import Outcome
from ...store import Workspace, open_working
from ...store.runs import recorded_run
from ._delivery import deliver_alerts
from ._raising import raise_failure_alerts

_LOCK_WAIT_SECONDS = 5.0


def record_refused_night(workspace: Workspace, refusal: RefusalError) -> None:
    """Enter the refusal in `runs`, and alert if the [alerts] table can still be read.

    Otherwise the next run raises the alert. A folder that is no workspace is left alone.
    """
    if not (workspace.published.exists() or (workspace.root / CONFIG_NAME).exists()):
        return
    settings = salvage_alert_settings(workspace.root)
    with (
        suppress(RefusalError, RunStoppedError),
        recorded_run(workspace, "run", {}, _LOCK_WAIT_SECONDS) as run,
        open_working(workspace) as store,
    ):
        if settings:
            failures = {"run": str(refusal)}
            run.include(
                raise_failure_alerts(store, settings, run.run_id, Outcome(failures), "refused")
            )
            # A notification block needs Prefect's server, so it waits for the next run.
            alerts = settings.alerts.model_copy(update={"block": None})
            deliver_alerts(store, settings.model_copy(update={"alerts": alerts}))
        raise refusal
