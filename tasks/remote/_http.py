"""An HTTP client and its faults. No message made here holds the URL, since it may hold a secret."""

import datetime
import logging
import math
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime

import httpx

from ...config.errors import RefusalError
from ._retries import PassingFaultError, RateLimitError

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
