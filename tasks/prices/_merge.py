"""Joining delivered prices to a history, so that the result is all on one scale."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...config.errors import RefusalError
from ..store.prices import PriceRows
from ._delivery import Days, Floats, Issue
from ._rescaling import CORRECTED, UNCHANGED, Comparison, compare, rounding_error, split_factor_near

JUMP = 0.2  # a log move this large, made or undone by a rescaling, is a split and not the market
_LISTED_CORRECTIONS = 50


@dataclass
class Merged:
    """The joined prices. `groups` and `tolerance` say, per row, how it relates to the old one."""

    prices: PriceRows
    groups: NDArray[np.int64]
    tolerance: Floats
    restatements: list[tuple[str, object, object, float]] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)
    agreeing_days: int = 0


def find(days: Days, among: Days) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Return which of `days` occur in the sorted `among`, and where those do."""
    if not len(among):
        return np.zeros(len(days), dtype=bool), np.empty(0, dtype=np.int64)
    places = np.minimum(np.searchsorted(among.view(np.int64), days.view(np.int64)), len(among) - 1)
    found = among[places] == days
    return found, places[found]


def merge_prices(
    symbol: str,
    old: PriceRows,
    new: PriceRows,
    unusable: Days,
    origin: str,
    may_supersede: bool = True,
) -> Merged:
    """Lay `new` over `old`, and take out the `unusable` days.

    A delivery that disagrees throughout is refused, unless it spans the whole of `old` and
    `may_supersede` allows that.
    """
    if len(unusable):
        old = old.take(~find(old.dates, unusable)[0])
    shared, at = find(new.dates, old.dates)
    if (new.closes[shared] == old.closes[at]).all():
        merged = _joined(old, np.zeros(len(old.dates), np.int64), new.take(~shared))
        merged.agreeing_days = len(at)
        return merged

    old_error, new_error = rounding_error(old.quoted), rounding_error(new.quoted)
    tolerance = old_error[at] + new_error[shared]
    beyond = int(np.sign((new.dates[-1] - old.dates[-1]).astype(int)))
    shortest = {1: 2, 0: 3, -1: 5}[beyond]
    comparison = compare(old.closes[at], new.closes[shared], tolerance, shortest)
    if beyond > 0:
        _split_seen_on_one_day(comparison, old, new, shared, at, tolerance)
    spans_old = may_supersede and new.dates[0] <= old.dates[0] and beyond >= 0
    if not spans_old:
        _refuse_if_unrelated(symbol, old.closes[at], new.closes[shared], comparison)
    issues = []
    if beyond < 0 and (factor := _to_stored_scale(comparison, old, at)):
        new = new._replace(closes=new.closes / factor)
        detail = f"delivered at {factor:.4g} times the scale of later prices, and converted to it"
        issues.append(Issue(symbol, new.dates[-1].item(), "other_scale", detail, origin))

    groups = _carried_groups(comparison, old, at, to_the_end=beyond >= 0)
    closes, quoted = old.closes.copy(), old.quoted.copy()
    for group, factor in comparison.factors.items():
        closes[groups == group] *= factor
    groups[at] = comparison.groups
    taken = ~comparison.noise
    closes[at] = np.where(taken, new.closes[shared], old.closes[at])
    quoted[at] = np.where(closes[at] != old.closes[at], new.quoted[shared], old.quoted[at])
    old_error[at] = tolerance

    merged = _joined(PriceRows(old.dates, closes, quoted), groups, new.take(~shared), old_error)
    merged.agreeing_days = int((comparison.groups != CORRECTED).sum())
    merged.issues = issues + _corrections(symbol, old, closes, groups, origin)
    for group, factor in comparison.factors.items():
        if len(days := old.dates[groups == group]):
            first, last = days[0].item(), days[-1].item()
            merged.restatements.append((symbol, first, last, factor))
            detail = f"the prices from {first} to {last} were rescaled by {factor:.6g}"
            merged.issues.append(Issue(symbol, last, "restatement", detail, origin))
    return merged


def _joined(
    kept: PriceRows, groups: NDArray[np.int64], added: PriceRows, tolerance: Floats | None = None
) -> Merged:
    count = len(added.dates)
    prices = PriceRows(
        np.append(kept.dates, added.dates),
        np.append(kept.closes, added.closes),
        np.append(kept.quoted, added.quoted),
    )
    groups = np.concatenate([groups, np.full(count, CORRECTED)])
    tolerance = np.zeros(len(groups)) if tolerance is None else np.append(tolerance, [0] * count)
    if count and len(kept.dates) and added.dates[0] < kept.dates[-1]:
        order = np.argsort(prices.dates, kind="stable")
        return Merged(prices.take(order), groups[order], tolerance[order])
    return Merged(prices, groups, tolerance)


