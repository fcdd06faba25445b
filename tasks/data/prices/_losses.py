"""Losses from prices, keeping every stored loss whose meaning has not changed."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from evtcore import LossSeries

from ...base.outcome import Issue
from ...store.prices import PriceRows
from ._delivery import UNITS, Days, Floats
from ._merge import CORRECTED, JUMP, Merged, find

# Below this log ratio a split cannot be told from a day's move, so its declaration is trusted.
_VISIBLE_SPLIT = 0.15


def price_losses(
    symbol: str, merged: Merged, old: LossSeries, splits: Mapping[datetime.date, float], origin: str
) -> tuple[LossSeries, list[Issue]]:
    """Return the losses of merged prices, and an issue for each step that a rescaling left.

    A rescaled pair keeps its stored loss to the last bit: the vendor's rounding would otherwise
    change every loss a little, and every forecast would be made again.
    """
    prices = merged.prices
    dates, previous = prices.dates[1:], prices.dates[:-1]
    losses = _quoted_losses(prices)
    ratios = np.ones(len(losses))
    for row, ratio in declared_ratios(prices.dates, splits).items():
        size = np.log(ratio)
        if abs(size) < _VISIBLE_SPLIT or abs(losses[row] - size) < abs(losses[row]):
            losses[row], ratios[row] = losses[row] - size, ratio

    found, at = find(dates, old.dates)
    rows = np.flatnonzero(found)
    before, after = merged.groups[rows], merged.groups[rows + 1]
    same_prices = (old.previous_dates[at] == previous[rows]) & (
        np.minimum(before, after) != CORRECTED
    )
    stored, fresh = old.losses[at], losses[rows]
    step = same_prices & (before != after)
    within_rounding = np.abs(fresh - stored) <= merged.tolerance[rows] + merged.tolerance[rows + 1]
    false_jump = step & (np.abs(fresh - stored) > JUMP) & (np.abs(fresh) > np.abs(stored))
    false_jump &= ~within_rounding
    keep = np.where(step, within_rounding | false_jump, split_ratios(old)[at] == ratios[rows])
    keep &= same_prices

    issues = []
    for index in np.flatnonzero(step & ~within_rounding):
        was, now = (f"{np.expm1(-loss):+.2%}" for loss in (stored[index], fresh[index]))
        if false_jump[index]:
            kind = "adjustment_lost"
            detail = f"rescaling would turn this day's {was} into {now}; its loss was kept"
        else:
            kind, detail = "adjustment_changed", f"rescaling turned this day's {was} into {now}"
        issues.append(Issue(kind, detail, symbol, dates[rows[index]].item(), origin=origin))
    losses[rows[keep]] = stored[keep]
    return LossSeries(dates, losses, previous, columns={"split_ratio": ratios}), issues


def _quoted_losses(prices: PriceRows) -> Floats:
    # Between two prices that we scaled alike, the quotes give the bits that a plain load would.
    scales = prices.closes / prices.quoted
    alike = np.abs(scales[1:] / scales[:-1] - 1) < 1e-14
    ratios = np.where(
        alike, prices.quoted[1:] / prices.quoted[:-1], prices.closes[1:] / prices.closes[:-1]
    )
    return 0.0 - np.log(ratios)  # not a bare minus, which would store -0.0


def declared_ratios(dates: Days, splits: Mapping[datetime.date, float]) -> dict[int, float]:
    """Map the index of each loss that spans declared splits to their combined ratio."""
    ratios: dict[int, float] = {}
    for day, ratio in sorted(splits.items()):
        row = int(np.searchsorted(dates, np.datetime64(day))) - 1
        if 0 <= row < len(dates) - 1 and ratio != 1:
            ratios[row] = ratios.get(row, 1.0) * ratio
    return ratios


def unscaled_losses(rows: PriceRows, basis: str) -> LossSeries:
    """Return the losses of levels, or of returns or profits, whose rows are losses already."""
    if basis == "levels":
        return LossSeries(rows.dates[1:], 0.0 - np.diff(rows.closes), rows.dates[:-1], UNITS[basis])
    previous = np.insert(rows.dates, 0, np.datetime64("NaT"))[:-1]
    return LossSeries(rows.dates, rows.closes, previous, UNITS[basis])


def stored_where_equal(stored: Floats, fresh: Floats) -> Floats:
    """Return fresh log-losses, but the stored ones where they differ by rounding alone.

    NumPy's logarithms differ in the last bit between processors. A workspace that moves to another
    machine would otherwise have its forecasts made again, as if its prices had changed.
    """
    return np.where(np.isclose(fresh, stored, rtol=1e-13, atol=1e-15), stored, fresh)


def usual_move(moves: Floats) -> float:
    """Return the median size of the moves that are not zero; zero if there are none."""
    sizes = np.abs(moves[moves != 0])
    return float(np.median(sizes)) if len(sizes) else 0.0


def split_ratios(series: LossSeries) -> Floats:
    """Return the declared split that was taken out of each loss, 1 where there was none."""
    return series.columns.get("split_ratio", np.ones(len(series)))


def changed_rows(
    old: Sequence[np.ndarray], new: Sequence[np.ndarray]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return masks of the old rows to delete, and of the new rows to insert. Dates come first."""
    count = len(old[0])
    pairs = zip(old, new, strict=True)
    if count <= len(new[0]) and all(was.tobytes() == now[:count].tobytes() for was, now in pairs):
        return np.zeros(count, dtype=bool), np.arange(len(new[0])) >= count  # days were only added
    found, at = find(new[0], old[0])
    same = np.ones(len(at), dtype=bool)
    for was, now in zip(old[1:], new[1:], strict=True):
        stored, fresh = was[at], now[found]
        same &= (stored == fresh) | (np.isnan(stored) & np.isnan(fresh))
    outgoing, incoming = np.ones(len(old[0]), dtype=bool), ~found
    outgoing[at[same]] = False
    incoming[found] = ~same
    return outgoing, incoming
