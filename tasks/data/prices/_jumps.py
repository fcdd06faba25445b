"""Finding moves that look like faults of the data: spikes, and splits that nobody declared.

Unlike a crash, they leave the days around them calm.
"""

from collections.abc import Collection, Iterator

import numpy as np

from evtcore import LossSeries

from ....config import Quality
from ._corrections import confirmed_days
from ._delivery import UNITS, Floats, Issue, stretch
from ._history import History
from ._losses import usual_move
from ._remedies import config_line, confirm_or_correct
from ._rescaling import split_factor_near

_NEIGHBOURS = 5  # days on each side that show how calm the market was
_LONGEST_SPIKE = 3
_HALVING = np.log(1.85)
_THREE_FOR_TWO = np.log(1.5)
# A series in absolute units is judged in its usual moves. For a price with a daily volatility of
# 1%, these multiples are about the default `spike_size` and a halving.
_SPIKE_MOVES, _JUMP_MOVES = 30, 100
_HALF_YEAR = 125
_FEWEST_MOVES = 20


def move_text(loss: float, unit: str) -> str:
    """Return the move that gave a loss: a percentage only if the loss is a log-loss."""
    if unit == "log":
        return f"{np.expm1(-min(max(loss, -50), 50)):+,.1%}"
    return f"{-loss:+,.0f}" if abs(loss) >= 1e5 else f"{-loss:+,.6g}"


def check_jumps(
    symbol: str, history: History, excused: Collection[int], quality: Quality
) -> Iterator[Issue]:
    """Yield the spikes and likely splits that are not confirmed, leaving out the `excused` rows."""
    series, explained = history.losses, -1
    losses = series.losses
    confirmed = confirmed_days(history.corrections, history.basis)
    for row, spike_size, jump_size in _large_moves(series, quality):
        if row <= explained or row in excused:
            continue
        size = abs(losses[row])
        undone = np.abs(np.cumsum(losses[row : row + 1 + _LONGEST_SPIKE])) < size / 4
        end = row + int(undone.argmax())
        is_spike = size >= spike_size and undone.any() and abs(losses[end]) > size / 2
        if is_spike and size > 8 * _calm(losses, row, end, jump_size):
            explained = end
        else:
            end, calm = row, _calm(losses, row, row, jump_size)
            three_for_two = series.unit == "log" and abs(losses[row] - _THREE_FOR_TWO) < 0.04
            if not ((three_for_two and size > 15 * calm) or size > max(jump_size, 8 * calm)):
                continue
        if series.dates[row] not in confirmed:
            yield _finding(symbol, history, row, end)


def _large_moves(series: LossSeries, quality: Quality) -> Iterator[tuple[int, float, float]]:
    """Yield the rows worth a look, with the least sizes there of a spike and of a lasting jump."""
    sizes = np.abs(series.losses)
    if series.unit == "log":
        for row in np.flatnonzero(sizes >= min(quality.spike_size, 0.3)).tolist():
            yield row, quality.spike_size, _HALVING
        return
    # Half-year by half-year, since the size of a level's moves, or of a desk's, drifts over years.
    for start in range(0, len(sizes), _HALF_YEAR):
        around = sizes[max(0, start - _HALF_YEAR) : start + 2 * _HALF_YEAR]
        if np.count_nonzero(around) >= _FEWEST_MOVES:
            usual = usual_move(around)
            large = sizes[start : start + _HALF_YEAR] >= _SPIKE_MOVES * usual
            for row in (start + np.flatnonzero(large)).tolist():
                yield row, _SPIKE_MOVES * usual, _JUMP_MOVES * usual


def _calm(losses: Floats, first: int, last: int, jump_size: float) -> float:
    """Return the mean size of the moves on either side of a stretch."""
    before = losses[max(0, first - _NEIGHBOURS) : first]
    around = np.abs(np.concatenate([before, losses[last + 1 : last + 1 + _NEIGHBOURS]]))
    # Another bad price nearby must not hide this one.
    around = around[around < jump_size]
    return float(around.mean()) if len(around) else 0.0


def _finding(symbol: str, history: History, row: int, end: int) -> Issue:
    series, quoting = history.losses, history.quoting
    loss, first, last = series.losses[row], series.dates[row], series.dates[end]
    # The close that undoes a spike is sound, whereas the return that undoes it is not.
    days = series.dates[row : max(row + 1, end + quoting.stored_as_losses)]
    values = history.rows.closes[np.searchsorted(history.rows.dates, days)]
    remedy = confirm_or_correct(symbol, quoting, days, values, "the move is real")
    if first in history.corrections.delivered.dates:
        remedy = (
            f"{quoting.named(values[0]).capitalize()} is from `corrections`, and was not "
            "delivered. Mend it there; if it is right, load a file that has it"
        )
    seen = f"a move of {move_text(loss, series.unit)}"
    if end > row:
        return stretch(symbol, first, last, "spike", f"{seen} was undone on {last}. {remedy}")
    if series.unit != "log":
        detail = f"{seen} is over {_JUMP_MOVES} times the usual, as if in another unit. {remedy}"
        return stretch(symbol, first, last, "spike", detail)
    factor = float(np.exp(min(max(loss, -50), 50)))
    ratio = split_factor_near(factor, 0.08)
    like = f"a split of ratio {ratio:.4g}" if ratio else "a split or a change of unit"
    if history.basis not in UNITS:
        line = config_line(symbol, "splits", days, [f"{ratio or factor:.6g}"])
        remedy += f". If it is a split, load adjusted prices or declare {line}"
    detail = f"{seen} looks like {like}, unless the {quoting.noun} is wrong. {remedy}"
    return stretch(symbol, first, last, "likely_split", detail)
