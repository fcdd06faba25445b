"""Whether a verdict would survive if its doubtful days and unused columns were at their worst."""

import numpy as np
from scipy.ndimage import binary_opening, median_filter, percentile_filter

from evtcore import Booleans, Floats
from evtcore.backtests import (
    BACKTESTS,
    REGULATORY_DAYS,
    ForecastRecord,
    frtb_count,
    pnl_attribution,
)

from ._days import weekdays
from ._headings import HYPOTHETICAL, THEORETICAL
from ._holidays import unexplained
from ._series import ZONES, Days, DeskSeries, correlation, rank_correlation

_YEAR = slice(-REGULATORY_DAYS, None)
_FEWEST_DAYS = 20
# So many lone flat days a year are taken at their word. To hide a red zone takes at least six.
_ODD_FLAT_DAYS = 5
_ABSURD_MULTIPLE = 100.0
_MOST_TIES = 0.05
_MOST_LISTED = 15
_ABSENT, _FLAT = "with no row", "with no fresh P&L"


class WorstCase:
    """The last year of one series. Unless it `sets_zone`, only its desk limit can be at stake."""

    def __init__(self, series: DeskSeries, sets_zone: bool) -> None:
        self.series, self.sets_zone = series, sets_zone
        self.dates, self.var = series.dates[_YEAR], series.forecasts["var"][_YEAR]
        self._positive_var = np.where(self.var > 0.0, self.var, _usual_size(self.var))
        self.losses = {kind: each[_YEAR] for kind, each in series.backtested.items()}
        self.rank = max(self._standing(loss, self.var)[0] for loss in self.losses.values())

    def _standing(self, loss: Floats, var: Floats) -> tuple[int, int]:
        """Return the place of the zone among ZONES, and the exceptions. NaN is a missing figure."""
        missing = np.isnan(loss + var)
        record = ForecastRecord(self.series.level, loss[~missing], var[~missing], missing=missing)
        year = frtb_count(record)
        rejected = BACKTESTS["frtb_desk"].function(record, False).verdict == "reject"
        zone = "red" if rejected else year.zone if self.sets_zone else "green"
        return ZONES.index(zone), year.exceptions

    def _if_missing(self, loss: Floats, days: Days) -> str | None:
        """Say what the zone would be if these days were missing, unless it would be no worse."""
        dates = np.union1d(self.dates, days)
        figures = np.full((2, len(dates)), np.nan)
        figures[:, np.searchsorted(dates, self.dates)] = loss, self.var
        figures[:, np.isin(dates, days)] = np.nan
        rank, count = self._standing(*figures)
        return f"{count} exceptions and the zone {ZONES[rank]}" if rank > self.rank else None

    def check_days(self, until: np.datetime64, confirmed: Days) -> None:
        """Withhold green if days that are absent, blanked or altered could change the zone."""
        series = self.series
        if len(self.dates) < _FEWEST_DAYS or (series.horizon or 1) > 1:
            return
        counts = np.bincount(weekdays(series)[_YEAR], minlength=7)
        week = counts > counts.max() / 2
        span = np.arange(self.dates[0], max(until, self.dates[-1]) + 1)
        span = span[np.is_busday(span, week if week.sum() >= 5 else "1111100")]
        absent = np.setdiff1d(span, self.dates)
        if len(late := np.setdiff1d(absent[absent > self.dates[-1]], confirmed)):
            message = f"its rows end on {self.dates[-1]}; days that it lacks: {len(late)}"
            series.warn("early_end", f"{message}, to {late[-1]}")
        for kind, loss in self.losses.items():
            stale, lone = self._without_fresh_pnl(loss)
            doubts = {_ABSENT: absent, _FLAT: self.dates[stale], **self._altered(kind)}
            if not any(map(len, doubts.values())):
                continue
            closed = np.union1d(absent, self.dates[stale])
            settled = np.union1d(confirmed, np.setdiff1d(closed, unexplained(closed, span)))
            doubts = {why: np.setdiff1d(days, settled) for why, days in doubts.items()}
            self._warn(loss, doubts, np.intersect1d(doubts[_FLAT], self.dates[lone]))

    def _warn(self, loss: Floats, doubts: dict[str, Days], lone: Days) -> None:
        days = np.unique(np.concatenate(list(doubts.values())))
        odd = lone if len(doubts[_FLAT]) <= _ODD_FLAT_DAYS else lone[:0]
        if effect := self._if_missing(loss, days):
            effect = f"as missing days they make {effect}"
        else:
            # Each exception has to be explained, whatever the zone. A late end has its own warning.
            effect = "they may hide exceptions, though too few to change the zone"
            doubts = {why: own[own <= self.dates[-1]] for why, own in doubts.items()}
            doubts[_FLAT] = days[:0]
            if not len(days := np.unique(np.concatenate(list(doubts.values())))):
                return
        kinds = ", ".join(f"{len(own)} {why}" for why, own in doubts.items() if len(own))
        given = ", ".join(map(str, days)) if len(days) <= _MOST_LISTED else f"{days[0]}..{days[-1]}"
        self.series.warn(
            "doubtful_days",
            f"doubtful days: {kinds}; {effect}. Supply their figures, "
            f'or if they are holidays or right as they stand, give --confirm "{given}"',
            bool(self._if_missing(loss, np.setdiff1d(days, odd))),
        )

    def _without_fresh_pnl(self, loss: Floats) -> tuple[Booleans, Booleans]:
        """Return the days with a zero or repeated P&L, and those that may just be flat days."""
        zero, repeated = loss == 0.0, np.diff(loss, prepend=np.nan) == 0.0
        fresh = loss[~zero & ~repeated & ~np.isnan(loss)]
        # Zeros and ties come by chance if the figures are rounded, or a price moves in large ticks.
        rounded = len(np.unique(fresh)) <= (1.0 - _MOST_TIES) * len(fresh)
        for each in self.losses.values():
            zero &= ~((each == 0.0) & _rounds_to_zero(each))
        # On a flat day the actual P&L may still have fees.
        moved = np.any([np.abs(each) > 0.1 * self.var for each in self.losses.values()], axis=0)
        in_run = binary_opening(zero, np.ones(3, dtype=bool))
        stale = zero | (repeated & (loss != 0.0) & (not rounded))
        # Most models answer a large loss with a higher VaR, which gives a blanked one away.
        rises = np.diff(np.log(self._positive_var), append=-np.inf)
        calm = rises <= max(0.1, np.quantile(rises[:-1], 0.97))
        return stale, zero & calm & ~moved & ~in_run & (self.var > 0.0)

    def _altered(self, kind: str) -> dict[str, Days]:
        """Return the days whose figures may hide an exception, by what is odd about them."""
        loss, var = self.losses[kind], self.var
        filled = self._positive_var
        # A forecast that rises after a shock stays up for days, and so lifts this median with it.
        around = median_filter(filled, 11, mode="mirror")
        jitter = np.quantile(np.abs(np.log(filled / around)), 0.8)
        spike = (filled > around * np.clip(np.exp(6.0 * jitter), 1.2, 1.8)) & (loss > around)
        sizes = np.where(np.abs(loss) > 0.0, np.abs(loss), _usual_size(loss))
        out_of_scale = filled > 25.0 * percentile_filter(sizes, 80, 15, mode="mirror")
        placeholder = _placeholders(var) | _placeholders(loss) | ((var == 0.0) & (loss != 0.0))
        lost = np.any([each > 0.0 for each in self.losses.values()], axis=0)
        odd = {
            "with a VaR far above its neighbours or the P&L": spike | out_of_scale,
            "with what looks like a placeholder": placeholder,
            "with a loss equal to VaR": (loss == var) & (var > 0.0),
            # Fees and new trades can give the actual P&L a windfall, but not the hypothetical.
            "with a large gain beside an actual loss": (kind == HYPOTHETICAL)
            & (-loss > var)
            & lost,
        }
        return {why: self.dates[days & (loss <= var)] for why, days in odd.items()}

    def check_columns(self) -> None:
        """Withhold green for an unused column, unless its contents show that it cannot matter."""
        others = {name: each[_YEAR] for name, each in self.series.others.items()}
        moving = {name: each for name, each in others.items() if _moves_like_pnl(each)}
        doubts = [
            (name, effect)
            for name, values in moving.items()
            if (effect := self._as_pnl(values, [v for n, v in moving.items() if n != name]))
        ]
        if doubts:
            options = " ".join(f'--ignore-column "{name}"' for name, _ in doubts)
            effects = "; ".join(f"{name} was not tested, and {effect}" for name, effect in doubts)
            self.series.warn(
                "unused_column",
                f"{effects}. If it is a P&L, name it with --hypothetical-column, "
                f"--theoretical-column or --return-column; if not, give {options}",
                True,
            )

    def _as_pnl(self, values: Floats, beside: list[Floats]) -> str | None:
        """Say how a column could change the verdict if it were a P&L, with either sign."""
        nearest = max(self.losses.values(), key=lambda loss: abs(correlation(loss, values)))
        # It may be in another unit, and dated a day earlier or later.
        lags = (rank_correlation(np.roll(nearest, lag), values) for lag in (0, 1, -1))
        together, size = max(lags, key=abs), _usual_size(values) / _usual_size(nearest)
        if abs(together) > 0.3 and not 0.1 < size < 10.0:
            usage = nearest / self._positive_var
            if max(abs(correlation(each, values)) for each in (nearest, usage)) > 0.999:
                return None  # the same P&L in another unit, or as a share of VaR
            values, size = values / size, 1.0
        elif size > 10.0:
            return None  # amounts that no VaR of this size could be meant for
        for sign in (np.sign(together),) if abs(together) > 0.3 else (1.0, -1.0):
            rank, count = self._standing(np.nan_to_num(sign * values), self.var)
            if rank > self.rank:
                return f"as a P&L it makes {count} exceptions and the zone {ZONES[rank]}"
        two_sided = min((values > 0.0).mean(), (values < 0.0).mean()) > 0.1
        if size < 0.25 or not two_sided or THEORETICAL in self.series.outcomes:
            return None
        if _adds_up(values, [*self.losses.values(), *beside, self.var]):
            return None
        loss = self.losses.get(HYPOTHETICAL, nearest)
        results = pnl_attribution(loss, np.sign(together) * values)
        zone = next(each.verdict for each in results if each.test == "pla") or "green"
        worse = ZONES.index(zone) > self.rank
        return f"as the risk-theoretical P&L it makes attribution {zone}" if worse else None


