"""What sources and alerts share in talking to other machines: secrets, retries and HTTP."""

import datetime
import logging
import math
import os
import re
import ssl
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Protocol, TypeVar
from urllib.parse import parse_qsl, quote, quote_plus

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt

from ...config.errors import RefusalError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_NAME = re.compile(r"(?i)key|token|secret|pass|auth|sig|cookie")
_PASSWORD = re.compile(r"//[^/:@]*:([^/@{]+)@")
_SHORTEST_SECRET = 4  # hiding anything shorter would garble the message around it


def from_environment(text: str, is_url: bool = False) -> str:
    """Fill in each ${NAME}. In a URL's query or password, the value is percent-encoded."""

    def value(found: re.Match[str]) -> str:
        secret = os.environ.get(found[1], "").strip()
        if not secret:
            raise RefusalError(
                f"the environment variable {found[1]} is not set. Set it where the run starts: "
                "a scheduler does not see the variables of your shell."
            )
        in_query = "?" in text[: found.start()]
        in_login = re.match(r"[^/]*@", text[found.end() :]) is not None
        return quote(secret, safe="") if is_url and (in_query or in_login) else secret

    return _VARIABLE.sub(value, text)


def secrets_in(url: str, headers: Mapping[str, str]) -> list[str]:
    """Return the strings to hide, longest first, in each form that a server might echo."""
    texts = [url, *headers.values()]
    values = {os.environ.get(name, "").strip() for t in texts for name in _VARIABLE.findall(t)}
    # People also write keys straight into the config.
    written = [*parse_qsl(url.partition("?")[2]), *headers.items()]
    values |= set(_PASSWORD.findall(url)) | {
        value.split()[-1]
        for name, value in written
        if _SECRET_NAME.search(name) and value.strip() and "{" not in value
    }
    forms = {
        form
        for value in values
        if len(value) >= _SHORTEST_SECRET
        for form in (value, quote(value, safe=""), quote_plus(value), value.replace("/", "\\/"))
    }
    return sorted(forms, key=len, reverse=True)


def hidden(text: str, secrets: list[str]) -> str:
    """Replace each secret in a text."""
    for secret in secrets:
        text = text.replace(secret, "***")
    return text


_Result = TypeVar("_Result")
_LONGEST_WAIT = 120.0


class PassingFaultError(RefusalError):
    """A fault that may be gone in a moment.

    `wait` is the seconds that the server asked for, and `tries` how often it was met in a row.
    """

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.cause, self.wait, self.tries = cause, wait, 1

    @property
    def outlasts_the_run(self) -> bool:
        """Whether the server asked for a longer pause than a run will wait."""
        return self.wait > _LONGEST_WAIT

    @property
    def stops_requests(self) -> bool:
        """Whether the server wants no other request from this run either."""
        return self.outlasts_the_run

    def __str__(self) -> str:
        tries = "once" if self.tries == 1 else f"{self.tries} times"
        pause = _LONGEST_WAIT < self.wait < float("inf")
        asked = f" and asked for a pause of {self.wait:,.0f} s" if pause else ""
        return f"{self.cause}{asked}; tried {tries}. The next run tries again."


class RateLimitError(PassingFaultError):
    """The server wants fewer requests. An infinite `wait` stands for a quota that is used up."""

    @property
    def stops_requests(self) -> bool:
        """Always: further requests would count against the same limit."""
        return True


class _Patience(Protocol):
    @property
    def retries(self) -> int: ...
    @property
    def backoff_seconds(self) -> float: ...


def with_retries(settings: _Patience, attempt: Callable[[], _Result]) -> _Result:
    """Call `attempt`, and again after each passing fault, waiting twice as long each time.

    No attempt comes sooner than the server asked.
    """

    def wait(state: RetryCallState) -> float:
        asked = getattr(state.outcome and state.outcome.exception(), "wait", 0.0)
        backoff = settings.backoff_seconds * 2.0 ** (state.attempt_number - 1)
        return max(asked, min(backoff, _LONGEST_WAIT))

    retrying = Retrying(
        retry=retry_if_exception(
            lambda error: isinstance(error, PassingFaultError) and not error.outlasts_the_run
        ),
        stop=stop_after_attempt(settings.retries + 1),
        wait=wait,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except PassingFaultError as fault:
        fault.tries = retrying.statistics["attempt_number"]
        raise


_PASSING_STATUSES = {408, 425, 500, 502, 503, 504}
_LOGGERS = ("httpx", "httpcore.http11", "httpcore.http2", "httpcore.proxy", "httpcore.socks")


@contextmanager
def open_client(timeout_seconds: float) -> Iterator[httpx.Client]:
    """Yield a client, with httpx's own logging of URLs held back while it lives."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    try:
        client = httpx.Client(timeout=timeout_seconds)
    except (ValueError, ImportError, httpx.InvalidURL):
        raise RefusalError(
            "the proxy in HTTP_PROXY, HTTPS_PROXY or ALL_PROXY cannot be used. Give its address "
            "as http://HOST:PORT or socks5://HOST:PORT."
        ) from None
    except OSError:
        raise RefusalError(
            "the certificates in SSL_CERT_FILE or SSL_CERT_DIR cannot be read. Correct or unset it."
        ) from None
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(drop)
    try:
        with client:
            yield client
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(drop)


@contextmanager
def connection_faults(timeout_seconds: float, remedy: str) -> Iterator[None]:
    """Turn httpx's errors into passing faults, or into a refusal that ends with `remedy`."""
    try:
        yield
    except httpx.TimeoutException:
        raise PassingFaultError(f"no complete reply within {timeout_seconds:g} s") from None
    except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ProxyError) as error:
        if _is_certificate_fault(error):
            raise RefusalError(
                "the server's certificate is not trusted. Check the URL, or set SSL_CERT_FILE."
            ) from None
        raise PassingFaultError(f"the connection failed ({type(error).__name__})") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        raise RefusalError(f"the request failed ({type(error).__name__}). {remedy}") from None


def _is_certificate_fault(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def check_passing(status: int, headers: Mapping[str, str], cause: str) -> None:
    """Raise a passing fault with this cause if the status is one that is worth another try."""
    if status == httpx.codes.TOO_MANY_REQUESTS:
        raise RateLimitError(cause, _seconds_to_wait(headers))
    if status in _PASSING_STATUSES:
        raise PassingFaultError(cause, _seconds_to_wait(headers))


def _seconds_to_wait(headers: Mapping[str, str]) -> float:
    """Read Retry-After, which is seconds or a date (RFC 9110, section 10.2.3); 0 without one."""
    asked = headers.get("retry-after", "")
    with suppress(ValueError):
        return max(0.0, float(asked)) if math.isfinite(float(asked)) else 0.0
    until = _moment(asked)
    # By the server's own clock where it is given, since ours may differ from it.
    now = _moment(headers.get("date", "")) or datetime.datetime.now(datetime.UTC)
    return max(0.0, (until - now).total_seconds()) if until else 0.0


def _moment(text: str) -> datetime.datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
