"""Noticing when a series' numbers are not what the backtests take them for."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
from scipy.ndimage import binary_opening
from scipy.special import chdtrc, ndtri

from evtcore import Booleans, Floats
from evtcore.backtests import REGULATORY_DAYS, ForecastRecord, frtb_count

from ..tables import naming
from ._days import (
    align,
    check_horizon,
    check_ranges,
    drop_closed_days,
    idle_rows,
    trim,
    weekdays,
    zone_of,
)
from ._headings import THEORETICAL
from ._series import DeskSeries, correlation

_FEWEST_DAYS_TO_JUDGE = 20
_FEWEST_DAYS_FOR_SCALE = 100
_SUSPECT_RATIO = 10.0
# A ten-day VaR is about 3.2 times too large, and a cautious one-day VaR seldom over twice.
_SUSPECT_CAUTION = 2.5
_LONGEST_CLOSURE = 8
_NEAR_HIT = 0.8
_ABSURD_MULTIPLE = 100.0
_MOST_TIES = 0.05


def prepare_series(every: Sequence[DeskSeries], var_dated: str | None, signs_known: bool) -> None:
    """Bring whole histories to trading days, in place, and add their issues. Raises RefusalError.

    `var_dated` is "target" if each row's VaR was made for that day, and "as-of" if it was made at
    that day's close; None takes the first, and warns if the figures say otherwise. What the user or
    the file has stated outright, as with `signs_known`, is not doubted as much.
    """
    for series in every:
        with naming(series.name) if len(every) > 1 else nullcontext():
            drop_closed_days(series)
            check_horizon(series)
            check_ranges(series)
            dating_known = align(series, var_dated)
        trim(series)
        _of_calendar(series)
        _of_placeholders(series)
        for kind, loss in series.backtested.items():
            record = series.record(kind)
            _of_missing_days(series, record)
            _of_figures(series, record, signs_known)
            if not dating_known:
                _of_dating(series, record, loss)
        _of_attribution(series)
    _of_absences(every)


def _of_missing_days(series: DeskSeries, record: ForecastRecord) -> None:
    if record.missing is not None and record.missing_days:
        series.warn(
            "missing_days",
            f"days without an outcome or a VaR: {record.missing_days}, the first on "
            f"{series.place(record.missing.argmax())}; the FRTB rules count them as exceptions, "
            "so remove any that were holidays",
        )


def _of_attribution(series: DeskSeries) -> None:
    if THEORETICAL not in series.outcomes:
        return
    theoretical, kind = series.outcomes[THEORETICAL], series.attributed_kind
    if np.isnan(theoretical).all():
        series.warn("attribution", "the risk-theoretical P&L is empty, so attribution is untested")
        return
    if kind is None:
        message = "P&L attribution needs a hypothetical P&L; give --hypothetical-column"
        series.warn("attribution", message, True)
        return
    if not kind:
        message = f"for P&L attribution, {series.heading(kind)} was taken to be hypothetical"
        series.note("attributed_kind", message)
    # The few days that a year lacks are counted as exceptions; many leave too little to compare.
    recent = ~np.isnan(series.outcomes[kind] + theoretical)[-REGULATORY_DAYS:]
    if recent.sum() < 0.9 * len(recent):
        message = f"P&L attribution has only {recent.sum()} days of the last {len(recent)}"
        series.warn("attribution", message, True)


def _of_calendar(series: DeskSeries) -> None:
    dates = series.dates[-REGULATORY_DAYS:]
    if len(dates) < _FEWEST_DAYS_TO_JUDGE or (series.horizon or 1) > 1:
        return
    absent = np.busday_count(dates[:-1], dates[1:]) - 1
    if absent.max() > _LONGEST_CLOSURE or absent.sum() > 0.1 * len(dates) + 5:
        series.warn(
            "absent_days",
            f"more weekdays have no row than holidays explain: {absent.clip(0).sum()}, of which "
            f"{absent.max()} follow {dates[absent.argmax()]}; add each trading day as a row, "
            "with empty cells if its figures are missing",
            True,
        )
    idle, weekend, var = idle_rows(series), weekdays(series) > 4, series.forecasts["var"]
    for loss in series.backtested.values():
        sizes = [np.abs(loss[days & ~np.isnan(loss)]) for days in (weekend, ~weekend)]
        if min(map(len, sizes)) > 10 and np.median(sizes[0]) < 0.1 * np.median(sizes[1]):
            series.warn(
                "weekend_carry",
                "weekend rows have a small P&L, such as carry, and were counted as trading days; "
                "add it to the next trading day's and remove them",
                True,
            )
        if 2 < idle.sum() < len(idle) / 2:
            count, zone = zone_of(series.level, loss[~idle], var[~idle])
            if zone not in ("green", zone_of(series.level, loss, var)[1]):
                series.warn(
                    "holiday_rows",
                    f"rows with a P&L of zero look like holidays: {idle.sum()}; without them "
                    f"there are {count} exceptions and the zone is {zone}, so remove any that are",
                    True,
                )


def _of_figures(series: DeskSeries, record: ForecastRecord, signs_known: bool) -> None:
    loss, var = record.loss, record.var
    if record.pit is not None:
        differing = ((record.pit > record.level) != (loss > var)) & ~np.isnan(record.pit)
        if differing.any():
            series.warn(
                "pit_disagrees",
                f"pit and VaR disagree about a hit on {differing.sum()} days; check --level",
            )
    if record.days < _FEWEST_DAYS_TO_JUDGE:
        return
    positive = var > 0.0
    if not positive.all():
        series.warn(
            "var_not_positive", f"VaR is zero or negative on {np.count_nonzero(~positive)} days"
        )
    if not (loss > 0.0).any():
        series.warn(
            "no_losses", "no day has a loss; has the outcome lost its sign?", not signs_known
        )
    loss, var = loss[positive], var[positive]
    if len(var) < _FEWEST_DAYS_TO_JUDGE:
        return
    moves = loss / var
    large, typical_var = np.quantile(np.abs(loss), 0.9), np.median(var)
    spread = np.sqrt(np.mean(moves**2)) * ndtri(record.level)
    if large > 0.0 and not 1.0 / _SUSPECT_RATIO < typical_var / large < _SUSPECT_RATIO:
        series.warn(
            "units",
            f"the units look mismatched: VaR is typically {typical_var:.3g}, and a large move "
            f"{large:.3g}; is one in percent or money and the other not?",
            True,
        )
    elif (
        not series.horizon
        and len(var) >= _FEWEST_DAYS_FOR_SCALE
        and 0 < spread * _SUSPECT_CAUTION < 1
    ):
        series.warn(
            "var_too_large",
            f"VaR is far larger than the outcomes suggest, by {1.0 / spread:.1f} times, as if its "
            "horizon were longer than theirs; if it is for one day, say so with a heading such as "
            "VaR 1d",
            True,
        )
    if record.es is not None and record.level >= 0.99:
        ratios = record.es[positive] / var
        if not np.isnan(ratios).all() and (ratio := np.nanmedian(ratios)) < 1.06:
            series.warn(
                "es_level",
                f"ES is typically only {ratio - 1.0:.1%} above VaR, as a 97.5% ES would be; the ES "
                "tests hold only if both have the same level",
            )
    response = (moves[:-1] - moves.mean()) * np.diff(np.log(var))
    if response.sum() < -4.0 * np.sqrt(response @ response):
        series.warn(
            "signs",
            "the signs may be reversed: VaR rises more after gains than after losses, which is "
            "usual only for a short position; check that losses and returns are not mixed up, and "
            "confirm it with --loss-column or --return-column",
            not signs_known,
        )


def _knows_its_own_day(loss: Floats, var: Floats) -> bool:
    """Tell whether VaR responds to its own row's loss, which a forecast cannot know."""
    change, moves = np.diff(np.log(var)), loss / var
    if correlation(np.abs(moves[1:]), change) > max(0.3, 5.0 / np.sqrt(len(loss))):
        return True
    # A historical VaR is one of its window's losses.
    if (np.isclose(loss[1:], var[1:], rtol=1e-6, atol=0.0) & (change > 0.0)).any():
        return True
    # A rise after a large loss is as it should be, so only the days after calm ones are evidence.
    calm, rises, flat = moves[:-1] < _NEAR_HIT, change > 1e-9, np.abs(change) <= 1e-9
    beyond_previous = loss[1:] > var[:-1]
    same_day, next_day = rises & calm & beyond_previous, rises & ~calm & ~beyond_previous
    if flat.mean() > 0.5 and same_day.sum() > next_day.sum():
        return True
    hits: Booleans = calm & (moves[1:] >= 1.0)
    ranks = 1.0 - np.searchsorted(np.sort(change), change[hits]) / len(change)
    return bool(hits.any() and chdtrc(2 * hits.sum(), -2.0 * np.log(ranks).sum()) < 0.002)


