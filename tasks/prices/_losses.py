"""Losses from prices, keeping every stored loss whose meaning has not changed."""

import datetime
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..store.prices import LossRows, PriceRows
from ._delivery import Days, Floats, Issue
from ._merge import JUMP, Merged, find
from ._rescaling import CORRECTED

# Below this log ratio a split cannot be told from a day's move, so its declaration is trusted.
_VISIBLE_SPLIT = 0.15


def price_losses(
    symbol: str, merged: Merged, old: LossRows, splits: Mapping[datetime.date, float], origin: str
) -> tuple[LossRows, list[Issue]]:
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
    same_prices = (old.previous[at] == previous[rows]) & (np.minimum(before, after) != CORRECTED)
    stored, fresh = old.losses[at], losses[rows]
    step = same_prices & (before != after)
    within_rounding = np.abs(fresh - stored) <= merged.tolerance[rows] + merged.tolerance[rows + 1]
    false_jump = step & (np.abs(fresh - stored) > JUMP) & (np.abs(fresh) > np.abs(stored))
    false_jump &= ~within_rounding
    keep = np.where(step, within_rounding | false_jump, old.split_ratios[at] == ratios[rows])
    keep &= same_prices

    issues = []
    for index in np.flatnonzero(step & ~within_rounding):
        was, now = (f"{np.expm1(-loss):+.2%}" for loss in (stored[index], fresh[index]))
        if false_jump[index]:
            kind = "adjustment_lost"
            detail = f"rescaling would turn this day's {was} into {now}; its loss was kept"
        else:
            kind, detail = "adjustment_changed", f"rescaling turned this day's {was} into {now}"
        issues.append(Issue(symbol, dates[rows[index]].item(), kind, detail, origin))
    losses[rows[keep]] = stored[keep]
    return LossRows(dates, previous, losses, ratios), issues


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


def return_losses(
    symbol: str, old: LossRows, dates: Days, losses: Floats, origin: str
) -> tuple[LossRows, list[Issue]]:
    """Lay delivered losses over the stored ones of a return series."""
    shared, at = find(dates, old.dates)
    issues = [
        Issue(symbol, day.item(), "corrected_price", f"loss {was:.10g} became {now:.10g}", origin)
        for day, was, now in zip(*_differing(old.take(at), losses[shared]), strict=True)
    ]
    values = np.concatenate([old.losses, losses[~shared]])
    values[at] = losses[shared]
    days = np.concatenate([old.dates, dates[~shared]])
    order = np.argsort(days, kind="stable")
    days = days[order]
    previous = np.insert(days, 0, np.datetime64("NaT"))[:-1]
    return LossRows(days, previous, values[order], np.ones(len(days))), issues


def _differing(old: LossRows, losses: Floats) -> tuple[Days, Floats, Floats]:
    differs = old.losses != losses
    return old.dates[differs], old.losses[differs], losses[differs]


def changed_rows(
    old: PriceRows | LossRows, new: PriceRows | LossRows
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return masks of the old rows to delete, and of the new rows to insert."""
    found, at = find(new.dates, old.dates)
    same = np.ones(len(at), dtype=bool)
    for was, now in zip(old[1:], new[1:], strict=True):
        same &= was[at].view(np.int64) == now[found].view(np.int64)
    outgoing, incoming = np.ones(len(old.dates), dtype=bool), ~found
    outgoing[at[same]] = False
    incoming[found] = ~same
    return outgoing, incoming
