"""A window with defects: what a filter is given in its place, and what the analyst is told.

Days without trading and lone huge moves are set aside, and earlier regimes are brought to the
scale of the present one. The filter runs on the rest, and the days set aside then return to the
tail. docs/hard-series.md gives the rules and their accuracy.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._compile import Floats, Integers
from ._defects import (
    CLOSED,
    DECAY,
    HALTED,
    JUMP,
    JUMP_SIZE,
    ROUNDED,
    THIN,
    Kinds,
    survey,
    without_noise,
)
from ._interface import FilterPath
from ._windows import Dates, LossSeries

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_BARS = ("open", "high", "low")
_STALE_SHARE, _STALE_RUN, _JUST_RESUMED, _YEAR = 0.25, 5, 10, 250
# With fewer moves than this the tail would begin among the unchanged days.
_LEAST_MOVING_SHARE, _LATEST_DAYS = 0.25, 100
# A jump's effect on volatility halves in a week. From the third day after it, the effect is at
# most this many times the root mean square of those days, divided by their number.
_AFTERSHOCK_DECAY, _AFTERSHOCK_LIMIT = 0.9, 15.0
_HABITUAL_JUMPS = 0.01
HUGE_MOVE = f"the window holds a move of over {JUMP_SIZE:g} standard deviations"
HUGE_MOVE_CAUSES = "(a crash, split or bad price: mend a wrong price under `corrections`)"
_OTHER_MODEL = "(the default ensemble allows for that)"


def stale_caveats(losses: Floats) -> list[str]:
    """Say if many of the closes, or the last few, are unchanged."""
    zeros, caveats = len(losses) - np.count_nonzero(losses), []
    if zeros > _STALE_SHARE * len(losses):
        caveats.append(
            f"stale prices: {zeros / len(losses):.0%} of the window's closes are unchanged"
        )
    if zeros >= _STALE_RUN and not losses[-_STALE_RUN:].any():
        caveats.append(_still_unchanged(losses))
    return caveats


def _still_unchanged(losses: Floats) -> str:
    run = len(losses) - len(np.trim_zeros(losses, "b"))
    return (
        f"stale prices: unchanged for the last {run} days (check the source if the market is open)"
    )


def _centre_and_scale(values: Floats) -> tuple[float, float]:
    """Return a regime's mean absolute move, taken about its drift if that is larger (a crawl)."""
    centre = float(np.median(values))
    scale = float(np.abs(values - centre).mean())
    if len(values) >= 20 and abs(centre) > scale:
        return centre, max(scale, 0.01 * abs(centre))
    return 0.0, float(np.abs(values).mean())