def _undoes_jump(old: PriceRows, row: int, change: float) -> bool:
    """Tell whether multiplying the move into `row` by `change` takes a jump out of it."""
    move = np.log(old.closes[row] / old.closes[row - 1])
    return bool(abs(move) > JUMP and abs(move + np.log(change)) < abs(move) / 2)


def _split_seen_on_one_day(
    comparison: Comparison,
    old: PriceRows,
    new: PriceRows,
    shared: NDArray[np.bool_],
    at: NDArray[np.int64],
    tolerance: Floats,
) -> None:
    """Take a lone first day as rescaled if its factor is exactly a split's, and lasts."""
    if comparison.groups[0] != CORRECTED or comparison.factors:
        return
    row = int(shared.argmax())
    factor = split_factor_near(new.closes[row] / old.closes[at[0]], min(tolerance[0], 0.01))
    lasts = factor and abs(np.log(new.closes[row + 1] / new.closes[row])) < abs(np.log(factor)) / 2
    if factor and lasts and not (at[0] and _undoes_jump(old, at[0], factor)):
        comparison.groups[0], comparison.factors[1] = 1, factor


def _refuse_if_unrelated(symbol: str, old: Floats, new: Floats, comparison: Comparison) -> None:
    corrected = comparison.groups == CORRECTED
    different = corrected & (np.abs(np.log(new / old)) > 0.01)
    if len(old) >= 8 and different.mean() > 0.75:
        raise RefusalError(
            f"{different.sum():,} of the {len(old):,} days that {symbol} already has are given "
            "other prices, by no one factor, so this looks like another instrument or currency. "
            "Load it under another --symbol, or discard the old prices with --replace."
        )


def _to_stored_scale(comparison: Comparison, old: PriceRows, at: NDArray[np.int64]) -> float | None:
    """Let the newest prices set the scale when an older stretch arrives on another one.

    Returns the factor by which to divide the delivery, and restates `comparison` to match.
    """
    settled = np.flatnonzero(comparison.groups != CORRECTED)
    if not len(settled) or (group := int(comparison.groups[settled[-1]])) == UNCHANGED:
        return None
    factor = comparison.factors[group]
    if at[-1] + 1 < len(old.dates) and _undoes_jump(old, at[-1] + 1, 1 / factor):
        return None
    groups = comparison.groups.copy()
    del comparison.factors[group]
    comparison.noise = groups == group
    comparison.groups[groups == group] = UNCHANGED
    if (groups == UNCHANGED).any():
        comparison.groups[groups == UNCHANGED] = group
        comparison.factors[group] = 1.0
    comparison.factors = {key: value / factor for key, value in comparison.factors.items()}
    return factor


def _carried_groups(
    comparison: Comparison, old: PriceRows, at: NDArray[np.int64], to_the_end: bool
) -> NDArray[np.int64]:
    """Give each old row the group of the next shared day, so that no step appears between."""
    settled = comparison.groups != CORRECTED
    if not settled.any():
        return np.zeros(len(old.dates), np.int64)
    known = comparison.groups[settled]
    following = np.append(known, known[-1] if to_the_end else UNCHANGED)
    groups = following[np.searchsorted(at[settled], np.arange(len(old.dates)))]
    first = int(at[settled][0])
    if first and known[0] and _undoes_jump(old, first, comparison.factors[int(known[0])]):
        groups[:first] = UNCHANGED
    return groups


def _corrections(
    symbol: str, old: PriceRows, closes: Floats, groups: NDArray[np.int64], origin: str
) -> list[Issue]:
    rows = np.flatnonzero((groups == CORRECTED) & (closes != old.closes))
    if len(rows) > _LISTED_CORRECTIONS:
        detail = f"{len(rows):,} prices up to {old.dates[rows[-1]]} changed; see replaced_prices"
        return [Issue(symbol, old.dates[rows[0]].item(), "corrected_price", detail, origin)]
    return [
        Issue(
            symbol,
            old.dates[row].item(),
            "corrected_price",
            f"{old.closes[row]:.10g} became {closes[row]:.10g}",
            origin,
        )
        for row in rows
    ]
