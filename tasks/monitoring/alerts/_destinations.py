"""The places that alerts go to. An address is a secret, so no error repeats it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import httpx

from ....config import Settings
from ....config.errors import RefusalError
from ...base.remote import (
    PassingFaultError,
    check_passing,
    connection_faults,
    from_environment,
    open_client,
)
from ._formats import Message, format_for, payload, subject, text


class Sender(NamedTuple):
    """An open destination: its format, and a function that makes one attempt to send."""

    form: str
    send: Callable[[Message], None]


def _check(reply: httpx.Response, name: str, remedy: str) -> None:
    if not reply.is_success:
        cause = f"the {name} answered HTTP {reply.status_code}"
        check_passing(reply.status_code, reply.headers, cause)
        raise RefusalError(f"{cause}. {remedy}")


@contextmanager
def _webhook(settings: Settings) -> Iterator[Sender]:
    alerts = settings.alerts
    address = from_environment(alerts.webhook or "")
    form = format_for(address) if alerts.format == "auto" else alerts.format

    def send(message: Message) -> None:
        remedy = "Check that alerts.webhook is a whole http(s) address."
        with connection_faults(alerts.timeout_seconds, remedy):
            reply = client.post(address, json=payload(message, form))
        _check(reply, "webhook", f"Check alerts.webhook, and that it takes the format {form}.")

    with open_client(alerts.timeout_seconds) as client:
        yield Sender(form, send)


@contextmanager
def _block(settings: Settings) -> Iterator[Sender]:
    from prefect.blocks import notifications  # noqa: F401  (registers the built-in block types)
    from prefect.blocks.core import Block

    try:
        block: Any = Block.load(str(settings.alerts.block))
    except ValueError:
        raise RefusalError(
            f"Prefect has no block named {settings.alerts.block}. Create it on the server that "
            "the run uses, or correct alerts.block."
        ) from None

    def send(message: Message) -> None:
        try:
            with block.raise_on_failure():
                block.notify(text(message), subject=subject(message))
        except httpx.HTTPStatusError as error:
            _check(error.response, "block's service", "Check the block's settings in Prefect.")
        except Exception as error:
            # Most blocks do not say why they failed, so it may well pass.
            raise PassingFaultError(f"the block failed ({type(error).__name__})") from None

    # The client is unused, but keeps a block's own calls to httpx from logging their address.
    with open_client(settings.alerts.timeout_seconds):
        yield Sender("block", send)


def destinations(
    settings: Settings,
) -> dict[str, Callable[[Settings], AbstractContextManager[Sender]]]:
    """Return, by name, the function that opens each configured destination."""
    openers = {"webhook": _webhook, "block": _block}
    return {name: opener for name, opener in openers.items() if getattr(settings.alerts, name)}
