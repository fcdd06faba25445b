"""Noticing when a series' numbers are not what the backtests take them for."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from datetime import date, timedelta

import numpy as np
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
from ._headings import ACTUAL, HYPOTHETICAL, THEORETICAL
from ._series import DeskSeries, correlation, rank_correlation, zone_level
from ._worst_case import WorstCase

_FEWEST_DAYS_TO_JUDGE = 20
_FEWEST_DAYS_FOR_SCALE = 100
_SUSPECT_RATIO = 10.0
# A ten-day VaR is about 3.2 times too large, and a cautious one-day VaR seldom over twice.
_SUSPECT_CAUTION = 2.5
_NEAR_HIT = 0.8
_LEAST_CORRELATION = 0.25


def prepare_series(
    every: Sequence[DeskSeries],
    var_dated: str | None,
    signs_known: bool,
    *,
    start: date | None = None,
    end: date | None = None,
    confirmed: Collection[date] = (),
) -> None:
    """Bring whole histories to trading days, in place, and add their issues. Raises RefusalError.

    `var_dated` is "target" if each row's VaR was made for that day, and "as-of" if it was made at
    that day's close; None takes the first, and warns if the figures say otherwise. What the user or
    the file has stated outright, as with `signs_known` and the `confirmed` days, is not doubted.
    Each series should reach `end`, or without one the last day that any of them has.
    """
    dating_known, levels = [], defaultdict(list)
    for series in every:
        with naming(series.name) if len(every) > 1 else nullcontext():
            drop_closed_days(series)
            check_horizon(series)
            check_ranges(series)
            dating_known.append(align(series, var_dated))
        trim(series, start, end)
        levels[series.desk, series.model].append(series.level)
    ends = [series.dates[series.complete][-1] for series in every if series.complete.any()]
    if end:
        ends.append(np.datetime64(min(end, date.today() - timedelta(days=1))))
    for series, is_dated in zip(every, dating_known, strict=True):
        if not (ends and len(series.dates)):
            continue
        _of_calendar(series)
        for kind, loss in series.backtested.items():
            record = series.record(kind)
            _of_missing_days(series, record)
            _of_figures(series, record, signs_known)
            if not is_dated:
                _of_dating(series, record, loss)
        _of_two_pnls(series)
        _of_attribution(series)
        # Last, since any of the above may be the cause of what these find.
        worst = WorstCase(series, series.level == zone_level(levels[series.desk, series.model]))
        worst.check_days(max(ends), np.array(list(confirmed), "datetime64[D]"))
        worst.check_columns()


def _of_two_pnls(series: DeskSeries) -> None:
    """Warn unless actual and hypothetical P&L move together, over the year and in each month."""
    if not {ACTUAL, HYPOTHETICAL} <= series.outcomes.keys():
        return
    pair = np.array([series.outcomes[kind][-REGULATORY_DAYS:] for kind in (ACTUAL, HYPOTHETICAL)])
    pair = pair[:, (np.abs(pair) > 0.0).all(axis=0)]
    if pair.shape[1] < _FEWEST_DAYS_TO_JUDGE:
        return
    together = rank_correlation(*pair)
    months = np.array_split(pair, pair.shape[1] // _FEWEST_DAYS_TO_JUDGE, axis=1)
    lowest = min(rank_correlation(*month) for month in months)
    if together < _LEAST_CORRELATION or lowest < -0.5:
        seen = f"{together:.2f}" if together < _LEAST_CORRELATION else f"{lowest:.2f} in one month"
        series.warn(
            "pnls_apart",
            f"{series.heading(ACTUAL)} and {series.heading(HYPOTHETICAL)} do not move together: "
            f"their rank correlation is {seen}. Check that both have the same sign and dates, or "
            "test each alone with --return-column",
            True,
        )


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
