"""The day of each row of a pandas object."""

import numpy as np
import pandas as pd

from .....config.errors import RefusalError
from .._delivery import Days

_YEAR_FIRST = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.*)?"
_OFFSET = r"(?<=:\d\d)(?:\.\d+)?\s*(?:Z|[+-]\d\d:?\d\d)$"


def days_of(labels: pd.Index) -> Days:
    """Return each label's date as its own clock shows it, or refuse labels that are not daily."""
    stamps = _as_stamps(labels)
    if stamps.hasnans:
        raise RefusalError(f"{stamps.isna().sum():,} of its rows have no date. Drop them.")
    midnights = stamps.normalize()
    distinct = stamps.unique().normalize()
    if distinct.has_duplicates:
        raise RefusalError(
            f"it is not daily: {distinct[distinct.duplicated()][0]:%Y-%m-%d} has several times of "
            "day. Keep each day's last price, as with `.resample('D').last().dropna()`."
        )
    weekdays = stamps.day_of_week[stamps.hour >= 12]
    if (weekdays == 6).sum() > 2 * max((weekdays == 4).sum(), 1):
        raise RefusalError(
            "its times fall late on Sundays and not on Fridays, like midnights that were moved to "
            "another time zone. Move them back with `.tz_convert(zone)`. If the market does trade "
            "from Sunday to Thursday, drop the times with `.index.normalize()`."
        )
    return np.asarray(midnights, dtype="datetime64[D]")


def _as_stamps(labels: pd.Index) -> pd.DatetimeIndex:
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        # NumPy would take the date in UTC, where midnight in Tokyo is on the day before.
        return labels.tz_localize(None)
    text = pd.Index([str(label) for label in labels], dtype=object)
    undated = ~text.str.fullmatch(_YEAR_FIRST) & labels.notna()
    if not undated.any():
        local = text.str.replace(_OFFSET, "", regex=True)
        stamps = pd.to_datetime(local, format="ISO8601", errors="coerce")
        if not (undated := stamps.isna() & labels.notna()).any():
            return stamps
    raise RefusalError(
        f"its rows are labelled with {text[undated][0][:40]!r} and the like, not with dates. Give "
        "it an index of dates, as from `pd.to_datetime(column, format=...)`."
    )
