"""Finding what no volatility filter can follow: days without trading, huge moves and breaks.

Every test reads one window and is free of its unit. The limits lie beyond what the crashes of
1987, 2008 and 2020 reach in liquid markets, whose windows must pass through untouched.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._compile import Booleans, Floats, Integers, kernel

# What each day of a window is. A day that is not ORDINARY or a JUMP has an unchanged close.
ORDINARY, ROUNDED, THIN, CLOSED, HALTED, JUMP = range(6)
Kinds = NDArray[np.int8]

# Adjusted closes of an unchanged price differ in their seventh digit. This is a share of the mean
# absolute loss, taken without the losses that are so many times that mean.
_NOISE, _OUTLYING = 5e-5, 20.0
_CLOSED_SHARE, _FEWEST_WEEKS = 0.9, 8
_SHORTEST_HALT, _CHANCE_OF_A_RUN = 3, 0.05
# Scattered unchanged closes matter from these shares of the window, and from this number.
_THIN_SHARE, _ROUNDED_SHARE, _FEWEST_SCATTERED = 0.02, 0.08, 12
_BEYOND_ROUNDING, _TICK_DAYS = 6.0, 250
_GOLDEN_RATIO = 0.6180339887498949

# The 1987 crash is a residual of 10 to 15; an unadjusted 2-for-1 split is about 30.
JUMP_SIZE = 20.0
DECAY = 0.94
_ALONE, _MEDIAN_TO_DEVIATION = 5.0, 1.48
_BREAK_RATIO, _BREAK_DAYS, _FEWEST_CALM_DAYS = 6.0, 60, 20


@kernel
def _mark_closed_weekdays(losses: Floats, days: Integers, kinds: Kinds) -> None:
    """Mark the unchanged closes of each weekday that hardly ever moves."""
    counts, zeros = np.zeros(7), np.zeros(7)
    for t in range(len(losses)):
        counts[days[t] % 7] += 1.0
        zeros[days[t] % 7] += losses[t] == 0.0
    shut = (counts >= _FEWEST_WEEKS) & (zeros >= _CLOSED_SHARE * counts)
    for t in range(len(losses)):
        if losses[t] == 0.0 and shut[days[t] % 7]:
            kinds[t] = CLOSED


@kernel
def _mark_halts(losses: Floats, kinds: Kinds) -> None:
    """Mark each run of unchanged closes that is too long for how often such runs begin."""
    open_days = np.flatnonzero(kinds == ORDINARY)
    still = losses[open_days] == 0.0
    moves, runs = len(still) - still.sum(), 0
    for i in range(len(still)):
        runs += still[i] and (i == 0 or not still[i - 1])
    run = 0
    for i in range(len(still) + 1):
        if i < len(still) and still[i]:
            run += 1
            continue
        if run >= _SHORTEST_HALT and moves * (runs / max(moves, 1)) ** run < _CHANCE_OF_A_RUN:
            kinds[open_days[i - run : i]] = HALTED
        run = 0


@kernel
def _mark_scattered(losses: Floats, days: Integers, kinds: Kinds, values: Floats) -> None:
    """Tell the other unchanged closes apart: moves lost to rounding, or days without a trade.

    The smallest move nearby stands for the tick. Rounding hides the moves of under half a tick,
    which for a normal law number 0.27 ticks per median move.
    """
    n = len(losses)
    scattered = (kinds == ORDINARY) & (losses == 0.0)
    count, open_days = scattered.sum(), (kinds == ORDINARY).sum()
    if count < max(_FEWEST_SCATTERED, _THIN_SHARE * open_days) or count == open_days:
        return
    parts = max(round(n / _TICK_DAYS), 1)
    ticks, hidden = np.full(n, np.abs(losses[losses != 0.0]).min()), 0.0
    for part in range(parts):
        first, end = part * n // parts, (part + 1) * n // parts
        sizes = np.abs(losses[first:end][losses[first:end] != 0.0])
        if len(sizes):
            ticks[first:end], median = sizes.min(), np.median(sizes)
            if median < 1.5 * sizes.min():  # Most moves are of one tick, so most may be hidden.
                hidden += scattered[first:end].sum()
            else:
                hidden += 0.27 * len(sizes) * sizes.min() / median
    if count > _BEYOND_ROUNDING * hidden:
        kinds[scattered] = THIN
    elif count >= _ROUNDED_SHARE * open_days:
        # A pile of exact zeros makes the t likelihood unbounded. Spread it over its tick, evenly
        # and without serial correlation, by a sequence that depends on the date alone.
        for t in np.flatnonzero(scattered):
            kinds[t] = ROUNDED
            values[t] = ticks[t] * ((days[t] * days[t] * _GOLDEN_RATIO) % 1.0 - 0.5)


@kernel
def _mark_jumps(values: Floats, kinds: Kinds, sizes: Floats) -> None:
    """Mark each move that dwarfs the days before it and after it, and size it in deviations."""
    traded = np.flatnonzero((kinds <= ROUNDED) & (values != 0.0))
    if len(traded) == 0:
        return
    moves = np.abs(values[traded])
    # Twice the usual estimate, so that a calm start does not make a jump of an ordinary crash.
    variance = (2.0 * _MEDIAN_TO_DEVIATION * np.median(moves[:_BREAK_DAYS])) ** 2
    for i in range(len(moves)):
        square = moves[i] * moves[i]
        if square > JUMP_SIZE * JUMP_SIZE * variance:
            after = moves[i + 1 : i + 11]
            if len(after) < 3 or moves[i] > _ALONE * _MEDIAN_TO_DEVIATION * np.median(after):
                kinds[traded[i]], sizes[traded[i]] = JUMP, math.sqrt(square / variance)
                continue
        variance = DECAY * variance + (1.0 - DECAY) * square


@kernel
def _break_within(totals: Floats, first: int, end: int) -> int:
    """Return where the mean size of moves changes most abruptly, or 0 if it never does."""
    best, found, rises = 1.0, 0, True
    for t in range(first + 1, end):
        left, right = min(t - first, _BREAK_DAYS), min(end - t, _BREAK_DAYS)
        before, after = (
            (totals[t] - totals[t - left]) * right,
            (totals[t + right] - totals[t]) * left,
        )
        larger, smaller = max(before, after), min(before, after)
        if (
            larger > _BREAK_RATIO * smaller
            and (left if after > before else right) >= _FEWEST_CALM_DAYS
        ):
            # The fewer the days on either side, the larger the ratio that chance can give.
            score = larger / smaller / (_BREAK_RATIO * (1.0 + 12.0 / min(left, right)))
            if score > best:
                best, found, rises = score, t, after > before
    if found == 0:
        return 0
    # The ratio is flat near its peak, so place the break by the likelihood of a Laplace law.
    low, high = max(first, found - _BREAK_DAYS), min(end, found + _BREAK_DAYS)
    lowest = math.inf
    for t in range(low + 1, high):
        if (t - first if rises else end - t) >= _FEWEST_CALM_DAYS:
            cost = (t - low) * math.log((totals[t] - totals[low]) / (t - low))
            cost += (high - t) * math.log((totals[high] - totals[t]) / (high - t))
            if cost < lowest:
                lowest, found = cost, t
    return found


@kernel
def _find_breaks(values: Floats, kinds: Kinds) -> Integers:
    """Return the first day of each new regime, by binary segmentation."""
    traded = np.flatnonzero((kinds <= ROUNDED) & (values != 0.0))
    totals = np.zeros(len(traded) + 1)
    for i in range(len(traded)):
        totals[i + 1] = totals[i] + abs(values[traded[i]])
    edges, i = [0, len(traded)], 0
    while i < len(edges) - 1:
        found = _break_within(totals, edges[i], edges[i + 1])
        if found:
            edges.insert(i + 1, found)
        else:
            i += 1
    return traded[np.array(edges)[1:-1]]


@kernel
def survey(losses: Floats, days: Integers) -> tuple[bool, Kinds, Floats, Floats, Integers]:
    """Examine a window, whose `days` count from 1970.

    Returns whether it has any defect, each day's kind, the losses with ROUNDED days filled in,
    the size of each JUMP in standard deviations, and the positions at which a regime begins.
    """
    losses = without_noise(losses)
    kinds, values, sizes = np.zeros(len(losses), np.int8), losses.copy(), np.zeros(len(losses))
    if (losses == 0.0).sum() >= _SHORTEST_HALT:
        _mark_closed_weekdays(losses, days, kinds)
        _mark_halts(losses, kinds)
        _mark_scattered(losses, days, kinds, values)
    _mark_jumps(values, kinds, sizes)
    breaks = _find_breaks(values, kinds)
    return bool(kinds.any()) or len(breaks) > 0, kinds, values, sizes, breaks


@kernel
def without_noise(losses: Floats) -> Floats:
    """Return the losses with zero for those that are only the rounding of an unchanged price."""
    sizes = np.abs(losses)
    usual = sizes[sizes <= _OUTLYING * sizes.mean()].mean()
    return np.where(sizes > _NOISE * usual, losses, 0.0)


@kernel
def find_defects(losses: Floats, days: Integers, firsts: Integers, lasts: Integers) -> Booleans:
    """Examine the windows between these positions of a series.

    Returns (3, windows): whether each has a break, a jump, and unchanged closes that matter.
    """
    found = np.zeros((3, len(lasts)), np.bool_)
    for i in range(len(lasts)):
        span = slice(firsts[i], lasts[i] + 1)
        any_found, kinds, _, _, breaks = survey(losses[span], days[span])
        if any_found:
            found[0, i], found[1, i] = len(breaks) > 0, (kinds == JUMP).any()
            found[2, i] = ((kinds != ORDINARY) & (kinds != JUMP)).any()
    return found
