"""What one request gave, and what a reply without prices has to say."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .....config.errors import RefusalError
from ....base.outcome import Issue
from ....base.remote import RateLimitError, hidden
from ....base.text import printable

_LONGEST_MESSAGE = 4096  # bytes; a longer reply is a table or a whole page
_QUOTED = 200
_LIMIT = re.compile(
    r"(?i)rate.?limit|too many (requests|calls)|quota|throttl|call frequency|limit.reach"
    r"|(exceed|reach|run over|r[au]n out of).{0,60}(limit|requests|calls|credits|allocation)"
    r"|(limit|requests|calls|hits).{0,40}(exceeded|reached)|(requests|calls) per (min|hour|day)"
)
_NOTHING = re.compile(r"(?i)\bno.(data|results?|records?|rows|prices)\b")
_COMPLAINT = re.compile(
    r"(?i)\b(errors?\b|invalid|denied|unauthori[sz]ed|forbidden"
    r"|expired|unknown|not found|unavailable|maintenance|api.?key|subscription)"
)
# Fields that a good reply has too, such as "error": null and "rate_limit_left": 99.
_EMPTY_FIELD = re.compile(r'"[^"]*" ?: ?(null|false|\d+|""|\[ ?\]|\{ ?\})')


class Reply(NamedTuple):
    """The result of a request whose rows are now in a file.

    `issues` and `notes` name no symbol, so that one line can speak for all with the same note.
    """

    has_content: bool
    issues: Sequence[Issue] = ()
    notes: Sequence[str] = ()


def as_message(content: bytes, secrets: list[str]) -> str:
    """Return a short text on one line, without markup or secrets; "" for anything else."""
    if len(content) > _LONGEST_MESSAGE or b"\0" in content:
        return ""
    text = hidden(content.decode("utf-8-sig", errors="replace"), secrets)
    return printable(" ".join(re.sub(r"<[^<>]*>", " ", text).split()))


def message_in(path: Path, secrets: list[str]) -> str:
    """Return a file's content as `as_message` does."""
    with path.open("rb") as file:
        return as_message(file.read(_LONGEST_MESSAGE + 1), secrets)


def quoted(message: str) -> str:
    """Return the start of a message in quotation marks."""
    return f'"{message[:_QUOTED]}{"..." * (len(message) > _QUOTED)}"'


def is_a_rate_limit(message: str) -> bool:
    """Tell whether a server's words say that it has had too many requests."""
    return _LIMIT.search(_EMPTY_FIELD.sub("", message)) is not None


def says_no_data(message: str) -> bool:
    """Tell whether a server's words say that it has no rows for the days that were asked for."""
    return _NOTHING.search(message) is not None


def refuse_a_complaint(message: str) -> None:
    """Raise if a reply without prices is an error, which many services send with status 200."""
    if is_a_rate_limit(message):
        raise RateLimitError(f"the server's limit was reached: {quoted(message)}", math.inf)
    if _COMPLAINT.search(_EMPTY_FIELD.sub("", message)) and not says_no_data(message):
        raise RefusalError(
            f"the server answered {quoted(message)}. Check `url`, the symbol and the key."
        )
