"""Joining delivered prices to a history, so that the result is all on one scale.

A split or dividend multiplies a run of days by one factor, give or take the vendor's rounding. A
correction changes a day on its own.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....config.errors import NeedsOptionError
from ...base.outcome import Issue
from ...store.prices import PriceRows
from ._delivery import Days, Floats

UNCHANGED, CORRECTED = 0, -1  # groups; each rescaled stretch has a positive number

# Vendors that compute in single precision move an adjusted close this much between downloads.
NOISE = 1e-6
_SURE_RUN = 5  # days in a row with one factor, which corrections would not have by chance
_WHOLE = np.array([*range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100, 1000, 1.25, 4 / 3, 1.5, 2.5])
_SPLIT_FACTORS = np.concatenate([_WHOLE, 1 / _WHOLE])
JUMP = 0.2  # a log move this large, made or undone by a rescaling, is a split and not the market
_LISTED_CORRECTIONS = 50


@dataclass
class Comparison:
    """For each shared day its group, and for each rescaled group its factor, new over old."""

    groups: NDArray[np.int64]
    factors: dict[int, float]
    noise: NDArray[np.bool_]  # days that differ by too little to be worth a new row


def rounding_error(quoted: Floats) -> Floats:
    """Return the largest relative error that rounding can have put in each quoted price."""
    if not len(quoted):
        return np.empty(0)
    step = np.zeros(len(quoted))
    # Some vendors fix the decimals, and others the significant digits.
    leading = 10.0 ** np.floor(np.log10(quoted))
    for unit, digits in ((np.ones(len(quoted)), range(7)), (leading, range(3, 8))):
        for count in digits:
            ticks = quoted / unit * 10.0**count
            if (np.abs(ticks - np.rint(ticks)) <= 1e-13 * ticks).all():
                step = np.maximum(step, unit / 10.0**count)
                break
    # Measured in logs, from the low end of the interval.
    return -np.log1p(-step / quoted / 2) + NOISE / 2


def split_factor_near(factor: float, tolerance: float) -> float | None:
    """Return the factor of a usual split that lies within a log distance of `factor`."""
    distances = np.abs(np.log(_SPLIT_FACTORS / factor))
    return float(_SPLIT_FACTORS[distances.argmin()]) if distances.min() <= tolerance else None


def compare(old: Floats, new: Floats, tolerance: Floats, shortest_first_run: int) -> Comparison:
    """Group the shared days. `tolerance` is each day's rounding error, both sides together.

    An adjustment reaches back to the first day, so a run there counts as rescaled from
    `shortest_first_run` days on, or from two if its factor is that of a split.
    """
    changed = old != new
    result = Comparison(np.where(changed, CORRECTED, UNCHANGED), {}, np.zeros_like(changed))
    if changed.sum() < 2:
        return result
    moves = np.log(new / old)
    breaks = np.abs(np.diff(moves)) > tolerance[1:] + tolerance[:-1]
    edges = [0, *(np.flatnonzero(breaks) + 1), len(old)]
    doubtful, first = [], True
    for run in (slice(start, end) for start, end in pairwise(edges)):
        size, count = run.stop - run.start, int(changed[run].sum())
        if count >= 2 and np.abs(moves[run]).max() <= NOISE:
            result.groups[run], result.noise[run] = UNCHANGED, True
        elif count >= 2:
            error = float(np.median(tolerance[run]))
            factor = float(np.exp(np.median(moves[run])))
            split = split_factor_near(factor, error / np.sqrt(size))
            shortest = (2 if split else shortest_first_run) if first else _SURE_RUN
            # A factor close to 1 leaves many rounded prices as they were.
            if count >= max(_SURE_RUN, size // 10) or count == size >= shortest:
                group = _matching(result, np.log(factor), error) or len(result.factors) + 1
                result.factors.setdefault(group, split or factor)
                result.groups[run] = group
        if count == size and result.groups[run.start] == CORRECTED:
            doubtful.append(run)
        elif size > 1 or not count:
            first = False
    # A correction cuts short runs off the rescaled stretch around it.
    for run in doubtful:
        move, error = float(moves[run].mean()), float(tolerance[run].max())
        result.groups[run] = _matching(result, move, error) or CORRECTED
    return result


def _matching(result: Comparison, move: float, error: float) -> int | None:
    near = (g for g, factor in result.factors.items() if abs(np.log(factor) - move) <= error)
    return next(near, None)


@dataclass
class Merged:
    """The joined prices. `groups` and `tolerance` say, per row, how it relates to the old one."""

    prices: PriceRows
    groups: NDArray[np.int64]
    tolerance: Floats
    restatements: list[tuple[str, object, object, float]] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)
    agreeing_days: int = 0
    factors: dict[int, float] = field(default_factory=dict)  # of each rescaled group
    delivered_scale: float = 1.0  # by which the delivery was divided

    def keep(self, index: NDArray[np.bool_] | NDArray[np.intp]) -> None:
        """Keep the rows that a mask or index selects."""
        self.prices = self.prices.take(index)
        self.groups, self.tolerance = self.groups[index], self.tolerance[index]

    def add(
        self, rows: PriceRows, groups: ArrayLike = CORRECTED, tolerance: ArrayLike = 0.0
    ) -> None:
        """Put in rows for days that have none."""
        count, dates = len(rows.dates), self.prices.dates
        if not count:
            return
        self.prices = PriceRows.end_to_end([self.prices, rows])
        self.groups = np.append(self.groups, np.broadcast_to(groups, count))
        self.tolerance = np.append(self.tolerance, np.broadcast_to(tolerance, count))
        if len(dates) and rows.dates[0] < dates[-1]:
            self.keep(np.argsort(self.prices.dates, kind="stable"))


def find(days: Days, among: Days) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Return which of `days` occur in the sorted `among`, and where those do."""
    if not len(among):
        return np.zeros(len(days), dtype=bool), np.empty(0, dtype=np.int64)
    shared = min(len(days), len(among))
    if (days[:shared] == among[:shared]).all() and (days[shared:] > among[-1]).all():
        return np.arange(len(days)) < shared, np.arange(shared)  # as when days are only added
    places = np.minimum(np.searchsorted(among.view(np.int64), days.view(np.int64)), len(among) - 1)
    found = among[places] == days
    return found, places[found]


