"""Cells to dates, with the order of day and month decided from all of them.

A two-digit year is the latest such year that is at most a year ahead. Local midnights that were
converted to UTC show as Sundays with no Fridays, and such a file is refused until the zone is
named.
"""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ....config import ReadOptions
from ....config.errors import NeedsOptionError, RefusalError
from ._cells import Texts, unwrap
from ._words import plain

# English, German, French, Spanish, Portuguese, Italian, Dutch and Russian.
_MONTH_NAMES = (
    "january januar jänner janvier enero janeiro gennaio januari января январь",
    "february februar février febrero fevereiro febbraio februari февраля февраль",
    "march märz mrz mars marzo março maart mrt марта",
    "april avril abril aprile апреля апрель",
    "may mai mayo maio maggio mei мая май",
    "june juni juin junio junho giugno июня июнь",
    "july juli juillet julio julho luglio июля июль",
    "august août agosto augustus августа",
    "september septembre septiembre setembro settembre сентября сентябрь",
    "october oktober octobre octubre outubro ottobre октября октябрь",
    "november novembre noviembre novembro ноября ноябрь",
    "december dezember décembre diciembre dezembro dicembre декабря декабрь",
)
_MONTHS = {
    plain(name)[:length]: str(number)
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if plain(name)[:length] != "jui"
}
_TIME = re.compile(
    r"(?i)(?:[\sT_]|(?<=\d{4}):)\s*(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)"
    r"(?:[.,]\d+)?)?\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>Z|UTC|GMT)?"
    r"\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\s*(?:[a-z]{2,5}|\[?\w+/\w+\]?)?$"
)
_WEEKDAY = re.compile(
    r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|^(?:mo|di|mi|do|fr|sa|so)\.?,?\s+"
)
_FILLER = re.compile(r"(?i)(?<=\d)(?:st|nd|rd|th)\b|\bde\b|\bof\b|[年月日년월일]|г\.?$")
_PARTS = re.compile(
    r"([0-9]{1,4}|[^\W\d_]+)([-/.,\s]*)([0-9]{1,2}|[^\W\d_]+)([-/.,\s]*)([0-9]{1,4})\.?"
)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ORDERS = {"dmy": "day-month-year", "mdy": "month-day-year", "ymd": "year-month-day"}
_NO_DATE = np.iinfo(np.int64).min  # how numpy stores NaT
_SHOWN_STYLES = ("Excel day number", "Unix time")


class Stamp(NamedTuple):
    """The three parts of a date as written, and its time of day."""

    parts: tuple[str, str, str]
    orders: tuple[str, ...]  # those of dmy, mdy and ymd that its shape allows
    style: str
    seconds: int = 0
    offset: int | None = None  # seconds east of UTC, if the cell says


def of_datetime(moment: datetime, style: str) -> Stamp:
    """Return the stamp of a moment that needs no interpreting."""
    offset = moment.utcoffset()
    return Stamp(
        (f"{moment.year:04d}", str(moment.month), str(moment.day)),
        ("ymd",),
        style,
        moment.hour * 3600 + moment.minute * 60 + moment.second,
        None if offset is None else int(offset.total_seconds()),
    )


@lru_cache(maxsize=32_768)
def split_stamp(cell: str, counts: bool = False) -> Stamp | None:
    """Take a cell apart; None if it is not shaped like a date.

    `counts` admits Excel day numbers and Unix times, which only a heading tells from prices.
    """
    text = unwrap(cell)
    if not 5 <= len(text) <= 70:
        return None
    if counts and (stamp := _counted(text)):
        return stamp
    seconds, offset = 0, None
    if time := _TIME.search(text):
        text = text[: time.start()].rstrip(", ")
        seconds, offset = _clock(time)
    if compact := re.fullmatch(
        r"((?:18|19|2[01])\d\d)([01]\d)([0-3]\d)(?:\.0+|[ T]?(\d{6}))?", text
    ):
        clock = compact[4] or "000000"
        seconds += int(clock[:2]) * 3600 + int(clock[2:4]) * 60 + int(clock[4:])
        return Stamp((compact[1], compact[2], compact[3]), ("ymd",), "compact", seconds, offset)
    if compact := re.fullmatch(r"([0-3]\d)([0-3]\d)((?:19|20)\d\d)", text):
        parts = (compact[1], compact[2], compact[3])
        return Stamp(parts, ("dmy", "mdy"), "compact", seconds, offset)
    found = _PARTS.fullmatch(_FILLER.sub(" ", _WEEKDAY.sub("", text)).strip())
    if not found:
        return None
    first, gap, second, other_gap, third = found.groups()
    orders: tuple[str, ...]
    if not first.isdigit():
        if not (second.isdigit() and other_gap):
            return None
        first, style, orders = _MONTHS.get(plain(first), ""), "named", ("mdy",)
    elif not second.isdigit():
        second, style = _MONTHS.get(plain(second), ""), "named"
        orders = ("dmy", "ymd")
    elif gap and gap.strip() == other_gap.strip() != "," and other_gap:
        style, orders = gap.strip() or " ", ("dmy", "mdy", "ymd")
    else:
        return None
    orders = tuple(order for order in orders if _fits(order, first, third))
    if not (first and second and orders):
        return None
    return Stamp((first, second, third), orders, style, seconds, offset)


def _fits(order: str, first: str, third: str) -> bool:
    year, other = (first, third) if order == "ymd" else (third, first)
    return len(year) in (2, 4) and len(other) <= 2


def _clock(time: re.Match[str]) -> tuple[int, int | None]:
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"][0].lower() == "p")
    seconds = hour * 3600 + int(time["minute"]) * 60 + int(time["second"] or 0)
    if time["sign"]:
        offset = int(time["hours"]) * 3600 + int(time["minutes"] or 0) * 60
        return seconds, -offset if time["sign"] == "-" else offset
    return seconds, 0 if time["zone"] else None


def _counted(text: str) -> Stamp | None:
    if re.fullmatch(r"[1-7][0-9]{4}(?:[.,][0-9]+)?", text):
        days = float(text.replace(",", "."))
        return of_datetime(_EXCEL_EPOCH + timedelta(days=days), "Excel day number")
    if unix := re.fullmatch(r"(-?(?:[1-9][0-9]{8}|[1-3][0-9]{9}))(?:[0-9]{3}){0,3}(?:\.0+)?", text):
        return of_unix_time(int(unix[1]))
    return None


def of_unix_time(seconds: int) -> Stamp:
    """Return the stamp of a count of seconds since 1970, which may be negative."""
    return of_datetime(_UNIX_EPOCH + timedelta(seconds=seconds), "Unix time")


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
        raise NeedsOptionError(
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
                days[index] = date(year, int(month), int(day)).toordinal() - _UNIX_EPOCH.toordinal()
        except ValueError:
            continue
    return days


def _possible_orders(readings: dict[str, NDArray[np.int64]], given: str, where: Any) -> list[str]:
    valid = {order: days != _NO_DATE for order, days in readings.items()}
    if given != "auto":
        # Reading the year first makes a date of almost anything, so it is no evidence.
        against = (valid["dmy"] | valid["mdy"]) & ~valid[given]
        if against.any():
            raise NeedsOptionError(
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
            elapsed = timedelta(int(days[index]), stamp.seconds - stamp.offset)
            local = (_UNIX_EPOCH + elapsed).astimezone(zone)
            days[index] = local.toordinal() - _UNIX_EPOCH.toordinal()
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
