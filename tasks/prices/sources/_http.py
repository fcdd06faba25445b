"""Downloading a file. No message made here holds the URL, since it may hold a secret."""

import datetime
import logging
import re
import ssl
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import quote

import httpx

from ....config import Limits, Source
from ....config.errors import RefusalError
from ._faults import PassingFaultError
from ._secrets import from_environment, secrets_of

_PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}
_MOST_REDIRECTS = 5
_PLACEHOLDER = re.compile(r"(?<!\$)\{(symbol|start|end)(?::([^{}]*))?\}")
_LOGGERS = ("httpx", "httpcore.http11", "httpcore.http2", "httpcore.proxy")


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


@contextmanager
def open_client(source: Source) -> Iterator[httpx.Client]:
    """Yield a client, with httpx's own logging of URLs held back while it lives."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    for name in _LOGGERS:
        logging.getLogger(name).addFilter(drop)
    try:
        with httpx.Client(timeout=source.timeout_seconds) as client:
            yield client
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(drop)


def download(
    client: httpx.Client,
    source: Source,
    limits: Limits,
    symbol: str,
    start: datetime.date,
    target: Path,
) -> bool:
    """Make one attempt to save the reply in `target`; return False if it is empty."""
    deadline = time.monotonic() + source.timeout_seconds
    late = PassingFaultError(f"no complete reply within {source.timeout_seconds:g} s")
    most = limits.download_megabytes * 1e6
    too_large = RefusalError(
        f"the reply is over the limit of {limits.download_megabytes:g} MB. "
        "Ask for fewer days or symbols, or raise limits.download_megabytes."
    )
    try:
        with closing(_request(client, source, symbol, start)) as reply, target.open("wb") as file:
            _check_status(reply)
            if int(reply.headers.get("content-length", 0)) > most:
                raise too_large
            blank = True
            for block in reply.iter_bytes():
                file.write(block)
                blank = blank and not block.strip()
                if file.tell() > most:
                    raise too_large
                if time.monotonic() > deadline:
                    raise late
    except httpx.TimeoutException:
        raise late from None
    except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ProxyError) as error:
        if _is_certificate_fault(error):
            raise RefusalError(
                "the server's certificate is not trusted. Check the URL, or set SSL_CERT_FILE."
            ) from None
        raise PassingFaultError(f"the connection failed ({type(error).__name__})") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        raise RefusalError(
            f"the request failed ({type(error).__name__}). "
            "Check that `url` is a whole http(s) address and that `headers` are plain text."
        ) from None
    _blank_out_secrets(target, source)
    return not blank


def _request(
    client: httpx.Client, source: Source, symbol: str, start: datetime.date
) -> httpx.Response:
    headers = {name: from_environment(value) for name, value in source.headers.items()}
    request = client.build_request("GET", _url(source.url or "", symbol, start), headers=headers)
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


def _check_status(reply: httpx.Response) -> None:
    status = reply.status_code
    if status in (200, 204):
        return
    cause = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
    if status in _PASSING_STATUSES:
        wait = reply.headers.get("retry-after", "")
        raise PassingFaultError(cause, float(wait) if wait.isdecimal() else 0.0)
    remedy = "the key or token" if status in (401, 403) else "`url` and the symbol"
    raise RefusalError(f"{cause}. Check {remedy}.")


def _is_certificate_fault(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def _blank_out_secrets(target: Path, source: Source) -> None:
    """Remove secrets that the server echoed, before a message can quote part of a cell.

    Only those too long and too wordy to be part of a price, a date or a symbol.
    """
    secrets = [s.encode() for s in secrets_of(source) if len(s) >= 16 and re.search("[A-Za-z]", s)]
    content = target.read_bytes() if secrets else b""
    if not content.startswith((b"PAR1", b"PK")) and any(secret in content for secret in secrets):
        for secret in secrets:
            content = content.replace(secret, b"***")
        target.write_bytes(content)
