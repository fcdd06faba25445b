"""Sending pending alerts, and recording what became of each."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from ....config import Settings
from ....config.errors import RefusalError
from ...base.outcome import Outcome
from ...base.remote import PassingFaultError, with_retries
from ...store import Store
from ...store.alerts import pending_alerts, record_delivery
from ._destinations import destinations as destinations
from ._formats import Message, messages

# A destination that is down should not hold up the run for a round of retries per alert.
_FAILURES_IN_A_ROW = 3


def deliver_alerts(store: Store, settings: Settings) -> Outcome:
    """Send what is pending. Whatever stays undelivered is a failure, and waits for the next run."""
    outcome = Outcome(counts=Counter(alerts_sent=0))
    problems = []
    for name in destinations(settings):
        pending = pending_alerts(store, name)
        left, fault = len(pending), None
        for message, error in _send(settings, name, pending) if pending else ():
            with store.transaction():
                for alert_id, _ in message:
                    record_delivery(store, alert_id, name, _cause(error) if error else None)
            fault = error or fault
            left -= 0 if error else len(message)
        outcome.counts["alerts_sent"] += len(pending) - left
        if fault:
            count = "1 alert" if left == 1 else f"{left:,} alerts"
            problems.append(f"{count} did not reach the {name}: {fault}{_remedy(fault, settings)}")
    if problems:
        outcome.failures["alerts"] = " ".join(problems)
    return outcome


def _send(
    settings: Settings, name: str, pending: Message
) -> Iterator[tuple[Message, RefusalError | None]]:
    """Yield the alerts of each message that was tried, with the fault if it was not accepted."""
    try:
        with destinations(settings)[name](settings) as sender:
            failures = 0
            for message in messages(pending, sender.form, settings.alerts.digest):
                try:
                    with_retries(settings.alerts, partial(sender.send, message))
                except Exception as error:
                    yield message, _safe_to_store(error, name)
                    failures += 1
                    if failures == _FAILURES_IN_A_ROW or getattr(error, "stops_requests", False):
                        return
                else:
                    failures = 0
                    yield message, None
    except Exception as error:  # the destination could not even be opened
        yield pending, _safe_to_store(error, name)


def _safe_to_store(error: Exception, name: str) -> RefusalError:
    """Keep our own messages. Any other may hold the address, so only its type is told."""
    if isinstance(error, RefusalError):
        return error
    return RefusalError(f"sending failed ({type(error).__name__}). Check alerts.{name}.")


def _cause(error: RefusalError) -> str:
    return error.cause if isinstance(error, PassingFaultError) else str(error)


def _remedy(fault: RefusalError, settings: Settings) -> str:
    if not isinstance(fault, PassingFaultError):
        return " The next run tries again."
    if fault.stops_requests and not settings.alerts.digest:
        return " To send fewer messages, set alerts.digest = true."
    return " If this lasts, check the address and the proxy."
