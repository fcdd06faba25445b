"""What the reader of a forecast is told about the data in its window."""

from collections.abc import Iterator

import numpy as np

from ..._compile import Floats
from ._defects import (
    CLOSED,
    HALTED,
    JUMP,
    JUMP_SIZE,
    ROUNDED,
    THIN,
    lingering_shock,
    volatility_drop,
)
from ._repair import Defects

HUGE_MOVE = (
    f"the window holds a move of over {JUMP_SIZE:g} standard deviations{{when}} "
    "(a crash, split or bad price: mend a wrong price under `corrections`)"
)

_OTHER_MODEL = "(the default ensemble allows for that)"
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_STALE_SHARE, _STALE_RUN, _JUST_RESUMED, _YEAR = 0.25, 5, 10, 250


def caveats(losses: Floats, defects: Defects | None, repaired: bool) -> Iterator[str]:
    """Yield the caveats on a window's raw losses, for a filter that saw them repaired or not."""
    if defects and repaired:
        yield from _idle_days_after_repair(defects)
    elif defects:
        yield from _idle_days_without_repair(defects)
    if defects and len(jumps := defects.jumps):
        day = defects.window.dates[jumps[np.abs(losses[jumps]).argmax()]]
        yield HUGE_MOVE.format(when=f" on {day}")
    elif size := lingering_shock(losses):
        yield f"calm days followed a move of {size:.0f} standard deviations, so VaR may be too high"
    if defects and len(defects.breaks):
        yield from _latest_break(defects, repaired)
    if (ratio := volatility_drop(losses)) and not (defects and _ends_calmer(defects)):
        yield f"daily moves have lately become {ratio:.1f} times smaller, so VaR may be too high"


def _idle_days_without_repair(defects: Defects) -> Iterator[str]:
    losses = defects.window.losses
    zeros = len(losses) - np.count_nonzero(losses)
    if zeros > _STALE_SHARE * len(losses):
        yield f"stale prices: {zeros / len(losses):.0%} of the window's closes are unchanged"
    if zeros >= _STALE_RUN and not losses[-_STALE_RUN:].any():
        yield _still_unchanged(losses)
    if idle := np.count_nonzero(~defects.kept & (defects.kinds != JUMP)):
        yield f"this model counts {idle} days without trading as calm {_OTHER_MODEL}"


def _still_unchanged(losses: Floats) -> str:
    run = len(losses) - len(np.trim_zeros(losses, "b"))
    return (
        f"stale prices: unchanged for the last {run} days, so the next move may be large "
        "(check the source if the market is open)"
    )


def _idle_days_after_repair(defects: Defects) -> Iterator[str]:
    losses, dates, kinds = defects.window.losses, defects.window.dates, defects.kinds
    if (closed := kinds == CLOSED).any():
        # Day 0 was a Thursday.
        weekdays = np.unique((dates[closed].astype(np.int64) + 3) % 7).tolist()
        yield (
            f"the price hardly ever moves on a {' or '.join(_WEEKDAYS[day] for day in weekdays)}, "
            "so VaR is for the other days (load a file without those rows by `ingest --replace`)"
        )
    if (share := np.mean(losses[~closed & (kinds != HALTED)] == 0.0)) > _STALE_SHARE:
        cause = "coarse quotes" if (kinds == ROUNDED).any() else "stale prices"
        yield f"{cause}: {share:.0%} of the window's closes are unchanged"
    trading = kinds[~closed]
    if trading[-1] == HALTED or (trading[-2:] == THIN).all() or not losses[-_STALE_RUN:].any():
        yield _still_unchanged(losses)
    elif (trading[-_JUST_RESUMED - 1 :] == HALTED).any():
        halted = np.trim_zeros(trading == HALTED, "b")
        if (length := len(halted) - len(np.trim_zeros(~halted, "b"))) >= _STALE_RUN:
            day = dates[~closed][len(halted)]
            yield f"trading resumed on {day} after {length} unchanged closes"
    if (kept := np.count_nonzero(defects.kept)) < min(_YEAR, len(kinds) / 2):
        yield f"the window holds only {kept} days of trading (lengthen forecast.window)"


def _ends_calmer(defects: Defects) -> bool:
    return len(defects.breaks) > 0 and defects.regimes[-1][2] < defects.regimes[-2][2]


def _latest_break(defects: Defects, repaired: bool) -> Iterator[str]:
    (_, _, before), (present, _, now) = defects.regimes[-2:]
    change = (
        f"daily moves have been {max(now / before, before / now):,.0f} times "
        f"{'smaller' if now < before else 'larger'} since {defects.window.dates[present.start]}"
    )
    if not repaired:
        yield f"{change}, and this model treats both periods as one {_OTHER_MODEL}"
    elif now < before:
        yield f"{change}, as under a peg, and VaR cannot show the risk that this ends"
    elif (days := np.count_nonzero(defects.kept[present])) < _YEAR:
        yield f"{change}, so VaR rests on only {days} days"
