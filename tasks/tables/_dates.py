"""Stage 4: cells to dates, with the order of day and month decided from all of them."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ...config import ReadOptions
from ...config.errors import RefusalError
from ._numbers import unwrap
from ._stamps import Stamp, of_datetime, split_stamp

_ORDERS = {"dmy": "day-month-year", "mdy": "month-day-year", "ymd": "year-month-day"}
_MOST_DISTINCT_STAMPS = 300_000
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


def distinct(cells: NDArray[Any]) -> tuple[NDArray[np.int32], list[str]]:
    """Return each cell's index among the distinct cells, and those in order of appearance."""
    known: dict[str, int] = {}
    codes = np.empty(len(cells), dtype=np.int32)
    for start in range(0, len(cells), 100_000):
        part = cells[start : start + 100_000].tolist()
        for cell in dict.fromkeys(part):
            known.setdefault(cell, len(known))
        codes[start : start + len(part)] = np.fromiter(map(known.__getitem__, part), np.int32)
    return codes, list(known)


def stamp_of(cell: str, options: ReadOptions, counts: bool = False) -> Stamp | None:
    """Take a cell apart by the configured format, or else by its shape."""
    if options.date_format is None:
        return split_stamp(cell, counts)
    try:
        return of_datetime(datetime.strptime(unwrap(cell), options.date_format), "given")
    except ValueError:
        return None


def parse_dates(
    cells: NDArray[Any], lines: NDArray[np.int64], options: ReadOptions | None = None
) -> Dates:
    """Parse a column of text. `lines` numbers the rows, for messages.

    A time-zone stamp keeps the date as written, unless `options.timezone` names another zone.
    """
    options = options or ReadOptions()
    codes, texts = distinct(cells)
    if len(texts) > _MOST_DISTINCT_STAMPS:
        raise RefusalError(
            f"the file is not daily: it has {len(texts):,} different times. Export daily closes."
        )

    def where(index: Any) -> str:
        return f"{texts[index].strip()!r} on line {lines[np.argmax(codes == index)]}"

    stamps = [stamp_of(text, options) for text in texts]
    # A stray number among written dates is a total or a slip, not a count of days.
    if sum(stamp is not None for stamp in stamps) * 2 < len(stamps):
        stamps = [stamp_of(text, options, counts=True) for text in texts]
    readings = {order: _days(stamps, order) for order in _ORDERS}
    order = _choose_order(readings, options.date_order, where)
    days = readings[order]
    seconds = np.array([stamp.seconds if stamp else 0 for stamp in stamps], dtype=np.int32)
    if options.timezone:
        _move_to_zone(days, seconds, stamps, ZoneInfo(options.timezone))
    else:
        _refuse_shifted_days(days, stamps, where)
    dated = [stamp for stamp, day in zip(stamps, days, strict=True) if stamp and day != _NO_DATE]
    styles = {(stamp.style, len(stamp.parts[2]) == 4) for stamp in dated}
    return Dates(
        days.view("datetime64[D]")[codes],
        seconds[codes],
        options.date_format or (_describe(dated[0], order) if dated else "none"),
        len(styles) > 1 and any(len(stamp.orders) > 1 for stamp in dated),
    )


def _describe(stamp: Stamp, order: str) -> str:
    if stamp.style in _SHOWN_STYLES:
        return stamp.style
    return _ORDERS[order if order in stamp.orders and len(stamp.orders) > 1 else stamp.orders[0]]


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


def _choose_order(readings: dict[str, NDArray[np.int64]], given: str, where: Any) -> str:
    valid = {order: days != _NO_DATE for order, days in readings.items()}
    if given != "auto":
        # Reading the year first makes a date of almost anything, so it is no evidence.
        against = (valid["dmy"] | valid["mdy"]) & ~valid[given]
        if against.any():
            raise RefusalError(
                f"{where(against.argmax())} is not {_ORDERS[given]}. Change or drop --date-order."
            )
        return given
    most = max(mask.sum() for mask in valid.values())
    orders = [order for order in _ORDERS if valid[order].sum() == most]
    if "ymd" in orders and len(orders) > 1:
        # Swapping day and year scatters neighbouring days over decades.
        gaps = {order: _typical_gap(readings[order][valid[order]]) for order in orders}
        closest = min(gaps.values())
        orders = [order for order in orders if gaps[order] < 300 or gaps[order] == closest]
        if "ymd" in orders and gaps["ymd"] > 4 * closest:
            orders.remove("ymd")
    best = orders[0]
    if best != "ymd":
        other = "mdy" if best == "dmy" else "dmy"
        only_other, only_best = valid[other] & ~valid[best], valid[best] & ~valid[other]
        if only_other.any():
            raise RefusalError(
                f"the dates mix two orders: {where(only_best.argmax())} is {_ORDERS[best]} and "
                f"{where(only_other.argmax())} is {_ORDERS[other]}. Write them all the same way."
            )
    rivals = [order for order in orders if (readings[order] != readings[best]).any()]
    if rivals:
        differing = (readings[rivals[0]] != readings[best]).argmax()
        raise RefusalError(
            f"{where(differing)} could be {_ORDERS[best]} or {_ORDERS[rivals[0]]}, and no date in "
            f"the file tells which. Give --date-order {best} or --date-order {rivals[0]}."
        )
    return best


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


def _refuse_shifted_days(days: NDArray[np.int64], stamps: list[Stamp | None], where: Any) -> None:
    """Catch midnight east of Greenwich written as UTC, which turns Monday into Sunday."""
    late_utc = np.array([bool(s and s.offset == 0 and s.seconds >= 11 * 3600) for s in stamps])
    weekdays = (days + 3) % 7
    known = days != _NO_DATE
    sundays = late_utc & known & (weekdays == 6)
    if sundays.any() and (known & (weekdays == 4)).sum() * 2 < sundays.sum():
        raise RefusalError(
            f"{where(sundays.argmax())} is a Sunday in UTC, and the file lacks Fridays: these look "
            "like local midnights moved to UTC. Name the market's zone, as in "
            "--timezone Asia/Shanghai, or keep the dates with --timezone UTC."
        )