def _of_dating(series: DeskSeries, record: ForecastRecord, loss: Floats) -> None:
    positive = record.var > 0.0
    if positive.sum() < _FEWEST_DAYS_TO_JUDGE:
        return
    count, zone = zone_of(series.level, loss[1:], series.forecasts["var"][:-1])
    effect = f"exceptions in the last year: {count}, {zone}"
    if _knows_its_own_day(record.loss[positive], record.var[positive]):
        series.warn(
            "dating",
            "VaR rises on the very day of a large move, so each row seems to hold the forecast for "
            f"the next day; if so give --var-dated as-of ({effect}), and if not --var-dated target",
            True,
        )
    elif zone != "green" and frtb_count(record).zone == "green":
        series.note(
            "dating_assumed",
            "each VaR is taken to be for its own row's day; if it was made at that day's close, "
            f"give --var-dated as-of ({effect})",
        )


def _of_early_end(series: DeskSeries, later: int) -> None:
    blanks = np.full(later, np.nan)
    var = np.append(series.forecasts["var"], blanks)
    zones = {
        zone_of(series.level, np.append(x, blanks), var)[1] for x in series.backtested.values()
    }
    series.warn(
        "early_end",
        f"its rows end on {series.dates[-1]}, before the desk's other rows; days that it lacks: "
        f"{later}; if it was still in use, each is an exception",
        zones != {"green"},
    )


