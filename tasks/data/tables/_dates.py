"""Cells to dates, with the order of day and month decided from all of them.

A two-digit year is the latest such year that is at most a year ahead. Local midnights that were
converted to UTC show as Sundays with no Fridays, and such a file is refused until the zone is
named.
"""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ....config import ReadOptions
from ....config.errors import RefusalError
from ._cells import Texts
from ._numbers import unwrap
from ._stamps import Stamp, of_datetime, of_unix_time, split_stamp

_ORDERS = {"dmy": "day-month-year", "mdy": "month-day-year", "ymd": "year-month-day"}
_UNIX_EPOCH = date(1970, 1, 1).toordinal()
_NO_DATE = np.iinfo(np.int64).min  # how numpy stores NaT
_SHOWN_STYLES = ("Excel day number", "Unix time")


@dataclass(frozen=True)
class Dates:
    """Parsed cells. `days` is NaT where a cell is not a date."""

    days: NDArray[np.datetime64]
    seconds: NDArray[np.int32]  # since local midnight
    format: str
    mixed_styles: bool  # day and month had to be told apart in cells written in different ways
    orders: tuple[str, ...]  # those of dmy, mdy and ymd that give these days; none for 2024-03-14
    style: str  # what stands between the parts, such as "/"
    late_in_utc: bool  # so that a market east of Greenwich may be on the next day
    fault: str | None  # why this reading cannot be used


def stamp_of(cell: str, options: ReadOptions, counts: bool = False) -> Stamp | None:
    """Take a cell apart by the configured format, or else by its shape."""
    if options.date_format is None:
        return split_stamp(cell, counts)
    try:
        return of_datetime(datetime.strptime(unwrap(cell), options.date_format), "given")
    except ValueError:
        return None


def parse_dates(column: Texts, options: ReadOptions | None = None) -> Dates:
    """Parse a column of text, or refuse if it can be read in several ways.

    A time-zone stamp keeps the date as written, unless `options.timezone` names another zone.
    """
    options = options or ReadOptions()
    readings = date_readings(column, options)
    return only_reading(readings if options.date_order == "auto" else readings[:1], column)


def only_reading(readings: list[Dates], column: Texts) -> Dates:
    """Return the one reading that is left, or refuse."""
    first = readings[0]
    if len(readings) > 1:
        one, other = first.orders[0], readings[1].orders[0]
        row = (first.days.view(np.int64) != readings[1].days.view(np.int64)).argmax()
        raise RefusalError(
            f"{column[row].strip()!r} on line {column.lines[row]} could be {_ORDERS[one]} or "
            f"{_ORDERS[other]}, and no date in the file tells which. "
            f"Give --date-order {one} or --date-order {other}."
        )
    if first.fault:
        raise RefusalError(first.fault)
    return first


def date_readings(column: Texts, options: ReadOptions) -> list[Dates]:
    """Return every different reading that the cells allow; first that of `options.date_order`."""
    texts, codes = column.distinct, column.codes

    def where(index: Any) -> str:
        return f"{texts[index].strip()!r} on line {column.lines[np.argmax(codes == index)]}"

    stamps = [stamp_of(text, options) for text in texts]
    # A stray number among written dates is a total or a slip, not a count of days.
    if sum(stamp is not None for stamp in stamps) * 2 < len(stamps):
        stamps = _around_1970([stamp_of(text, options, counts=True) for text in texts], texts)
    by_order = {order: _days(stamps, order) for order in _ORDERS}
    orders = _possible_orders(by_order, options.date_order, where)

    def reading(order: str) -> Dates:
        days, fault = by_order[order].copy(), None
        seconds = np.array([stamp.seconds if stamp else 0 for stamp in stamps], dtype=np.int32)
        late = np.array([bool(s and s.offset == 0 and s.seconds >= 11 * 3600) for s in stamps])
        if options.timezone:
            _move_to_zone(days, seconds, stamps, ZoneInfo(options.timezone))
        else:
            fault = _shifted_days(days, late, where)
        dated = [s for s, day in zip(stamps, days, strict=True) if s and day != _NO_DATE]
        styles = {(stamp.style, len(stamp.parts[2]) == 4) for stamp in dated}
        shown = next((stamp for stamp in dated if stamp.orders != ("ymd",)), None)
        return Dates(
            days.view("datetime64[D]")[codes],
            seconds[codes],
            options.date_format or (_describe(dated[0], order) if dated else "none"),
            len(styles) > 1 and any(len(stamp.orders) > 1 for stamp in dated),
            _alike(shown, order, by_order) if shown else (),
            shown.style if shown else "",
            bool(late.any()),
            fault,
        )

    return list(map(reading, orders))


