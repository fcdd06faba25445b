"""What a symbol's stored history says about how to read its next file.

A file of one to three rows rarely shows its own date order or decimal mark. A reading is
supported by the rows that repeat a stored price, and by those that follow the last stored day.
"""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .....config import ReadOptions
from .....config.errors import NeedsOptionError, RefusalError
from ...tables import Dates, Figures, Texts
from .._delivery import UNITS, Days, Floats, Remembered
from ._kinds import as_delivered

# Keys of a dialect. They are stored, so they keep their spelling.
DECIMAL, TIMEZONE, VALUES, PERCENT = "decimal", "timezone", "values", "percent"

_SAME = 1e-5  # relative; a vendor's rounding may differ from one download to the next
_LONGEST_BREAK = 10  # days, over a week of holidays; swapping day and month moves 27 or more
_NIGHTLY_ROWS = 15
_NEARBY = 31  # days within which a price keeps its order of magnitude


def order_key(dates: Dates) -> str:
    """Return the key of the date order. Dates with other separators are another vendor's."""
    return f"date order ({dates.style})"


def column_key(width: int) -> str:
    """Return the key of the price column's number in a table with no headings."""
    return f"column of {width}"


@dataclass(frozen=True)
class Known:
    """A symbol of the file that is stored already: its rows and place, and its history."""

    symbol: str
    rows: NDArray[np.integer]
    place: int
    kind: str
    stored: Remembered

    def values(self, figures: Figures, mark: str, options: ReadOptions) -> Floats:
        """Return its values under a decimal mark, as they would be delivered."""
        numbers = figures.of_rows(self.place, self.rows).under(mark)
        values = numbers.values[:, 0]
        if self.kind.endswith("returns"):
            values = np.where(numbers.percent[:, 0] | options.percent, values / 100, values)
        return as_delivered(values, self.kind)


def nearest(stored: Remembered, days: Days) -> tuple[Floats, NDArray[np.int64]]:
    """Return the stored value nearest to each day, and how many days away it is."""
    after = np.minimum(np.searchsorted(stored.dates, days), len(stored.dates) - 1)
    places = np.stack([np.maximum(after - 1, 0), after])
    apart = np.abs(stored.dates[places] - days).astype(np.int64)
    return stored.values[places[apart.argmin(axis=0), np.arange(len(days))]], apart.min(axis=0)


def is_same_series(stored: Remembered, days: Days, values: Floats) -> bool:
    """Tell whether values repeat the stored ones or, sharing no day, carry on from them."""
    held, apart = nearest(stored, days)
    priced = np.isfinite(values)
    shared = priced & (apart == 0)
    rows, tolerance = (shared, 1e-3) if shared.any() else (priced & (apart <= _LONGEST_BREAK), 0.1)
    return bool(2 * np.isclose(values[rows], held[rows], tolerance, 0).sum() >= max(1, rows.sum()))


def is_bad_night(values: Floats, stored: Remembered) -> bool:
    """Tell a few rows of stored prices, some below zero, from a file of something else."""
    size, last = values[values > 0], stored.values[-1]
    usual = ((size < 10 * last) & (last < 10 * size)).all()
    return bool(len(values) <= _NIGHTLY_ROWS and stored.basis not in UNITS and usual)


def agreed(known: Sequence[Known], key: str) -> str | None:
    """Return what the symbols remember under a key, unless they disagree."""
    values = {each.stored.dialect[key] for each in known if key in each.stored.dialect}
    return values.pop() if len(values) == 1 else None


class _Support(NamedTuple):
    repeats: int  # rows with the stored price of their day
    follows: int  # new rows that carry on from the last stored day
    shared: int  # rows on stored days, whatever their price

    @property
    def total(self) -> int:
        return self.repeats + self.follows


def _support(
    dates: Dates, known: Sequence[Known], figures: Figures, options: ReadOptions
) -> _Support:
    counts = np.zeros(3, dtype=np.int64)
    for each in known:
        days, last = dates.days[each.rows], each.stored.dates[-1]
        held, apart = nearest(each.stored, days)
        same = [np.isclose(each.values(figures, mark, options), held, _SAME, 0) for mark in ".,"]
        gaps = np.diff(np.unique(days[days > last]), prepend=last).astype(np.int64)
        follows = np.cumprod(gaps <= _LONGEST_BREAK).sum()
        counts += [((same[0] | same[1]) & (apart == 0)).sum(), follows, (apart == 0).sum()]
    return _Support(*counts.tolist())


