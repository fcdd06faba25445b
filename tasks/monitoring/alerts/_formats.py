"""Grouping alerts into messages, and writing a message as each kind of webhook wants it."""

import html
import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit

from ...store.alerts import Alert

Message = Sequence[tuple[int, Alert]]  # one alert, or a digest of several, each with its id

_HOSTS = {
    "slack": r"hooks\.slack(-gov)?\.com",
    "discord": r"(.+\.)?discord(app)?\.com",
    "teams": r".+\.(webhook\.office\.com|logic\.azure\.com|api\.powerplatform\.com)",
}
# Characters in one message. Discord refuses more; the others would cut or fold a longer one.
_LONGEST = {"slack": 3500, "discord": 2000, "teams": 3500, "block": 3500}
_HEADING_ROOM = 40


def format_for(address: str) -> str:
    """Return the format that a webhook's host calls for."""
    host = urlsplit(address).hostname or ""
    return next((name for name, hosts in _HOSTS.items() if re.fullmatch(hosts, host)), "json")


def messages(pending: Message, form: str, digest: bool) -> list[Message]:
    """Return a message for each alert, or as few digests as the format's length allows."""
    room = _LONGEST.get(form, float("inf")) - _HEADING_ROOM
    groups: list[list[tuple[int, Alert]]] = []
    used = 0
    for each in pending:
        length = len(_literal(each[1].message, form)) + 1
        if not (digest and groups and used + length <= room):
            groups.append([])
            used = 0
        groups[-1].append(each)
        used += length
    return [*groups]


def subject(message: Message) -> str:
    """Return a message's title."""
    about = f"{len(message)} alerts" if len(message) > 1 else message[0][1].kind.replace("_", " ")
    return f"tailwatch: {about}"


def text(message: Message) -> str:
    """Return a message as plain text, with a line for each alert."""
    heading = [subject(message)] if len(message) > 1 else []
    return "\n".join([*heading, *(alert.message for _, alert in message)])


def payload(message: Message, form: str) -> dict[str, Any]:
    """Return the JSON to post. The chat formats add to the plain keys, which they ignore."""
    plain = text(message)
    body = _fields(*message[0])
    if len(message) > 1:
        body = {**dict.fromkeys(body), "kind": "digest", "text": plain}
        if form == "json":
            body["alerts"] = [_fields(*each) for each in message]
    if form == "slack":
        body |= {"text": _literal(plain, form), "mrkdwn": False}
    elif form == "discord":
        content = _literal(plain, form)[: _LONGEST[form]]
        body |= {"content": content, "allowed_mentions": {"parse": []}}
    elif form == "teams":
        body |= {"type": "message", "attachments": [_adaptive_card(plain)]}
    return body


def _fields(alert_id: int, alert: Alert) -> dict[str, Any]:
    day = alert.date and alert.date.isoformat()
    return {"text": alert.message, "alert_id": alert_id, **alert._asdict(), "date": day}


def _literal(plain: str, form: str) -> str:
    """Escape what the service would take for markup or a mention, as in a symbol's name."""
    if form == "slack":
        return html.escape(plain, quote=False)
    return re.sub(r"([\\*_~`|<\[])", r"\\\1", plain) if form == "discord" else plain


def _adaptive_card(plain: str) -> dict[str, Any]:
    # A TextRun is shown as it is, where a TextBlock would be read as Markdown.
    lines = [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]}
        for line in plain.splitlines()
    ]
    return {
        "contentType": "application/vnd.microsoft.card.adaptive",
        "content": {"type": "AdaptiveCard", "version": "1.2", "body": lines},
    }
