"""Noticing when a file's numbers are not what the tests take them for."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc, ndtri

from evtcore import Booleans, Floats
from evtcore.backtests import REGULATORY_DAYS, ForecastRecord, frtb_count

from ._conventions import correlation, kind_of_pit
from ._days import idle_rows, weekdays, zone_of
from ._series import Doubt, Series
from ._stand_ins import of_stand_ins

_FEWEST_DAYS_TO_JUDGE = 20
_FEWEST_DAYS_FOR_SCALE = 100
_SUSPECT_RATIO = 10.0
# A ten-day VaR is about 3.2 times too large, and a cautious one-day VaR seldom over twice.
_SUSPECT_CAUTION = 2.5
_LONGEST_CLOSURE = 8
_NEAR_HIT = 0.8


def record_of(series: Series, kind: str) -> ForecastRecord:
    """Return what the tests are given for one kind of P&L."""
    columns = {"loss": series.outcomes[kind], **series.forecasts}
    if kind != kind_of_pit(series):
        columns.pop("pit", None)
    missing = np.isnan(columns["loss"] + columns["var"])
    known = {name: column[~missing] for name, column in columns.items()}
    return ForecastRecord(series.level, **known, missing=missing)


def add_doubts(series: Series, dating_known: bool, signs_known: bool) -> None:
    """Add the warnings. What the user or the file has stated outright is not doubted as much."""
    found = [*_of_calendar(series), *_of_headings(series), *of_stand_ins(series)]
    for kind, loss in series.backtested.items():
        record = record_of(series, kind)
        if record.missing is not None and record.missing_days:
            first = record.missing.argmax()
            line = series.lines[first]
            place = f"on line {line}" if line else f"on {series.dates[first]}, which has no row"
            found.append(
                Doubt(
                    f"days without an outcome or a VaR: {record.missing_days}, the first {place}; "
                    "the FRTB rules count them as exceptions, so remove any that were holidays"
                )
            )
        found += _of_figures(record, series.horizon, signs_known)
        if not dating_known:
            found += _of_dating(series, record, loss)
    # Two kinds of P&L mostly raise the same doubt, in words that differ by a figure.
    distinct = {doubt.text[:30]: doubt for doubt in sorted(found, key=lambda each: each.serious)}
    series.doubts += distinct.values()


def _of_headings(series: Series) -> Iterator[Doubt]:
    headings = (series.plan.outcomes | series.plan.forecasts).values()
    currencies = sorted({each.currency for each in headings} - {""})
    if len(currencies) > 1:
        yield Doubt(f"the columns are in different currencies: {', '.join(currencies)}", True)
    for each in series.plan.unread:
        yield Doubt(
            f"column {each.column + 1}, {each.text}, was not tested; if it is the {each.kind} P&L, "
            f"head it {each.kind.capitalize()} P&L, and if not remove it",
            True,
        )


def _of_calendar(series: Series) -> Iterator[Doubt]:
    dates = series.dates[-REGULATORY_DAYS:]
    if len(dates) < _FEWEST_DAYS_TO_JUDGE or (series.horizon or 1) > 1:
        return
    absent = np.busday_count(dates[:-1], dates[1:]) - 1
    if absent.max() > _LONGEST_CLOSURE or absent.sum() > 0.1 * len(dates) + 5:
        yield Doubt(
            f"more weekdays have no row than holidays explain: {absent.clip(0).sum()}, of which "
            f"{absent.max()} follow {dates[absent.argmax()]}; add each trading day as a row, "
            "with empty cells if its figures are missing",
            True,
        )
    idle, weekend, var = idle_rows(series), weekdays(series) > 4, series.forecasts["var"]
    for loss in series.backtested.values():
        sizes = [np.abs(loss[days & ~np.isnan(loss)]) for days in (weekend, ~weekend)]
        if min(map(len, sizes)) > 10 and np.median(sizes[0]) < 0.1 * np.median(sizes[1]):
            yield Doubt(
                "weekend rows have a small P&L, such as carry, and were counted as trading days; "
                "add it to the next trading day's and remove them",
                True,
            )
        if 2 < idle.sum() < len(idle) / 2:
            count, zone = zone_of(series.level, loss[~idle], var[~idle])
            if zone not in ("green", zone_of(series.level, loss, var)[1]):
                yield Doubt(
                    f"rows with a P&L of zero look like holidays: {idle.sum()}; without them "
                    f"there are {count} exceptions and the zone is {zone}, so remove any that are",
                    True,
                )


def _of_figures(record: ForecastRecord, horizon: int | None, signs_known: bool) -> Iterator[Doubt]:
    loss, var = record.loss, record.var
    if record.pit is not None:
        differing = ((record.pit > record.level) != (loss > var)) & ~np.isnan(record.pit)
        if differing.any():
            yield Doubt(
                f"pit and VaR disagree about a hit on {differing.sum()} days; check --level"
            )
    if record.days < _FEWEST_DAYS_TO_JUDGE:
        return
    positive = var > 0.0
    if not positive.all():
        yield Doubt(f"VaR is zero or negative on {np.count_nonzero(~positive)} days")
    if not (loss > 0.0).any():
        yield Doubt("no day has a loss; has the outcome lost its sign?", not signs_known)
    loss, var = loss[positive], var[positive]
    if len(var) < _FEWEST_DAYS_TO_JUDGE:
        return
    moves = loss / var
    large, typical_var = np.quantile(np.abs(loss), 0.9), np.median(var)
    spread = np.sqrt(np.mean(moves**2)) * ndtri(record.level)
    if large > 0.0 and not 1.0 / _SUSPECT_RATIO < typical_var / large < _SUSPECT_RATIO:
        yield Doubt(
            f"the units look mismatched: VaR is typically {typical_var:.3g}, and a large move "
            f"{large:.3g}; is one in percent or money and the other not?",
            True,
        )
    elif not horizon and len(var) >= _FEWEST_DAYS_FOR_SCALE and 0 < spread * _SUSPECT_CAUTION < 1:
        yield Doubt(
            f"VaR is far larger than the outcomes suggest, by {1.0 / spread:.1f} times, as if its "
            "horizon were longer than theirs; if it is for one day, say so with a heading such as "
            "VaR 1d",
            True,
        )
    if record.es is not None and record.level >= 0.99:
        ratios = record.es[positive] / var
        if not np.isnan(ratios).all() and (ratio := np.nanmedian(ratios)) < 1.06:
            yield Doubt(
                f"ES is typically only {ratio - 1.0:.1%} above VaR, as a 97.5% ES would be; the ES "
                "tests hold only if both have the same level"
            )
    response = (moves[:-1] - moves.mean()) * np.diff(np.log(var))
    if response.sum() < -4.0 * np.sqrt(response @ response):
        yield Doubt(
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


def _of_dating(series: Series, record: ForecastRecord, loss: Floats) -> Iterator[Doubt]:
    positive = record.var > 0.0
    if positive.sum() < _FEWEST_DAYS_TO_JUDGE:
        return
    count, zone = zone_of(series.level, loss[1:], series.forecasts["var"][:-1])
    effect = f"exceptions in the last year: {count}, {zone}"
    if _knows_its_own_day(record.loss[positive], record.var[positive]):
        yield Doubt(
            "VaR rises on the very day of a large move, so each row seems to hold the forecast for "
            f"the next day; if so give --var-dated as-of ({effect}), and if not --var-dated target",
            True,
        )
    elif zone != "green" and frtb_count(record).zone == "green":
        series.notes.append(
            "each VaR is taken to be for its own row's day; if it was made at that day's close, "
            f"give --var-dated as-of ({effect})"
        )


def _of_early_end(series: Series, later: int) -> Doubt:
    blanks = np.full(later, np.nan)
    var = np.append(series.forecasts["var"], blanks)
    zones = {
        zone_of(series.level, np.append(x, blanks), var)[1] for x in series.backtested.values()
    }
    return Doubt(
        f"its rows end on {series.dates[-1]}, before the desk's other rows; days that it lacks: "
        f"{later}; if it was still in use, each is an exception",
        zones != {"green"},
    )


def add_absences(every: Sequence[Series]) -> None:
    """Warn of a desk without recent days that most others have, and of a model that ends early."""
    calendars = {series.desk: series.dates for series in every}
    days, counts = np.unique(np.concatenate(list(calendars.values())), return_counts=True)
    usual = days[2 * counts >= len(calendars)]
    for series in every:
        if not len(series.dates):
            continue
        own = np.concatenate([each.dates for each in every if each.desk == series.desk])
        if later := len(np.unique(own[own > series.dates[-1]])):
            series.doubts.append(_of_early_end(series, later))
        absent = np.setdiff1d(usual[usual > series.dates[-REGULATORY_DAYS:][0]], own)
        if len(absent):
            series.doubts.append(
                Doubt(
                    f"days that other desks have and this one lacks: {len(absent)}, the first "
                    f"{absent[0]}; if it traded on them, each is an exception",
                    # Desks in different countries differ by a few holidays.
                    len(absent) > 0.1 * REGULATORY_DAYS
                    or len(absent[absent > own.max()]) > _LONGEST_CLOSURE,
                )
            )
