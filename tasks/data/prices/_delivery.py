"""What a file or source says about one symbol, and the cleaning that every such series gets."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ....config.errors import RefusalError

Days = NDArray[np.datetime64]
Floats = NDArray[np.float64]

# The bases that are not prices, with the unit of their losses. Their values may have any sign.
UNITS = {"returns": "log", "levels": "level", "pnl": "money"}
CONFIG = "tailwatch.toml"  # the origin of what the settings change


def no_days() -> Days:
    """Return an empty array of dates."""
    return np.empty(0, dtype="datetime64[D]")


def last_possible_day() -> datetime.date:
    """Return the latest date that a close can have. It is tomorrow, east of this machine."""
    return datetime.date.today() + datetime.timedelta(days=1)


def as_date(day: np.datetime64) -> datetime.date:
    """Return a numpy day as a plain date."""
    return cast(datetime.date, day.item())


class Issue(NamedTuple):
    """A row of `data_issues`."""

    symbol: str | None
    date: datetime.date | None
    kind: str
    detail: str
    origin: str | None = None
    last_date: datetime.date | None = None


def stretch(
    symbol: str, first: np.datetime64, last: np.datetime64, kind: str, detail: str
) -> Issue:
    """Return a finding about the days from `first` to `last`, which may be the same day."""
    return Issue(
        symbol, as_date(first), kind, detail, None, as_date(last) if last > first else None
    )


def runs(mask: NDArray[np.bool_], shortest: int = 1) -> list[list[int]]:
    """Return the first and last index of each run of true values."""
    if mask.sum() < shortest:
        return []
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return list((edges[edges[:, 1] - edges[:, 0] >= shortest] - [0, 1]).tolist())


@dataclass(frozen=True)
class Delivery:
    """One symbol's values on strictly rising dates.

    `values` are positive closes, unless `basis` is "returns" (log-losses), "levels" (values as
    given) or "pnl" (losses in money). `unusable` holds the dates whose price was zero or negative.
    """

    symbol: str
    dates: Days
    values: Floats
    origin: str
    basis: str = "unstated"
    column: str | None = None
    unusable: Days = field(default_factory=no_days)
    issues: list[Issue] = field(default_factory=list)
    allow_basis_change: bool = False
    bars: Floats | None = None  # (days, 3): open, high and low on the scale of `values`, or NaN
    dialect: Mapping[str, str] = field(default_factory=dict)  # what the reader wants remembered
    unusable_values: Floats = field(default_factory=lambda: np.empty(0))  # those of `unusable`


class Remembered(NamedTuple):
    """What the store holds of a symbol, for reading its next file. `values` are as delivered."""

    dialect: Mapping[str, str]
    basis: str
    column: str | None
    origin: str | None
    dates: Days
    values: Floats


# Looks up stored symbols, all of them when given None. Those that are not stored are left out.
Recall = Callable[[Sequence[str] | None], Mapping[str, Remembered]]


def clean_series(
    symbol: str,
    dates: Days,
    values: Floats,
    origin: str,
    basis: str = "unstated",
    bars: Floats | None = None,
) -> Delivery:
    """Sort a series and drop what cannot be used, with an issue for each drop.

    NaN is a missing value. Of several values for one date, the last one given is kept.
    `bars` holds a row of open, high and low for each value.
    """
    issues: list[Issue] = []

    def report(day: np.datetime64, kind: str, detail: str) -> None:
        issues.append(Issue(symbol, as_date(day), kind, detail, origin))

    def keep(rows: NDArray[np.bool_] | NDArray[np.intp]) -> None:
        nonlocal dates, values, bars
        dates, values, bars = dates[rows], values[rows], None if bars is None else bars[rows]

    if (dates[1:] < dates[:-1]).any():
        keep(np.argsort(dates, kind="stable"))
    present = np.isfinite(values)
    if not present.all():
        missing = np.setdiff1d(dates[~present], dates[present])
        keep(present)
        before = missing < dates[0] if len(dates) else np.ones(len(missing), dtype=bool)
        after = missing > dates[-1] if len(dates) else ~before
        for day in missing[~before & ~after]:
            report(day, "missing_price", "no value; the row was dropped")
        # One finding stands for the years before a listing, or after a delisting.
        for edge in (missing[before], missing[after]):
            if len(edge):
                report(edge[0], "missing_price", "no value; the row was dropped")

    repeated = np.flatnonzero(dates[1:] == dates[:-1])
    if len(repeated):
        conflicts = repeated[values[repeated] != values[repeated + 1]]
        if len(conflicts) > max(1, min(3, len(dates) // 4), len(dates) // 20):
            raise RefusalError(
                f"{symbol} has different values for one date {len(conflicts):,} times, first on "
                f"{dates[conflicts[0]]}. If the rows belong to several symbols, give "
                "--symbol-column; if they are not daily, export daily closes."
            )
        for index in repeated:
            if values[index] == values[index + 1]:
                report(dates[index], "duplicate_row", "given more than once; one row was kept")
            else:
                detail = f"given as {values[index]:.10g} and later as {values[index + 1]:.10g}"
                report(dates[index], "conflicting_duplicate", f"{detail}; the later was kept")
        keep(np.delete(np.arange(len(dates)), repeated))

    unusable, unusable_values = no_days(), np.empty(0)
    if basis not in UNITS and not (positive := values > 0).all():
        for day, value in zip(dates[~positive], values[~positive], strict=True):
            report(day, "non_positive_price", f"{value:.10g} has no log-loss; the row was dropped")
        unusable, unusable_values = dates[~positive], values[~positive]
        keep(positive)
    return Delivery(
        symbol,
        dates,
        values,
        origin,
        basis,
        unusable=unusable,
        issues=issues,
        bars=bars,
        unusable_values=unusable_values,
    )