def _around_1970(stamps: list[Stamp | None], texts: list[str]) -> list[Stamp | None]:
    """Read Unix times near zero, which have too few digits to show their unit, like the rest."""
    counts = [int(t) if re.fullmatch(r"\s*-?[0-9]{1,19}\s*", t) else None for t in texts]
    known = [abs(count) for count in counts if count is not None]
    unix = any(stamp and stamp.style == "Unix time" for stamp in stamps)
    if not (unix and known):
        return stamps
    unit = 1000 ** sum(np.median(known) > 4e9 * 1000**power for power in range(3))
    # Three years lie between zero and the first count that is long enough.
    near = [count for count in known if count // unit < 10**8]
    if len(near) < 3:
        return stamps
    return [
        of_unix_time(count // int(unit))
        if count is not None and abs(count) // unit < 10**8
        else stamp
        for stamp, count in zip(stamps, counts, strict=True)
    ]


def _own_order(stamp: Stamp, order: str) -> str:
    return order if order in stamp.orders else stamp.orders[0]


def _alike(stamp: Stamp, order: str, by_order: dict[str, NDArray[np.int64]]) -> tuple[str, ...]:
    """Return the orders that a stamp's shape allows and that give the same days as `order`."""
    same = [other for other in stamp.orders if np.array_equal(by_order[other], by_order[order])]
    return tuple(sorted(same, key=lambda other: other != order)) or (order,)


def _describe(stamp: Stamp, order: str) -> str:
    if stamp.style in _SHOWN_STYLES:
        return stamp.style
    own = _own_order(stamp, order)
    if stamp.style == "compact" and own != "ymd":
        return {"dmy": "ddmmyyyy", "mdy": "mmddyyyy"}[own]
    return _ORDERS[own]


def _days(stamps: list[Stamp | None], order: str) -> NDArray[np.int64]:
    latest_year = date.today().year + 1
    days = np.full(len(stamps), _NO_DATE)
    for index, stamp in enumerate(stamps):
        if stamp is None:
            continue
        own = stamp.orders[0] if len(stamp.orders) == 1 else order
        if stamp.style == "named" and own not in stamp.orders:
            own = "dmy"
        if own not in stamp.orders:
            continue
        written_year, month, day = (stamp.parts[own.index(part)] for part in "ymd")
        year = int(written_year)
        if len(written_year) == 2:
            year = latest_year - (latest_year - year) % 100
        try:
            if 1700 <= year <= 2200:
                days[index] = date(year, int(month), int(day)).toordinal() - _UNIX_EPOCH
        except ValueError:
            continue
    return days


def _possible_orders(readings: dict[str, NDArray[np.int64]], given: str, where: Any) -> list[str]:
    valid = {order: days != _NO_DATE for order, days in readings.items()}
    if given != "auto":
        # Reading the year first makes a date of almost anything, so it is no evidence.
        against = (valid["dmy"] | valid["mdy"]) & ~valid[given]
        if against.any():
            raise RefusalError(
                f"{where(against.argmax())} is not {_ORDERS[given]}. Change or drop --date-order."
            )
        rivals = [order for order in _ORDERS if np.array_equal(valid[order], valid[given])]
        return _different([given, *rivals], readings)
    most = max(mask.sum() for mask in valid.values())
    orders = [order for order in _ORDERS if valid[order].sum() == most]
    if "ymd" in orders and len(orders) > 1:
        # Swapping day and year scatters neighbouring days over decades.
        gaps = {order: _typical_gap(readings[order][valid[order]]) for order in orders}
        closest = min(gaps.values())
        orders = [order for order in orders if gaps[order] < 300 or gaps[order] == closest]
        if "ymd" in orders and gaps["ymd"] > 4 * closest:
            orders.remove("ymd")
        # Over many years both readings fill the calendar, but only one keeps the rows in step.
        steps = {order: _typical_step(readings[order][valid[order]]) for order in orders}
        if most > 12 and min(steps.values()) <= 4:
            orders = [order for order in orders if steps[order] < 300]
    best = orders[0]
    if best != "ymd":
        other = "mdy" if best == "dmy" else "dmy"
        only_other, only_best = valid[other] & ~valid[best], valid[best] & ~valid[other]
        if only_other.any():
            raise RefusalError(
                f"the dates mix two orders: {where(only_best.argmax())} is {_ORDERS[best]} and "
                f"{where(only_other.argmax())} is {_ORDERS[other]}. Write them all the same way."
            )
    return _different(orders, readings)


def _different(orders: list[str], readings: dict[str, NDArray[np.int64]]) -> list[str]:
    first: dict[bytes, str] = {}
    for order in orders:
        first.setdefault(readings[order].tobytes(), order)
    return list(first.values())


def _typical_step(days: NDArray[np.int64]) -> float:
    return float(np.median(np.abs(np.diff(days)))) if len(days) > 1 else 1.0


def _typical_gap(days: NDArray[np.int64]) -> float:
    gaps = np.diff(np.unique(days)).astype(np.float64)
    return float(np.median(gaps)) if len(gaps) else 1.0


def _move_to_zone(
    days: NDArray[np.int64], seconds: NDArray[np.int32], stamps: list[Stamp | None], zone: ZoneInfo
) -> None:
    for index, stamp in enumerate(stamps):
        if stamp and stamp.offset is not None and days[index] != _NO_DATE:
            epoch = datetime(1970, 1, 1, tzinfo=UTC)
            elapsed = timedelta(int(days[index]), stamp.seconds - stamp.offset)
            local = (epoch + elapsed).astimezone(zone)
            days[index] = local.toordinal() - _UNIX_EPOCH
            seconds[index] = local.hour * 3600 + local.minute * 60 + local.second


def _shifted_days(days: NDArray[np.int64], late_utc: NDArray[np.bool_], where: Any) -> str | None:
    """Catch midnight east of Greenwich written as UTC, which turns Monday into Sunday."""
    weekdays = (days + 3) % 7
    known = days != _NO_DATE
    sundays = late_utc & known & (weekdays == 6)
    if sundays.any() and (known & (weekdays == 4)).sum() * 2 < sundays.sum():
        return (
            f"{where(sundays.argmax())} is a Sunday in UTC, and the file lacks Fridays: these look "
            "like local midnights moved to UTC. Name the market's zone, as in "
            "--timezone Asia/Shanghai, or keep the dates with --timezone UTC."
        )
    return None
