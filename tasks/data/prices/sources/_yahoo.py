"""A symbol's finished daily bars from Yahoo Finance, through the optional yfinance."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .....config import Source
from .....config.errors import RefusalError
from ....base.outcome import Issue
from ....base.remote import PassingFaultError, RateLimitError, check_passing
from ._reply import Reply

_COLUMNS = ["Open", "High", "Low", "Close", "Adj Close"]
# A repair judges a day by those around it, so the fortnight that a night needs is too little.
_REPAIR_CONTEXT = datetime.timedelta(days=365)
_NOTABLE = 0.02  # a log move; the usual dividend is smaller, and a mistake in it matters little
_ROUNDING = 1e-5  # Yahoo's prices have seven digits
_DEVIATIONS = 2.0


def now_in_utc() -> datetime.datetime:
    """Return the time by which a session has ended or not."""
    return datetime.datetime.now(datetime.UTC)


def export_history(source: Source, symbol: str, start: datetime.date, target: Path) -> Reply:
    """Make one attempt to save a symbol's finished days as CSV."""
    first = start - _REPAIR_CONTEXT if source.repair else start
    # The end is exclusive, and in Asia it may be tomorrow already.
    end = now_in_utc().date() + datetime.timedelta(days=2)
    sent, session = daily_bars(source, symbol, first, end)
    if sent.empty:
        return Reply(False)
    zone, margin = sent.index.tz, datetime.timedelta(minutes=source.close_margin_minutes)
    closes_at = session.get("end")
    if isinstance(closes_at, int):
        closes_at = datetime.datetime.fromtimestamp(closes_at, datetime.UTC)
    unfinished = _first_unfinished_day((now_in_utc() - margin).astimezone(zone), closes_at)

    def wanted(table: Any) -> Any:
        table = table.set_axis(table.index.date)
        return table[(table.index >= start) & (table.index < unfinished)]

    table, notes = wanted(sent), []
    issues: list[Issue] = []
    if source.repair:
        repaired = wanted(daily_bars(source, symbol, first, end, repair=True)[0])
        issues += repairs(table["Adj Close"], repaired["Adj Close"])
        table = repaired
    remedy = "Check it against another source" + ("" if source.repair else ", or set repair = true")
    issues += [replace(each, remedy=remedy) for each in doubtful_adjustments(table)]
    # Where it is tomorrow already, an open session leaves nothing of today out.
    if unfinished <= sent.index[-1].date() <= now_in_utc().date():
        note = f"the bar of {sent.index[-1].date()} is left for the next run, as it is not final"
        if closes_at is not None and closes_at.astimezone(zone).date() == unfinished:
            note += f" before {(closes_at + margin).astimezone(datetime.UTC):%Y-%m-%d %H:%M} UTC"
        notes.append(f"{note}. Schedule the run later to forecast from it the same night")
    columns = [name for name in _COLUMNS if name in table]
    table[columns].to_csv(target, index_label="Date", float_format="%.17e")
    return Reply(not table.empty, issues, notes)


def _first_unfinished_day(
    now: datetime.datetime, closes_at: datetime.datetime | None
) -> datetime.date:
    """Return the exchange's day at `now`, or the next once that day's session has ended."""
    today = now.date()
    if closes_at and closes_at <= now and closes_at.astimezone(now.tzinfo).date() == today:
        return today + datetime.timedelta(days=1)
    return today


def _returns(closes: Any) -> Any:
    return np.log(closes[closes > 0]).diff().dropna()


def doubtful_adjustments(table: Any) -> Iterator[Issue]:
    """Yield the days on which the adjusted close moves in a way that the close does not explain.

    On a true ex-date the close falls by about the dividend, and the adjustment takes that fall
    out. So it is doubtful if the adjustment leaves a large rise of its own making, if it runs
    backwards, or if a large dividend's fall is left in.
    """
    if "Adj Close" not in table:
        return
    table = table[(table["Close"] > 0) & (table["Adj Close"] > 0)]
    plain, adjusted = _returns(table["Close"]), _returns(table["Adj Close"])
    step = adjusted - plain
    # The median absolute return, as a normal deviation, is not moved by the days in doubt.
    usual = max(_NOTABLE, _DEVIATIONS * 1.4826 * plain.abs().median())
    made = (step > _NOTABLE) & (adjusted > step / 4) & (adjusted > usual)
    for day in step.index[made | (step < -_NOTABLE)]:
        yield Issue(
            "unexplained_adjustment",
            f"the adjusted close moved by {np.expm1(adjusted[day]):+.1%} and the close by "
            f"{np.expm1(plain[day]):+.1%}, which no dividend accounts for",
            date=day,
        )
    if "Dividends" in table:
        paid = (table["Dividends"] / table["Close"].shift()).reindex(step.index)
        for day in step.index[(paid > _NOTABLE) & (step < paid / 10) & (adjusted < -_NOTABLE)]:
            yield Issue(
                "unexplained_adjustment",
                f"the close fell by {-np.expm1(plain[day]):.1%} on a dividend of {paid[day]:.1%}, "
                "and the adjusted close leaves that fall in",
                date=day,
            )


def repairs(sent: Any, repaired: Any) -> Iterator[Issue]:
    """Yield each day whose loss the repair changed. Both arguments are adjusted closes by date."""
    before, after = _returns(sent), _returns(repaired)
    for day in after.index[~((after - before.reindex(after.index)).abs() <= _ROUNDING)]:
        was = f"{-before[day]:.4f}" if day in before.index else "missing"
        yield Issue(
            "repaired_price",
            f"yfinance's repair changed the loss from {was} to {-after[day]:.4f}",
            date=day,
        )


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
