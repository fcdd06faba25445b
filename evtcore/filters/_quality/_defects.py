"""Finding what no volatility filter can follow: days without trading, huge moves and breaks.

Every test reads one window and is free of its unit. The limits lie beyond what the crashes of
1987, 2008 and 2020 reach in liquid markets, whose windows must pass through untouched.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._compile import Booleans, Floats, Integers, kernel
from ..._series import LossSeries, Window, window_starts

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
_DROP_RATIO = 3.2
_SHOCK_SIZE, _DAYS_AFTER_SHOCK, _LINGERING = 10.0, 10, 1.5


# The kernels here use plain loops, since numba takes a second to compile each array expression.
@kernel
def _median(values: Floats) -> float:
    """Return the median, by selection with swaps that have no branch to mispredict."""
    order, middle, low, high = values.copy(), len(values) // 2, 0, len(values) - 1
    while low < high:
        pivot, smaller = order[(low + high) // 2], low
        order[(low + high) // 2] = order[high]
        for i in range(low, high):
            value = order[np.uint64(i)]
            order[np.uint64(i)] = order[np.uint64(smaller)]
            order[np.uint64(smaller)] = value
            smaller += value < pivot
        order[high] = order[smaller]
        order[smaller] = pivot
        low = smaller + 1 if smaller <= middle else low
        high = smaller - 1 if smaller >= middle else high
    below = order[(len(values) - 1) // 2]
    for i in range(middle):
        below = max(below, order[i])
    return 0.5 * (below + order[middle])


@kernel
def _moves(values: Floats, kinds: Kinds) -> tuple[Integers, Floats]:
    """Return the positions and sizes of the moves on days that nothing has set aside."""
    positions, sizes, count = np.empty(len(values), np.int64), np.empty(len(values)), 0
    for t in range(len(values)):
        positions[np.uint64(count)], sizes[np.uint64(count)] = t, abs(values[t])
        count += (kinds[t] <= ROUNDED) & (values[t] != 0.0)
    return positions[:count], sizes[:count]


@kernel
def _totals(sizes: Floats) -> Floats:
    """Return the sum of the sizes before each position, and of all."""
    totals, total = np.zeros(len(sizes) + 1), 0.0
    for i in range(len(sizes)):
        total += sizes[i]
        totals[i + 1] = total
    return totals


@kernel
def _mark_closed_weekdays(losses: Floats, days: Integers, kinds: Kinds) -> None:
    """Mark the unchanged closes of each weekday that hardly ever moves."""
    counts, zeros = np.zeros(7), np.zeros(7)
    for t in range(len(losses)):
        weekday = np.uint64(days[t] % 7)
        counts[weekday] += 1.0
        zeros[weekday] += losses[t] == 0.0
    for t in range(len(losses)):
        if losses[t] == 0.0:
            count = counts[days[t] % 7]
            if count >= _FEWEST_WEEKS and zeros[days[t] % 7] >= _CLOSED_SHARE * count:
                kinds[t] = CLOSED


@kernel
def _mark_halts(losses: Floats, kinds: Kinds) -> None:
    """Mark each run of unchanged closes that is too long for how often such runs begin."""
    moves, runs, was_still = 0, 0, False
    for t in range(len(losses)):
        if kinds[t] == ORDINARY:
            still = losses[t] == 0.0
            moves, runs, was_still = moves + (not still), runs + (still and not was_still), still
    first, run = 0, 0
    for t in range(len(losses) + 1):
        if t < len(losses) and losses[t] == 0.0:
            run += kinds[t] == ORDINARY
            continue
        if run >= _SHORTEST_HALT and moves * math.pow(runs / max(moves, 1), run) < _CHANCE_OF_A_RUN:
            for day in range(first, t):
                if kinds[day] == ORDINARY:
                    kinds[day] = HALTED
        first, run = t + 1, 0


@kernel
def _mark_scattered(losses: Floats, days: Integers, kinds: Kinds, values: Floats) -> None:
    """Tell the other unchanged closes apart: moves lost to rounding, or days without a trade.

    The smallest move nearby stands for the tick. Rounding hides the moves of under half a tick,
    which for a normal distribution number 0.27 ticks per median move.
    """
    n, open_days, count, smallest = len(losses), 0, 0, math.inf
    for t in range(n):
        open_days += kinds[t] == ORDINARY
        count += kinds[t] == ORDINARY and losses[t] == 0.0
        smallest = smallest if losses[t] == 0.0 else min(smallest, abs(losses[t]))
    if count < max(_FEWEST_SCATTERED, _THIN_SHARE * open_days) or count == open_days:
        return
    parts = max(round(n / _TICK_DAYS), 1)
    ticks, hidden = np.empty(n), 0.0
    for part in range(parts):
        first, end = part * n // parts, (part + 1) * n // parts
        _, sizes = _moves(losses[first:end], kinds[first:end])
        tick, scattered = math.inf if len(sizes) else smallest, 0
        for size in sizes:
            tick = min(tick, size)
        for t in range(first, end):
            ticks[t] = tick
            scattered += kinds[t] == ORDINARY and losses[t] == 0.0
        if len(sizes):
            median = _median(sizes)
            # Where most moves are of one tick, most may be hidden.
            hidden += scattered if median < 1.5 * tick else 0.27 * len(sizes) * tick / median
    for t in range(n):
        if kinds[t] != ORDINARY or losses[t] != 0.0:
            continue
        if count > _BEYOND_ROUNDING * hidden:
            kinds[t] = THIN
        elif count >= _ROUNDED_SHARE * open_days:
            # A pile of exact zeros makes the t likelihood unbounded. Spread it over its tick,
            # evenly and without serial correlation, by a sequence that depends on the date alone.
            kinds[t] = ROUNDED
            values[t] = ticks[t] * ((days[t] * days[t] * _GOLDEN_RATIO) % 1.0 - 0.5)


@kernel
def _mark_jumps(values: Floats, kinds: Kinds, sizes: Floats) -> None:
    """Mark each move that dwarfs the days before it and after it, and size it in deviations."""
    traded, moves = _moves(values, kinds)
    if len(traded) == 0:
        return
    # Twice the usual estimate, so that a calm start does not make a jump of an ordinary crash.
    variance = (2.0 * _MEDIAN_TO_DEVIATION * _median(moves[:_BREAK_DAYS])) ** 2
    for i in range(len(moves)):
        square = moves[i] * moves[i]
        if square > JUMP_SIZE * JUMP_SIZE * variance:
            after = moves[i + 1 : i + 11]
            if len(after) < 3 or moves[i] > _ALONE * _MEDIAN_TO_DEVIATION * _median(after):
                kinds[traded[i]], sizes[traded[i]] = JUMP, math.sqrt(square / variance)
                continue
        variance = DECAY * variance + (1.0 - DECAY) * square


@kernel
def _break_within(totals: Floats, first: int, end: int) -> int:
    """Return where the mean size of moves changes most abruptly, or 0 if it never does."""
    best, found, rises = 1.0, 0, True
    for t in range(first + 1, end):
        left, right = min(t - first, _BREAK_DAYS), min(end - t, _BREAK_DAYS)
        before = (totals[np.uint64(t)] - totals[np.uint64(t - left)]) * right
        after = (totals[np.uint64(t + right)] - totals[np.uint64(t)]) * left
        larger, smaller = max(before, after), min(before, after)
        calm_days = left if after > before else right
        if larger > _BREAK_RATIO * smaller and calm_days >= _FEWEST_CALM_DAYS:
            # The fewer the days on either side, the larger the ratio that chance can give.
            score = larger / smaller / (_BREAK_RATIO * (1.0 + 12.0 / min(left, right)))
            if score > best:
                best, found, rises = score, t, after > before
    if found == 0:
        return 0
    # The ratio is flat near its peak, so place the break by the likelihood of a Laplace
    # distribution.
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
    traded, sizes = _moves(values, kinds)
    totals, breaks, count = _totals(sizes), np.empty(len(sizes), np.int64), 0
    # The ends of the stretches still to be split, the earliest on top.
    ends, top, first = np.empty(len(sizes) + 1, np.int64), 0, 0
    ends[0] = len(sizes)
    while top >= 0:
        found = _break_within(totals, first, ends[top])
        if found > 0:
            top += 1
            ends[top] = found
        else:
            first = ends[top]
            top -= 1
            if top >= 0:
                breaks[count] = traded[first]
                count += 1
    return breaks[:count]


@kernel
def volatility_drop(losses: Floats) -> float:
    """Return how many times smaller moves have lately become, or 0 if that is nothing unusual.

    This is a fall too mild to be sure of as a break. It counts against both the days just before
    it and the rest of the window, so that the calm after a crisis is none.
    """
    _, sizes = _moves(losses, np.zeros(len(losses), np.int8))
    n, totals, found = len(sizes), _totals(sizes), 0.0
    for days in range(_FEWEST_CALM_DAYS, min(2 * _BREAK_DAYS, n - _BREAK_DAYS)):
        t = n - days
        before = min(totals[t] / t, (totals[t] - totals[t - _BREAK_DAYS]) / _BREAK_DAYS)
        ratio = before * days / (totals[-1] - totals[t])
        if ratio > _DROP_RATIO * (1.0 + 2.0 / days):
            found = max(found, ratio)
    return found


@kernel
def lingering_shock(losses: Floats) -> float:
    """Return the size in deviations of a recent move that calm days followed, or else 0.

    A crash can be as large, so the move stays in the filter. It counts while it keeps the EWMA
    volatility well above that of the days since.
    """
    latest = losses[-3 * _BREAK_DAYS :]
    _, sizes = _moves(latest, np.zeros(len(latest), np.int8))
    variance, shock, since, squares = 0.0, 0.0, 0, 0.0
    for i in range(len(sizes)):
        square = sizes[i] * sizes[i]
        since, squares = since + 1, squares + square
        if i >= _BREAK_DAYS and square > _SHOCK_SIZE * _SHOCK_SIZE * variance:
            shock, since, squares = math.sqrt(square / variance), 0, 0.0
        variance = DECAY * variance + (1.0 - DECAY) * square
    lingers = since >= _DAYS_AFTER_SHOCK and variance * since > _LINGERING**2 * squares
    return shock if lingers else 0.0


@kernel
def scan_window(losses: Floats, days: Integers) -> tuple[bool, Kinds, Floats, Floats, Integers]:
    """Examine a window, whose `days` count from 1970.

    Returns whether it has any defect, each day's kind, the losses with ROUNDED days filled in,
    the size of each JUMP in standard deviations, and the positions at which a regime begins.
    """
    losses = without_noise(losses)
    kinds, values, sizes = np.zeros(len(losses), np.int8), losses.copy(), np.zeros(len(losses))
    unchanged = 0
    for t in range(len(losses)):
        unchanged += losses[t] == 0.0
    if unchanged >= _SHORTEST_HALT:
        _mark_closed_weekdays(losses, days, kinds)
        _mark_halts(losses, kinds)
        _mark_scattered(losses, days, kinds, values)
    _mark_jumps(values, kinds, sizes)
    breaks = _find_breaks(values, kinds)
    marked = 0
    for kind in kinds:
        marked += kind != ORDINARY
    return marked + len(breaks) > 0, kinds, values, sizes, breaks


@kernel
def without_noise(losses: Floats) -> Floats:
    """Return the losses with zero for those that are only the rounding of an unchanged price."""
    total, usual_total, usual_count = 0.0, 0.0, 0
    for loss in losses:
        total += abs(loss)
    for loss in losses:
        if abs(loss) * len(losses) <= _OUTLYING * total:
            usual_total, usual_count = usual_total + abs(loss), usual_count + 1
    limit, cleaned, below, just_above = _NOISE * usual_total / usual_count, losses.copy(), 0, 0
    for t in range(len(losses)):
        if 0.0 < abs(losses[t]) <= limit:
            cleaned[t], below = 0.0, below + 1
        just_above += limit < abs(losses[t]) <= 10.0 * limit
    # Rounding stands apart from real moves. The moves of a very tight peg straddle the limit.
    return cleaned if below > 2 * just_above else losses.copy()


def find_defects(series: LossSeries, window: Window, days: Integers) -> Booleans:
    """Examine the windows that end on these positions, once however many filters and fixes ask.

    Returns (3, days): whether each has a break or volatility drop, a jump or lingering shock, and
    days without a move.
    """
    firsts = window_starts(window, days)
    used = slice(firsts.min(), days.max() + 1)
    edges = np.array([firsts, days + 1], dtype=np.int64) - used.start
    return _find_defects(
        series.losses[used].astype(np.float64).tobytes(),
        series.dates[used].astype(np.int64).tobytes(),
        edges.tobytes(),
    )


@lru_cache(maxsize=64)
def _find_defects(loss_bytes: bytes, day_bytes: bytes, edge_bytes: bytes) -> Booleans:
    losses, days = np.frombuffer(loss_bytes).copy(), np.frombuffer(day_bytes, np.int64).copy()
    edges = np.frombuffer(edge_bytes, np.int64).reshape(2, -1)
    found = np.zeros((3, edges.shape[1]), dtype=bool)
    for i, (first, end) in enumerate(edges.T.tolist()):
        any_found, kinds, _, _, breaks = scan_window(losses[first:end], days[first:end])
        found[0, i] = len(breaks) or volatility_drop(losses[first:end])
        found[1, i] = (any_found and (kinds == JUMP).any()) or lingering_shock(losses[first:end])
        found[2, i] = any_found and ((kinds != ORDINARY) & (kinds != JUMP)).any()
    found.flags.writeable = False
    return found
