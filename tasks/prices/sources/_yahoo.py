"""Daily closes from Yahoo Finance, through the optional yfinance."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ....config import Source
from ....config.errors import RefusalError
from ._faults import PassingFaultError


@contextmanager
def _yfinance() -> Iterator[Any]:
    try:
        import yfinance
    except ImportError:
        raise RefusalError("yfinance is not installed. Install tailwatch[yahoo].") from None
    # By default yfinance logs a failure and returns an empty table, just as for a holiday.
    before = yfinance.config.debug.hide_exceptions
    yfinance.config.debug.hide_exceptions = False
    try:
        yield yfinance
    finally:
        yfinance.config.debug.hide_exceptions = before


def _now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)


def export_history(source: Source, symbol: str, start: datetime.date, target: Path) -> bool:
    """Make one attempt to save a symbol's finished days as CSV; return False if there are none."""
    with _yfinance() as yfinance:
        errors = yfinance.exceptions
        ticker = yfinance.Ticker(symbol)
        try:
            table = ticker.history(
                start=start.isoformat(),
                # The end is exclusive, and in Asia it may be tomorrow already.
                end=(_now().date() + datetime.timedelta(days=2)).isoformat(),
                interval="1d",
                auto_adjust=False,
                actions=False,
                timeout=source.timeout_seconds,
            )
            if table.empty:
                return False
            session = ticker.get_history_metadata().get("currentTradingPeriod") or {}
        except errors.YFRateLimitError:
            raise PassingFaultError("Yahoo's rate limit was reached") from None
        except errors.YFTickerMissingError as error:
            # The days asked for include some that we hold, so a holiday does not end up here.
            raise RefusalError(
                f"Yahoo has no prices ({error.rationale}). Check the symbol."
            ) from None
        except (errors.YFDataException, OSError, ValueError) as error:
            raise PassingFaultError(
                f"Yahoo gave no usable reply ({type(error).__name__})"
            ) from None
    if table.columns.nlevels > 1:
        fields = next(
            level
            for level in range(table.columns.nlevels)
            if "Close" in table.columns.levels[level]
        )
        table = table.set_axis(table.columns.get_level_values(fields), axis="columns")
    closes = table["Adj Close" if "Adj Close" in table else "Close"]
    closes = closes[closes.index.date < _first_unfinished_day(closes.index.tz, session)]
    closes.set_axis(closes.index.date).to_csv(target, index_label="Date", float_format="%.17e")
    return not closes.empty


def _first_unfinished_day(zone: Any, session: dict[str, Any]) -> datetime.date:
    """Return today at the exchange, or tomorrow once today's session is known to have ended."""
    now = _now().astimezone(zone or datetime.UTC)
    end = session.get("regular", {}).get("end")
    if isinstance(end, int):
        end = datetime.datetime.fromtimestamp(end, datetime.UTC)
    if end is not None and end <= now and end.astimezone(now.tzinfo).date() == now.date():
        return now.date() + datetime.timedelta(days=1)
    return now.date()
