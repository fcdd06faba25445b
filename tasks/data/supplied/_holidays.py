"""Telling holidays from days that were lost, without being told where a desk trades."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ._series import Days

# Tried first, since most desks follow one of them and the search ends when all days are explained.
_USUAL = ("XNYS", "XLON", "XETR", "XPAR", "XTKS", "XHKG")
_FIXED_HOLIDAYS = ("01-01", "12-24", "12-25", "12-26", "12-31")
_FITTING_SHARE = 0.75


def unexplained(closed: Days, weekdays: Days) -> Days:
    """Return those of a desk's `closed` days that are no holiday of a market that it follows.

    It follows a market if it was closed on most of that market's holidays among its `weekdays`.
    Nearly any day is a holiday somewhere, so one shared day alone is no evidence, and nor are the
    days on which nearly all markets close.
    """
    years = (weekdays[0].item().year, weekdays[-1].item().year)
    telling = np.setdiff1d(weekdays, _closed_anywhere(*years))
    left = np.intersect1d(closed, telling)
    for calendar in _calendars() if len(left) else ():
        holidays = np.intersect1d(_holidays(calendar, *years), telling)
        fewest = 1 if calendar.name in _USUAL else 2  # some years, Xetra has only Easter Monday
        if np.isin(holidays, closed).sum() >= max(fewest, _FITTING_SHARE * len(holidays)):
            left = np.setdiff1d(left, holidays)
        if not len(left):
            break
    return left


@cache
def _closed_anywhere(first_year: int, last_year: int) -> Days:
    from pandas.tseries.holiday import GoodFriday

    fixed = [
        f"{year}-{day}" for year in range(first_year, last_year + 1) for day in _FIXED_HOLIDAYS
    ]
    fridays = GoodFriday.dates(f"{first_year}-01-01", f"{last_year}-12-31")
    return np.array([*fixed, *fridays.date], "datetime64[D]")


@cache
def _calendars() -> list[Any]:
    """Return the exchanges' calendars, that of American banks, and New York's half days."""
    from exchange_calendars import ExchangeCalendar, get_calendar_names
    from pandas.tseries.holiday import AbstractHolidayCalendar, GoodFriday, USFederalHolidayCalendar

    def kinds(base: Any) -> Iterator[Any]:
        for kind in base.__subclasses__():
            yield kind
            yield from kinds(kind)

    class Banks:
        name, adhoc_holidays = "banks", ()
        regular_holidays = USFederalHolidayCalendar(
            rules=[*USFederalHolidayCalendar.rules, GoodFriday]
        )

    names = get_calendar_names(include_aliases=False)
    exchanges = [kind for kind in kinds(ExchangeCalendar) if kind.name in names]
    exchanges.sort(key=lambda kind: (kind.name not in _USUAL, kind.name != _USUAL[0], kind.name))
    # Only the rules are read. Building each calendar's sessions would take 15 s in all.
    new_york, *others = (kind.__new__(kind) for kind in exchanges)

    class HalfDays:
        """Some American futures and desks have no close of their own on these."""

        name, adhoc_holidays = "half days", ()
        regular_holidays = AbstractHolidayCalendar(
            rules=[rule for _, days in new_york.special_closes for rule in days.rules]
        )

    return [Banks(), new_york, HalfDays(), *others]


@cache
def _holidays(calendar: Any, first_year: int, last_year: int) -> Days:
    rules = calendar.regular_holidays
    regular = rules.holidays(f"{first_year}-01-01", f"{last_year}-12-31") if rules else ()
    return np.array(
        [str(day)[:10] for day in (*regular, *calendar.adhoc_holidays)], "datetime64[D]"
    )
