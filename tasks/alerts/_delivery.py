"""Sending pending alerts. A destination's address is a secret, so no error repeats it."""

import os
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import httpx

from ...config import Settings
from .. import Outcome
from ..store import Alert, Store, pending_alerts, record_delivery

# A destination that is down should not hold up the run for one time-out per alert.
_FAILURES_IN_A_ROW = 3


class _DeliveryError(Exception):
    """A failure whose message is safe to store."""


def _from_environment(found: re.Match[str]) -> str:
    if found[1] not in os.environ:
        raise _DeliveryError(f"the environment variable {found[1]} is not set")
    return os.environ[found[1]]


def _post(settings: Settings, alert_id: int, alert: Alert) -> None:
    address = re.sub(r"\$\{(\w+)\}", _from_environment, settings.alerts.webhook or "")
    fields = {**alert._asdict(), "date": alert.date and alert.date.isoformat()}
    request = httpx.Request(
        "POST",
        address,
        json={"text": alert.message, "alert_id": alert_id, **fields},
    )
    with httpx.Client(timeout=settings.alerts.timeout_seconds) as client:
        response = client.send(request)
    if not response.is_success:
        raise _DeliveryError(f"the webhook answered HTTP {response.status_code}")


def _notify(settings: Settings, alert_id: int, alert: Alert) -> None:
    from prefect.blocks import notifications  # noqa: F401  (registers the built-in block types)
    from prefect.blocks.core import Block

    try:
        block: Any = Block.load(str(settings.alerts.block))
    except ValueError:
        raise _DeliveryError(f"Prefect has no block named {settings.alerts.block}") from None
    with block.raise_on_failure():
        block.notify(alert.message, subject=f"tailwatch: {alert.kind.replace('_', ' ')}")


def destinations(settings: Settings) -> dict[str, Callable[[Settings, int, Alert], None]]:
    """Return the sender of each configured destination."""
    senders = {"webhook": _post, "block": _notify}
    return {name: send for name, send in senders.items() if getattr(settings.alerts, name)}


def deliver_alerts(store: Store, settings: Settings) -> Outcome:
    """Send what is pending. Whatever stays undelivered is a failure, and waits for the next run."""
    outcome = Outcome(counts=Counter(alerts_sent=0))
    problems = []
    for destination, send in destinations(settings).items():
        pending = pending_alerts(store, destination)
        failures, sent, cause = 0, 0, None
        for alert_id, alert in pending:
            try:
                send(settings, alert_id, alert)
            except Exception as error:
                cause = str(error) if isinstance(error, _DeliveryError) else type(error).__name__
                record_delivery(store, alert_id, destination, cause)
                failures += 1
                if failures == _FAILURES_IN_A_ROW:
                    break
            else:
                record_delivery(store, alert_id, destination, None)
                failures, sent = 0, sent + 1
        outcome.counts["alerts_sent"] += sent
        if cause:
            problems.append(
                f"{len(pending) - sent} alerts did not reach the {destination} ({cause}). "
                f"Check `{destination}` under [alerts]; the next run tries again"
            )
    if problems:
        outcome.failures["alerts"] = "; ".join(problems)
    return outcome
