"""Downloading a file. No message made here holds the URL, since it may hold a secret."""

import datetime
import gzip
import math
import re
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

import httpx

from .....config import Limits, Source
from .....config.errors import RefusalError
from ....base.remote import (
    PassingFaultError,
    RateLimitError,
    check_passing,
    connection_faults,
    from_environment,
    secrets_in,
)
from ._reply import Reply, as_message, is_a_rate_limit, quoted

_MOST_REDIRECTS = 5
_PLACEHOLDER = re.compile(r"(?<!\$)\{(symbol|start|end)(?::([^{}]*))?\}")
_PACKED = (b"PAR1", b"PK", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")  # Parquet, zip, gzip and xls


def _url(template: str, symbol: str, start: datetime.date) -> str:
    # Tomorrow, since the end may be exclusive and the market may lie to the east.
    days = {"start": start, "end": datetime.date.today() + datetime.timedelta(days=1)}

    def value(found: re.Match[str]) -> str:
        if found[1] == "symbol":
            return quote(symbol, safe="")
        day = days[found[1]]
        if found[2] == "unix":
            return str((day - datetime.date(1970, 1, 1)).days * 86_400)
        return quote(day.strftime(found[2] or "%Y-%m-%d"))

    return from_environment(_PLACEHOLDER.sub(value, template), is_url=True)


def download(
    client: httpx.Client,
    source: Source,
    limits: Limits,
    symbol: str,
    start: datetime.date,
    target: Path,
) -> Reply:
    """Make one attempt to save the reply in `target`."""
    deadline = time.monotonic() + source.timeout_seconds
    secrets = secrets_in(source.url or "", source.headers)

    def in_time(blocks: Iterable[bytes]) -> Iterator[bytes]:
        for block in blocks:
            yield block
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("the reply came too slowly")

    remedy = "Check that `url` is a whole http(s) address and that `headers` are plain text."
    with (
        connection_faults(source.timeout_seconds, remedy),
        closing(_request(client, source, symbol, start)) as reply,
    ):
        _check_status(reply, secrets)
        _check_size(int(reply.headers.get("content-length", 0)), limits)
        if reply.headers.get("content-encoding", "").lower() in ("gzip", "x-gzip"):
            # Not left to httpx, which takes a stream that was cut short for a whole one.
            packed = target.with_suffix(".gz")
            _save(in_time(reply.iter_raw()), packed, limits)
            has_content = _save(_unpacked(packed), target, limits)
        else:
            has_content = _save(in_time(reply.iter_bytes()), target, limits)
    _blank_out_secrets(target, secrets)
    return Reply(has_content)


def _save(blocks: Iterable[bytes], target: Path, limits: Limits) -> bool:
    """Write the blocks; return whether they hold anything but white space."""
    has_content = False
    with target.open("wb") as file:
        for block in blocks:
            file.write(block)
            has_content = has_content or bool(block.strip())
            _check_size(file.tell(), limits)
    return has_content


def _unpacked(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) as file:
            yield from iter(partial(file.read, 1 << 20), b"")
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise PassingFaultError("the compressed reply was cut short or damaged") from None


def _check_size(size: int, limits: Limits) -> None:
    if size > limits.download_megabytes * 1e6:
        raise RefusalError(
            f"the reply is over the limit of {limits.download_megabytes:g} MB. "
            "Ask for fewer days or symbols, or raise limits.download_megabytes."
        )


def _request(
    client: httpx.Client, source: Source, symbol: str, start: datetime.date
) -> httpx.Response:
    headers = {name: from_environment(value) for name, value in source.headers.items()}
    request = client.build_request("GET", _url(source.url or "", symbol, start), headers=headers)
    request.headers["Accept-Encoding"] = "gzip"  # the one whose end `download` checks
    home = request.url
    for _ in range(_MOST_REDIRECTS + 1):
        reply = client.send(request, stream=True)
        if reply.next_request is None:
            return reply
        reply.close()
        request = reply.next_request
        if (request.url.scheme, request.url.netloc) != (home.scheme, home.netloc):
            # httpx withholds only Authorization from another host; a key can be in any header.
            for name in headers:
                request.headers.pop(name, None)
    raise RefusalError(f"the server redirected more than {_MOST_REDIRECTS} times. Check `url`.")


def _check_status(reply: httpx.Response, secrets: list[str]) -> None:
    status, message = reply.status_code, ""
    if status in (200, 204):
        return
    cause = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
    with suppress(httpx.HTTPError):
        message = as_message(next(reply.iter_bytes(), b""), secrets)
    # Other error pages are not quoted, since they often repeat the address.
    if is_a_rate_limit(message):
        cause += f": {quoted(message)}"
    check_passing(status, reply.headers, cause)
    if is_a_rate_limit(message):
        raise RateLimitError(cause, math.inf)
    remedy = "the key or token" if status in (401, 403) else "`url` and the symbol"
    raise RefusalError(f"{cause}. Check {remedy}.")


def _blank_out_secrets(target: Path, hide: list[str]) -> None:
    """Remove secrets that the server echoed, before a message can quote part of a cell.

    Only those too long and too wordy to be part of a price, a date or a symbol.
    """
    secrets = [s.encode() for s in hide if len(s) >= 16 and re.search("[A-Za-z]", s)]
    content = target.read_bytes() if secrets else b""
    if not content.startswith(_PACKED) and any(secret in content for secret in secrets):
        for secret in secrets:
            content = content.replace(secret, b"***")
        target.write_bytes(content)