def _usual_size(values: Floats) -> float:
    sizes = np.abs(values[np.abs(values) > 0.0])
    return float(np.median(sizes)) if len(sizes) else 1.0


def _rounds_to_zero(loss: Floats) -> bool:
    """Tell whether the other figures leave a gap around zero that is wide enough for the zeros.

    The days that the gap would hold are estimated from the smallest fifth. Without rounding that
    number is exponential with a mean of 1, so it reaches 6 once in 400 times.
    """
    fresh, zeros = loss[np.abs(loss) > 0.0], np.count_nonzero(loss == 0.0)
    if not (len(fresh) and zeros):
        return False
    smallest, fifth = np.quantile(np.abs(fresh), [0.0, 0.2])
    room = 0.2 * len(fresh) * smallest / fifth
    return bool(room >= 6.0 and zeros <= 1.5 * room)


def _placeholders(values: Floats) -> Booleans:
    """Return the days on which one figure far beyond the usual size recurs, as 999999999 does."""
    huge = np.abs(values) > _ABSURD_MULTIPLE * _usual_size(values)
    distinct, counts = np.unique(values[huge], return_counts=True)
    nines = [f"{abs(each):.0f}".startswith(("9999", "10000")) for each in distinct]
    return np.isin(values, distinct[(counts > 1) | np.array(nines, dtype=bool)])


def _moves_like_pnl(values: Floats) -> bool:
    """Tell a column from limits, prices, totals and other VaRs, which last or keep away from 0."""
    known = values[~np.isnan(values)]
    if len(known) < _FEWEST_DAYS:
        return bool(len(known))
    small, large = np.quantile(np.abs(known), [0.1, 0.75])
    one_sided = min((known > 0.0).mean(), (known < 0.0).mean()) < 0.1
    return correlation(known[1:], known[:-1]) < 0.8 and not (one_sided and small > 0.35 * large)


def _adds_up(values: Floats, columns: list[Floats]) -> bool:
    """Tell whether a column is a weighted sum of others, as a part or a difference of P&Ls is."""
    table = np.column_stack([values, *columns])
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < 3 * table.shape[1]:
        return False
    weights = np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    return bool(np.std(table[:, 0] - table[:, 1:] @ weights) < 0.01 * np.std(table[:, 0]))
