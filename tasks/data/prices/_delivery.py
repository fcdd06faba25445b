"""What a file or source says of one symbol, its cleaning, and its values as users write them."""

import datetime
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....config.errors import NeedsOptionError
from ...base.outcome import Issue

Days = NDArray[np.datetime64]
Floats = NDArray[np.float64]

# The bases that are not prices, with the unit of their losses. Their values may have any sign.
UNITS = {"returns": "log", "levels": "level", "pnl": "money"}
CONFIG = "tailwatch.toml"  # the origin of what the settings change
_NOUNS = {"levels": "level", "returns": "return", "pnl": "profit"}
_LISTED = 4


def no_days() -> Days:
    """Return an empty array of dates."""
    return np.empty(0, dtype="datetime64[D]")


def last_possible_day() -> datetime.date:
    """Return the latest date that a close can have. It is tomorrow, east of this machine."""
    return datetime.date.today() + datetime.timedelta(days=1)


def stretch(
    symbol: str, first: np.datetime64, last: np.datetime64, code: str, message: str, **more: Any
) -> Issue:
    """Return an issue about the days from `first` to `last`, which may be the same day."""
    start, end = np.array([first, last]).tolist()
    return Issue(code, message, symbol, start, last_date=end if end > start else None, **more)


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
        issues.append(stretch(symbol, day, day, kind, detail, origin=origin))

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
            raise NeedsOptionError(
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


def usable_bars(delivery: Delivery, issues: list[Issue]) -> Floats | None:
    """Return a delivery's bars with NaN for what cannot be a price, which `issues` is told."""
    bars = delivery.bars
    if bars is None or delivery.basis in ("returns", "pnl"):
        return None
    impossible = np.isinf(bars) if delivery.basis in UNITS else np.isinf(bars) | (bars <= 0)
    if not impossible.any():
        return bars
    days = delivery.dates[impossible.any(axis=1)]
    detail = f"an open, high or low of zero or less was left out {extent(days)}; the close was kept"
    symbol, origin = delivery.symbol, delivery.origin
    issues.append(stretch(symbol, days[0], days[-1], "bar_not_positive", detail, origin=origin))
    return np.where(impossible, np.nan, bars)


def extent(days: Days) -> str:
    """Say in words on how many days something was seen."""
    return "on this day" if len(days) == 1 else f"on {len(days):,} days, to {days[-1]}"


class Quoting(NamedTuple):
    """How a symbol's files state what is stored: returns and profits are stored as losses."""

    basis: str
    simple_returns: bool = False

    @property
    def noun(self) -> str:
        """The word for one of its values."""
        return _NOUNS.get(self.basis, "close")

    @property
    def stored_as_losses(self) -> bool:
        """Whether its values are losses, and so are absent from `prices`."""
        return self.basis in ("returns", "pnl")

    def stored(self, written: Floats) -> Floats:
        """Return values as they are stored."""
        if not self.stored_as_losses:
            return written.copy()
        return 0.0 - (np.log1p(written) if self.simple_returns else written)

    def written(self, stored: float) -> str:
        """Return a stored value as a correction would state it."""
        value = 0.0 - stored if self.stored_as_losses else stored
        return f"{np.expm1(value) if self.simple_returns else value:.10g}"

    def named(self, stored: float) -> str:
        """Return a stored value in words, such as "the close of 172.4"."""
        return f"the {self.noun} of {self.written(stored)}"


def config_line(symbol: str, key: str, days: Days, values: Iterable[str]) -> str:
    """Return the line of tailwatch.toml that gives values for some days, and where it goes."""
    pairs = [f"{day} = {value}" for day, value in zip(days[:_LISTED], values, strict=False)]
    more = " and so on" if len(days) > _LISTED else ""
    name = (
        symbol
        if re.fullmatch(r"[\w-]+", symbol, re.ASCII)
        else json.dumps(symbol, ensure_ascii=False)
    )
    return f"`{key} = {{ {', '.join(pairs)} }}`{more} under [symbols.{name}]"


def drop_line(symbol: str, days: Days) -> str:
    """Return the config line that leaves some days out."""
    return config_line(symbol, "corrections", days, ['"drop"'] * len(days))


def confirm_or_correct(
    symbol: str, quoting: Quoting, days: Days, values: Floats, if_so: str
) -> str:
    """Return the sentences that say to confirm values `if_so`, and otherwise to correct them."""
    line = config_line(symbol, "corrections", days, map(quoting.written, values))
    return (
        f'If {if_so}, confirm it with {line}. If not, put the right {quoting.noun} or "drop" there'
    )
