"""Laying a delivery of any kind over a history: closes of any sign, levels, returns or profits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....config.errors import NeedsOptionError
from ...store.prices import PriceRows
from ._delivery import UNITS, Days, Floats
from ._losses import stored_where_equal, usual_move
from ._merge import (
    CORRECTED,
    NOISE,
    UNCHANGED,
    Merged,
    compare,
    corrected_issues,
    find,
    joined,
    merge_prices,
    rounding_error,
)


class Scaling(NamedTuple):
    """What a merge did to the prices around some days: as `Merged` has it for its own rows."""

    factors: Floats
    groups: NDArray[np.int64]
    tolerance: Floats


def overlay(
    symbol: str, basis: str, old: PriceRows, new: PriceRows, origin: str, may_supersede: bool = True
) -> Merged:
    """Return `old` with `new` laid over it. Only prices are ever rescaled."""
    if not len(old.dates) and (basis in UNITS or (new.closes > 0).all()):
        # A first load has nothing to compare, and is the largest.
        return Merged(new, np.full(len(new.dates), CORRECTED), np.zeros(len(new.dates)))
    if basis in UNITS:
        merged = _values(symbol, basis, old, new, origin, may_supersede)
    else:
        merged = _closes(symbol, old, new, origin, may_supersede)
    merged.prices = merged.prices._replace(bars=_carried_bars(old, new, merged, basis in UNITS))
    return merged


def superseding(old: PriceRows, new: PriceRows) -> Merged:
    """Return the closes `new` alone, with how their scale relates to that of `old`."""
    merged = Merged(new, np.full(len(new.dates), CORRECTED), np.zeros(len(new.dates)))
    old, rows = old.take(old.closes > 0), np.flatnonzero(new.closes > 0)
    shared, at = find(new.dates[rows], old.dates)
    tolerance = rounding_error(old.quoted)[at] + rounding_error(new.quoted[rows])[shared]
    rows = rows[shared]
    comparison = compare(old.closes[at], new.closes[rows], tolerance, shortest_first_run=3)
    merged.groups[rows], merged.factors = comparison.groups, comparison.factors
    return merged


def scaling_near(
    merged: Merged, days: Days, closes: Floats, ignored: Days | None = None
) -> Scaling:
    """Return how closes on the old scale, which took no part in a merge, must follow it.

    Each follows the day before, the day itself or the day after, whichever was nearest to it in
    price. That puts a day beside an ex-date on the right side of it.
    """
    known = merged.groups != CORRECTED
    if ignored is not None:
        known &= ~np.isin(merged.prices.dates, ignored)
    rows = np.flatnonzero(known)
    if not len(rows):
        return Scaling(np.ones(len(days)), np.full(len(days), CORRECTED), np.zeros(len(days)))
    dates = merged.prices.dates[rows]
    own, after = np.searchsorted(dates, days), np.searchsorted(dates, days, side="right")
    near = rows[np.clip([own, own - 1, after], 0, len(rows) - 1)]
    factors = np.ones(near.shape)
    for group, factor in merged.factors.items():
        factors[merged.groups[near] == group] = factor
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.abs(np.log(np.abs(closes * factors / merged.prices.closes[near])))
    best = np.nan_to_num(distances, nan=np.inf).argmin(axis=0), np.arange(len(days))
    return Scaling(factors[best], merged.groups[near[best]], merged.tolerance[near[best]])


def _closes(symbol: str, old: PriceRows, new: PriceRows, origin: str, supersedes: bool) -> Merged:
    """Merge the positive closes, and let those of zero or less follow their scale."""
    old, new = old._replace(bars=None), new._replace(bars=None)
    held, given = old.take(old.closes <= 0), new.take(new.closes <= 0)
    old = old.take((old.closes > 0) & ~find(old.dates, given.dates)[0])
    merged = merge_prices(symbol, old, new.take(new.closes > 0), origin, supersedes)
    held = held.take(~find(held.dates, new.dates)[0])
    if len(held.dates):
        closes = held.closes * scaling_near(merged, held.dates, held.closes).factors
        merged.add(PriceRows(held.dates, closes, closes))
    closes = given.closes / merged.delivered_scale
    merged.add(PriceRows(given.dates, closes, closes))
    return merged


def _values(
    symbol: str, basis: str, old: PriceRows, new: PriceRows, origin: str, may_supersede: bool
) -> Merged:
    shared, at = find(new.dates, old.dates)
    values = old.closes.copy()
    values[at] = new.closes[shared]
    if basis == "returns":
        values = stored_where_equal(old.closes, values)
    if basis == "levels" and len(at) >= 8 and not (may_supersede and len(at) == len(old.dates)):
        different = np.abs(values - old.closes)[at] > usual_move(np.diff(old.closes))
        if different.mean() > 0.75:
            raise NeedsOptionError(
                f"{different.sum():,} of the {len(at):,} days that {symbol} already has are given "
                "other levels, as if in another unit or shifted. Load its whole history, use "
                "another --symbol, or discard the old levels with --replace."
            )
    groups = np.where(values == old.closes, UNCHANGED, CORRECTED)
    merged = joined(PriceRows(old.dates, values, values), groups, new.take(~shared))
    what = "" if basis == "levels" else "loss "
    merged.issues = corrected_issues(symbol, old, values, groups, origin, what)
    return merged


def _carried_bars(old: PriceRows, new: PriceRows, merged: Merged, absolute: bool) -> Floats | None:
    """Return the bars of the merged closes, on their scale. What `new` lacks is kept from `old`."""
    if old.bars is None and new.bars is None:
        return None
    rows = merged.prices
    if not len(old.dates) and (absolute or (new.closes > 0).all()):
        return np.array(new.bars)
    bars = np.full((len(rows.dates), 3), np.nan)
    slack = np.full(len(rows.dates), 0.0 if absolute else 2 * NOISE)
    if old.bars is not None:
        at = find(old.dates, rows.dates)[1]
        bars[at] = old.bars
        if merged.factors:
            factors = scaling_near(merged, old.dates, old.closes).factors
            # A close that was only rescaled gives the factor with which it stays within its bar.
            settled = merged.groups[at] != CORRECTED
            np.divide(rows.closes[at], old.closes, out=factors, where=settled)
            bars[at] *= factors[:, None]
    if new.bars is not None:
        at = find(new.dates, rows.dates)[1]
        converted = rows.closes[at] != new.closes
        scales = np.divide(rows.closes[at], new.closes, out=np.ones(len(at)), where=converted)
        given = new.bars * scales[:, None]
        # A bar that had to be converted is no better than the rounding of its two deliveries.
        slack = slack[at] + 2 * merged.tolerance[at] * converted
        same = np.abs(given - bars[at]) <= slack[:, None] * np.abs(given)
        bars[at] = np.where(same | np.isnan(given), bars[at], given)
    if not absolute:
        bars[rows.closes <= 0] = np.nan
    return bars
