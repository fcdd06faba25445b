"""Taking one date cell apart, without yet deciding which part is the day."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from ._numbers import unwrap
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
