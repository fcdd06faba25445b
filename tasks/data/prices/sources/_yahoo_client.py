"""Asking Yahoo Finance through the optional yfinance, and telling its faults apart."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from .....config import Source
from .....config.errors import RefusalError
from ....base.remote import PassingFaultError, RateLimitError, check_passing


def daily_bars(
    source: Source, symbol: str, start: datetime.date, end: datetime.date, repair: bool = False
) -> tuple[Any, dict[str, Any]]:
    """Make one attempt to get yfinance's table, and the hours of the current or last session."""
    with _yfinance(symbol) as yfinance:
        if repair and find_spec("sklearn") is None:
            raise RefusalError("`repair` needs scikit-learn. Install tailwatch[yahoo] again.")
        errors = yfinance.exceptions
        try:
            ticker = yfinance.Ticker(symbol)
            table = ticker.history(
                start=start.isoformat(),
                end=end.isoformat(),
                interval="1d",
                auto_adjust=False,
                actions=True,
                repair=repair,
                timeout=source.timeout_seconds,
            )
            if table.empty:
                return table, {}
            hours = ticker.get_history_metadata().get("currentTradingPeriod") or {}
        except errors.YFRateLimitError:
            raise RateLimitError("Yahoo's rate limit was reached") from None
        except errors.YFTickerMissingError as error:
            # The days asked for include some that we hold, so a holiday does not end up here.
            raise _unknown_symbol(error.rationale) from None
        except (errors.YFDataException, OSError, ValueError) as error:
            raise PassingFaultError(
                f"Yahoo gave no usable reply ({type(error).__name__})"
            ) from None
    if table.columns.nlevels > 1:
        fields = next(n for n, level in enumerate(table.columns.levels) if "Close" in level)
        table = table.set_axis(table.columns.get_level_values(fields), axis="columns")
    return table, hours.get("regular", {})


@contextmanager
def _yfinance(symbol: str) -> Iterator[Any]:
    """Yield yfinance, set to raise the faults that it would hide, misname or cache."""
    try:
        import yfinance
        from yfinance.data import YfData
    except ImportError:
        raise RefusalError("yfinance is not installed. Install tailwatch[yahoo].") from None

    def checked_get(url: str, params: Any = None, *more: Any, **keys: Any) -> Any:
        reply = YfData.get(requests, url, params, *more, **keys)
        # A repair also asks for hourly bars and exchange rates, and can do without them.
        if url.endswith(f"/chart/{symbol.upper()}") and (params or {}).get("interval") == "1d":
            _check(reply)
        return reply

    # yfinance ignores a reply's status: it takes any error for a delisting, and caches the reply,
    # so that a retry sends nothing. Its one shared object is the only place to step in before that.
    requests = YfData()
    requests.get = checked_get
    hid_exceptions = yfinance.config.debug.hide_exceptions
    yfinance.config.debug.hide_exceptions = False
    try:
        yield yfinance
    finally:
        yfinance.config.debug.hide_exceptions = hid_exceptions
        del requests.get


def _check(reply: Any) -> None:
    status = reply.status_code
    cause = f"Yahoo answered {status}"
    check_passing(status, reply.headers, cause)
    try:
        error = reply.json()["chart"].get("error") or {}
    except (ValueError, KeyError, TypeError, AttributeError):
        # Such as "Invalid Crumb", on which yfinance has by now asked for a new one.
        raise PassingFaultError(f"{cause} without a chart") from None
    if error.get("code") in ("Not Found", "Bad Request"):
        raise _unknown_symbol(error.get("description"))
    if error or status != 200:
        raise PassingFaultError(f"{cause}: {error.get('description')}")


def _unknown_symbol(reason: str | None) -> RefusalError:
    return RefusalError(f"Yahoo has no prices ({reason}). Check the symbol.")