@dataclass(frozen=True)
class Defects:
    """What `survey` found in a window, before any treatment of weekends."""

    window: LossSeries
    kinds: Kinds
    values: Floats
    sizes: Floats
    breaks: Integers

    @classmethod
    def of(cls, window: LossSeries) -> "Defects | None":
        """Examine a window. Returns None for an ordinary one."""
        any_found, kinds, values, sizes, breaks = survey(
            window.losses, window.dates.astype(np.int64)
        )
        if not any_found:
            return None
        return cls(
            replace(window, losses=without_noise(window.losses)), kinds, values, sizes, breaks
        )

    @cached_property
    def _kept(self) -> np.ndarray:
        return self.kinds <= ROUNDED

    @cached_property
    def _regimes(self) -> list[tuple[slice, float, float]]:
        edges = pairwise([0, *self.breaks.tolist(), len(self.kinds)])
        spans = [slice(*edge) for edge in edges]
        return [(span, *_centre_and_scale(self.values[span][self._kept[span]])) for span in spans]

    @cached_property
    def moving_share(self) -> float:
        """The chance that the price moves on a day when its market is open.

        The latest days decide if they were livelier, since a thin past would then understate VaR.
        """
        present = self.kinds[self.breaks[-1] if len(self.breaks) else 0 :]
        whole, latest = (kinds[kinds <= THIN] != THIN for kinds in (self.kinds, present))
        return max(whole.mean(), latest[-_LATEST_DAYS:].mean(), _LEAST_MOVING_SHARE)

    def repaired(self) -> LossSeries:
        """Return the days that the filter should see, all on the scale of the present regime."""
        values, factors = self.values.copy(), np.ones(len(self.values))
        if len(self.breaks):
            *earlier, (present, centre, scale) = self._regimes
            # A scale from few days may well be too low, which is the costlier mistake.
            scale *= 1.0 + 2.0 / np.count_nonzero(self._kept[present])
            for span, own_centre, own_scale in earlier:
                factors[span] = scale / own_scale
                values[span] = centre + (values[span] - own_centre) * factors[span]
        columns = {
            name: column * factors if name in _BARS else column
            for name, column in self.window.columns.items()
        }
        return replace(self.window, losses=values, columns=columns).take(self._kept)

    def restored(self, path: FilterPath, dates: Dates) -> tuple[FilterPath, Dates]:
        """Return the thin days and the jumps to a filter's residuals, which have these dates."""
        thin, jumps = np.flatnonzero(self.kinds == THIN), np.flatnonzero(self.kinds == JUMP)
        share = self.moving_share
        thin = thin[max(len(thin) - round(len(dates) * (1.0 / share - 1.0)), 0) :]
        sizes = self.sizes[jumps]
        if len(jumps) < _HABITUAL_JUMPS * len(dates):
            # At its own size, one point would decide the shape of the whole tail.
            sizes = JUMP_SIZE * (sizes / JUMP_SIZE) ** 0.1
        extra = np.concatenate([np.zeros(len(thin)), np.copysign(sizes, self.values[jumps])])
        all_dates = np.concatenate([dates, self.window.dates[thin], self.window.dates[jumps]])
        order = np.argsort(all_dates, kind="stable")
        volatility = math.hypot(path.volatility, *map(self._aftershock, jumps.tolist()))
        # Volatility is that of all open days, and the residuals keep their variance.
        residuals = np.concatenate([path.residuals, extra])[order] / math.sqrt(share)
        path = path._replace(residuals=residuals, volatility=volatility * math.sqrt(share))
        return path, all_dates[order]

    def _aftershock(self, jump: int) -> float:
        """Return what a jump adds to volatility: RiskMetrics' response, until later days tell."""
        after = self.values[jump:][self._kept[jump:]]
        effect = math.sqrt(1.0 - DECAY) * abs(self.values[jump]) * _AFTERSHOCK_DECAY ** len(after)
        if np.count_nonzero(after) < 3:
            return effect
        return min(effect, _AFTERSHOCK_LIMIT / len(after) * math.sqrt(np.mean(after * after)))

    def caveats(self, repaired: bool) -> list[str]:
        """Say what a reader of the forecast should know, with or without the repairs."""
        caveats = self._after_repair() if repaired else self._without_repair()
        if len(jumps := np.flatnonzero(self.kinds == JUMP)):
            day = self.window.dates[jumps[np.abs(self.values[jumps]).argmax()]]
            caveats.append(f"{HUGE_MOVE} on {day} {HUGE_MOVE_CAUSES}")
        if len(self.breaks):
            (_, _, before), (present, _, now) = self._regimes[-2:]
            days = np.count_nonzero(self._kept[present])
            since = self.window.dates[present.start]
            change = (
                f"daily moves have been {max(now / before, before / now):,.0f} times "
                f"{'larger' if now > before else 'smaller'} since {since}"
            )
            if not repaired:
                caveats.append(
                    f"{change}, and this model treats both periods as one {_OTHER_MODEL}"
                )
            elif now < before:
                caveats.append(
                    f"{change}, as under a peg, and VaR cannot show the risk that this ends"
                )
            elif days < _YEAR:
                caveats.append(f"{change}, so VaR rests on only {days} days")
        return caveats

    def _without_repair(self) -> list[str]:
        caveats = stale_caveats(self.window.losses)
        if idle := np.count_nonzero((self.kinds > ROUNDED) & (self.kinds != JUMP)):
            caveats.append(f"this model counts {idle} days without trading as calm {_OTHER_MODEL}")
        return caveats

    def _after_repair(self) -> list[str]:
        losses, dates, kinds, caveats = self.window.losses, self.window.dates, self.kinds, []
        if (closed := kinds == CLOSED).any():
            # Day 0 was a Thursday.
            weekdays = np.unique((dates[closed].astype(np.int64) + 3) % 7).tolist()
            names = " or ".join(_WEEKDAYS[weekday] for weekday in weekdays)
            caveats.append(
                f"the price hardly ever moves on a {names}, so VaR is for the other days"
            )
        open_days = losses[~closed & (kinds != HALTED)]
        if (share := np.mean(open_days == 0.0)) > _STALE_SHARE:
            cause = "coarse quotes" if (kinds == ROUNDED).any() else "stale prices"
            caveats.append(f"{cause}: {share:.0%} of the window's closes are unchanged")
        trading = kinds[~closed]
        if trading[-1] == HALTED or (trading[-2:] == THIN).all() or not losses[-_STALE_RUN:].any():
            caveats.append(f"{_still_unchanged(losses)}, so the next move may be large")
        elif len(halted := np.flatnonzero(trading == HALTED)):
            length = (
                halted[-1]
                - np.flatnonzero(np.append(True, trading[: halted[-1]] != HALTED))[-1]
                + 1
            )
            if length >= _STALE_RUN and len(trading) - halted[-1] <= _JUST_RESUMED + 1:
                day = dates[~closed][halted[-1] + 1]
                caveats.append(f"trading resumed on {day} after {length} unchanged closes")
        if (kept := np.count_nonzero(self._kept)) < min(_YEAR, len(kinds) / 2):
            caveats.append(f"the window holds only {kept} days of trading")
        return caveats