def merge_prices(
    symbol: str,
    old: PriceRows,
    new: PriceRows,
    origin: str,
    may_supersede: bool = True,
) -> Merged:
    """Lay `new` over `old`. Both hold positive closes alone.

    A delivery that disagrees throughout is refused, unless it spans the whole of `old` and
    `may_supersede` allows that.
    """
    shared, at = find(new.dates, old.dates)
    if (new.closes[shared] == old.closes[at]).all():
        merged = joined(old, np.zeros(len(old.dates), np.int64), new.take(~shared))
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
    issues, delivered_scale = [], 1.0
    if beyond < 0 and (factor := _to_stored_scale(comparison, old, at)):
        new, delivered_scale = new._replace(closes=new.closes / factor), factor
        detail = f"delivered at {factor:.4g} times the scale of later prices, and converted to it"
        issues.append(Issue("other_scale", detail, symbol, new.dates[-1].item(), origin=origin))

    groups = _carried_groups(comparison, old, at, to_the_end=beyond >= 0)
    closes, quoted = old.closes.copy(), old.quoted.copy()
    for group, factor in comparison.factors.items():
        closes[groups == group] *= factor
    groups[at] = comparison.groups
    taken = ~comparison.noise
    closes[at] = np.where(taken, new.closes[shared], old.closes[at])
    quoted[at] = np.where(closes[at] != old.closes[at], new.quoted[shared], old.quoted[at])
    old_error[at] = tolerance

    merged = joined(PriceRows(old.dates, closes, quoted), groups, new.take(~shared), old_error)
    merged.agreeing_days = int((comparison.groups != CORRECTED).sum())
    merged.factors, merged.delivered_scale = comparison.factors, delivered_scale
    merged.issues = issues + corrected_issues(symbol, old, closes, groups, origin)
    for group, factor in comparison.factors.items():
        if len(days := old.dates[groups == group]):
            first, last = days[0].item(), days[-1].item()
            merged.restatements.append((symbol, first, last, factor))
            detail = f"the prices from {first} to {last} were rescaled by {factor:.6g}"
            merged.issues.append(Issue("restatement", detail, symbol, last, origin=origin))
    return merged


def joined(
    kept: PriceRows, groups: NDArray[np.int64], added: PriceRows, tolerance: Floats | None = None
) -> Merged:
    """Return old rows, whose `groups` are given, together with those of new days."""
    merged = Merged(kept, groups, np.zeros(len(groups)) if tolerance is None else tolerance)
    merged.add(added)
    return merged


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
        raise NeedsOptionError(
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


def corrected_issues(
    symbol: str,
    old: PriceRows,
    closes: Floats,
    groups: NDArray[np.int64],
    origin: str,
    what: str = "",
) -> list[Issue]:
    """Return an issue for each old value that was corrected, or one for all if they are many."""
    rows = np.flatnonzero((groups == CORRECTED) & (closes != old.closes))
    days = old.dates[rows].tolist()
    if len(rows) > _LISTED_CORRECTIONS:
        record = "replaced_losses" if what else "replaced_prices"
        detail = f"{len(rows):,} values up to {days[-1]} changed; see {record}"
        return [
            Issue("corrected_price", detail, symbol, days[0], origin=origin, last_date=days[-1])
        ]
    return [
        Issue("corrected_price", f"{what}{was:.10g} became {now:.10g}", symbol, day, origin=origin)
        for day, was, now in zip(days, old.closes[rows], closes[rows], strict=True)
    ]