def settle_dates(
    readings: list[Dates],
    column: Texts,
    known: Sequence[Known],
    figures: Figures,
    options: ReadOptions,
) -> list[Dates]:
    """Return the readings that the stored histories leave, or refuse one that they contradict."""
    given = options.date_order != "auto"
    if len(readings) == 1 or not known:
        return readings[:1] if given else readings
    by_order = {reading.orders[0]: reading for reading in readings}
    support = {order: _support(each, known, figures, options) for order, each in by_order.items()}
    remembered = agreed(known, order_key(readings[0]))
    before = next((order for order, each in by_order.items() if remembered in each.orders), None)
    presumed = readings[0].orders[0] if given else before
    best, second = sorted(support, key=lambda order: -support[order].total)[:2]
    leads = support[best].total > support[second].total
    if presumed is None:
        tomorrow = np.datetime64(datetime.date.today()) + 1
        possible = [order for order, each in by_order.items() if not (each.days > tomorrow).any()]
        # That a day follows the history is no proof alone: the file may come after a pause.
        overlaps = support[best].repeats or (support[best].shared and support[best].follows)
        return [by_order[best]] if leads and (overlaps or possible == [best]) else readings
    if support[best].total > support[presumed].total:
        # One repeated price may be chance, but not one that another row bears out.
        if not given and leads and support[best].repeats and support[best].total > 1:
            return [by_order[best]]
        last = max(each.stored.dates[-1] for each in known)
        harmless = not (support[best].repeats or (by_order[presumed].days <= last).any())
        # The user and the history agree, so this file comes after a pause.
        if given and before == presumed and harmless:
            return [by_order[presumed]]
        rival = best
    elif before and before != presumed and support[before].total == support[presumed].total:
        rival = before
    else:
        return [by_order[presumed]]
    raise _contradiction(by_order[presumed], by_order[rival], column, known[0], given)


def _contradiction(
    presumed: Dates, rival: Dates, column: Texts, known: Known, given: bool
) -> RefusalError:
    order, other = presumed.orders[0], rival.orders[0]
    row = (presumed.days.view(np.int64) != rival.days.view(np.int64)).argmax()
    how = f"With --date-order {order}" if given else "Read like its history"
    remedy = (
        "Change or drop --date-order"
        if given
        else f"If so, give --date-order {other}; after a pause, --date-order {order}"
    )
    return RefusalError(
        f"the dates contradict the stored history of {known.symbol}, which ends on "
        f"{known.stored.dates[-1]}. {how}, {column[row].strip()!r} on line {column.lines[row]} is "
        f"{presumed.days[row]}, but the history points to {rival.days[row]}. {remedy}. To insist "
        f"on {presumed.days[row]}, write the year first or add a day that is already stored."
    )


def mark_that_fits(
    known: Sequence[Known], days: Days, figures: Figures, options: ReadOptions
) -> str | None:
    """Return the decimal mark under which cells such as `1.234` match the stored values."""
    votes = dict.fromkeys(".,", 0)
    for each in known:
        held, apart = nearest(each.stored, days[each.rows])
        values = {mark: each.values(figures, mark, options) for mark in votes}
        for mark, own in values.items():
            if each.kind in ("prices", "levels"):
                size, usual = np.abs(own), np.abs(held)
                fits = (apart <= _NEARBY) & (size < 10 * usual) & (usual < 10 * size)
            else:
                fits = (apart == 0) & np.isclose(own, held, _SAME, 0)
            votes[mark] += int((fits & (values["."] != values[","])).sum())
    best, other = sorted(votes, key=lambda mark: -votes[mark])
    return best if votes[best] > 4 * votes[other] else None


def refuse_other_scale(symbol: str, stored: Remembered, losses: Floats, percent: bool) -> None:
    """Refuse returns that lose or gain --percent against their history, and then do not fit it."""
    if stored.dialect.get(PERCENT, str(percent)) == str(percent) or not np.nansum(np.abs(losses)):
        return
    size, usual = np.nanmean(np.abs(losses)), np.abs(stored.values[-250:]).mean()
    if size < usual / 10 if percent else size > usual * 10:
        raise NeedsOptionError(
            f"the history of {symbol} was read as {'decimals' if percent else 'percentages'}, and "
            f"these returns would be {size / usual:.2g} times its usual size. "
            f"{'Drop' if percent else 'Give'} --percent, or discard the history with --replace."
        )


def changes(known: Sequence[Known], dialect: Mapping[str, str]) -> list[str]:
    """Say where a file is written otherwise than the history before it."""
    return [
        f"The {'decimal mark' if key == DECIMAL else 'date order'} is now {value!r}; the history "
        f"of {known[0].symbol} was read with {before!r}."
        for key, value in dialect.items()
        if (key == DECIMAL or key.startswith("date order"))
        and (before := agreed(known, key)) not in (None, value)
    ]