def _of_absences(every: Sequence[DeskSeries]) -> None:
    """Warn of a desk without recent days that most others have, and of a model that ends early."""
    calendars = {series.desk: series.dates for series in every}
    days, counts = np.unique(np.concatenate(list(calendars.values())), return_counts=True)
    usual = days[2 * counts >= len(calendars)]
    for series in every:
        if not len(series.dates):
            continue
        own = np.concatenate([each.dates for each in every if each.desk == series.desk])
        if later := len(np.unique(own[own > series.dates[-1]])):
            _of_early_end(series, later)
        absent = np.setdiff1d(usual[usual > series.dates[-REGULATORY_DAYS:][0]], own)
        if len(absent):
            series.warn(
                "absent_here",
                f"days that other desks have and this one lacks: {len(absent)}, the first "
                f"{absent[0]}; if it traded on them, each is an exception",
                # Desks in different countries differ by a few holidays.
                len(absent) > 0.1 * REGULATORY_DAYS
                or len(absent[absent > own.max()]) > _LONGEST_CLOSURE,
            )


def _absurd(values: Floats) -> Booleans:
    """Return the days on which one figure far beyond the usual size recurs, as 999999999 does."""
    sizes = np.abs(values)
    if not (sizes > 0.0).any():
        return sizes > 0.0
    huge = sizes > _ABSURD_MULTIPLE * np.median(sizes[sizes > 0.0])
    distinct, counts = np.unique(values[huge], return_counts=True)
    nines = [f"{abs(each):.0f}".startswith(("9999", "10000")) for each in distinct]
    return np.isin(values, distinct[(counts > 1) | np.array(nines, dtype=bool)])


def _zero_or_repeated(loss: Floats, moved: Booleans) -> Booleans:
    """Return the days without a fresh P&L, unless it is so coarse that ties come by chance.

    A price may close unchanged, so a zero counts only if another P&L `moved`, or in a run of three.
    """
    zero, repeated = loss == 0.0, np.diff(loss, prepend=np.nan) == 0.0
    in_run = binary_opening(zero, np.ones(3, dtype=bool))
    stale = np.where(zero, moved | in_run, repeated)
    fresh = loss[~zero & ~repeated & ~np.isnan(loss)][-REGULATORY_DAYS:]
    return stale & (len(np.unique(fresh)) > (1.0 - _MOST_TIES) * len(fresh))


def _of_placeholders(series: DeskSeries) -> None:
    """Warn if the zone is green only because such numbers were taken at face value."""
    var = series.forecasts["var"]
    if not len(var):
        return
    moved = np.any([np.abs(each) > 0.0 for each in series.backtested.values()], axis=0)
    # A desk without a position has neither a VaR nor, at least hypothetically, a P&L.
    flat = (var == 0.0) & np.any([each == 0.0 for each in series.backtested.values()], axis=0)
    trading = ~flat & ~idle_rows(series)
    for loss in series.backtested.values():
        suspect = (var == 0.0) | _absurd(var) | _absurd(loss) | _zero_or_repeated(loss, moved)
        suspect &= trading
        suspect[:-REGULATORY_DAYS] = False
        count, zone = zone_of(series.level, np.where(suspect, np.nan, loss), var)
        if zone != "green" and zone_of(series.level, loss, var)[1] == "green":
            series.warn(
                "placeholders",
                f"days with a zero, repeated or absurd figure: {suspect.sum()}, the first on "
                f"{series.place(suspect.argmax())}; as missing days they make {count} exceptions "
                f"and the zone {zone}, so empty each cell that stands for a missing figure, and "
                "remove the rows of holidays",
                True,
            )
