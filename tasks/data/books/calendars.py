"""The exchange whose days a series keeps, and when that exchange is open."""

from datetime import UTC, date, datetime, time
from functools import lru_cache

import numpy as np

from ....config import HUNDREDTHS, Settings
from ..prices import exchange_sessions

LONGEST_HOLIDAY = np.timedelta64(14, "D")
_DAYS_TO_MATCH = 60
_MISMATCHED_SHARE = 0.01  # of days, for storms and a vendor's slips
# The calendars that are tried for a symbol with none. One counts only if the closes follow it.
_EXCHANGES = {
    "USD": ("XNYS",),
    "EUR": ("XETR", "XPAR", "XMIL", "XMAD"),
    "GBP": ("XLON",),
    "JPY": ("XTKS",),
    "CHF": ("XSWX",),
    "CAD": ("XTSE",),
    "AUD": ("XASX",),
    "HKD": ("XHKG",),
    "CNY": ("XSHG",),
    "INR": ("XBOM",),
    "KRW": ("XKRX",),
    "TWD": ("XTAI",),
    "SGD": ("XSES",),
    "SEK": ("XSTO",),
    "DKK": ("XCSE",),
    "NOK": ("XOSL",),
    "BRL": ("BVMF",),
    "MXN": ("XMEX",),
    "ZAR": ("XJSE",),
}


def candidates(settings: Settings, symbol: str, currency: str) -> tuple[tuple[str, ...], bool]:
    """Return a symbol's possible calendars, and whether the user has named the one.

    `currency` is that of a symbol which declares none.
    """
    declared = settings.symbols.get(symbol)
    if name := (declared and declared.calendar) or settings.quality.calendar:
        return (name,), True
    currency = (declared and declared.currency) or currency
    return _EXCHANGES.get(HUNDREDTHS.get(currency, currency), ()), False


def followed(names: tuple[str, ...], closed_on: np.ndarray, moved_on: np.ndarray) -> list[str]:
    """Return the calendars that best fit the weekdays on which a series had a close, and moved."""
    if len(closed_on) < _DAYS_TO_MATCH:
        return []
    wrong = {}
    for name in names:
        sessions = exchange_sessions(name, closed_on[0], closed_on[-1])
        sessions = sessions[(sessions >= closed_on[0]) & (sessions <= closed_on[-1])]
        wrong[name] = (~np.isin(sessions, closed_on)).sum() + (~np.isin(moved_on, sessions)).sum()
    allowed = _MISMATCHED_SHARE * np.busday_count(closed_on[0], closed_on[-1] + 1)
    return [name for name in names if wrong[name] <= min([allowed, *wrong.values()])]


@lru_cache(maxsize=4096)  # every holding of a book asks about the same few days
def is_session(calendar: str, day: np.datetime64) -> bool | None:
    """Tell whether an exchange is open on a day; None if its calendar does not reach that far."""
    known = exchange_sessions(calendar, day, day)
    reaches = len(known) and known[0] - LONGEST_HOLIDAY < day < known[-1] + LONGEST_HOLIDAY
    return bool(day in known) if reaches else None


@lru_cache(maxsize=64)
def closing_hour(calendar: str, day: date) -> float:
    """Return the hours from midnight in UTC to an exchange's close, in the weeks up to a day."""
    from exchange_calendars import get_calendar

    try:
        closes = get_calendar(calendar, start=np.datetime64(day) - 21, end=day).closes
    except (ValueError, KeyError):  # a day beyond what the library knows of that exchange
        return np.nan
    return float((closes.dt.tz_localize(None) - closes.index).median().total_seconds() / 3600)


def has_ended(calendar: str, day: date, today: date | None) -> bool:
    """Tell whether an exchange's session of a day is over. `today` replaces the clock."""
    if today:
        return day <= today
    hours = (datetime.now(UTC) - datetime.combine(day, time(), UTC)).total_seconds() / 3600
    return hours >= 24 or hours >= closing_hour(calendar, day)
