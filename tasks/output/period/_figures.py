"""The tables of a period report, as named rows of unrounded figures in the symbol's unit."""

import datetime
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np

from evtcore.backtests import BacktestResult, ForecastRecord, run_backtests

from ...store.queries.record import Day, LimitDay, Period

AS_REPORTED, RESTATED = "as reported", "restated"
_ROUTINE_STATUSES = ("flagged", "fallback")


class Close(NamedTuple):
    """A day's loss, the VaR that it `tested`, and the forecast for the day after."""

    date: datetime.date
    loss: float | None
    tested: float | None
    var: float | None
    es: float | None

    @property
    def breach(self) -> bool:
        """Whether the loss is known to be above VaR."""
        return self.loss is not None and self.tested is not None and self.loss > self.tested


def closes(days: Sequence[Day], basis: str) -> list[Close]:
    """Pair each loss with the VaR of the close before it, as reported or as restated."""
    if basis == RESTATED:
        days = [
            it._replace(var=it.var_now, es=it.es_now, loss=it.loss_now)
            for it in days
            if it.exists_now
        ]
    tested = [None, *(day.var if day.backtestable else None for day, _ in pairwise(days))]
    return [
        Close(it.date, it.loss, var, it.var, it.es) for it, var in zip(days, tested, strict=False)
    ]


class Range(NamedTuple):
    """The spread of a figure over the `days` that have it. `last` is that of the period's end."""

    figure: str
    basis: str
    days: int
    least: float | None
    mean: float | None
    greatest: float | None
    greatest_on: datetime.date | None
    last: float | None


def spread(figure: str, basis: str, values: Sequence[tuple[datetime.date, float | None]]) -> Range:
    """Return the range of some daily values, which are in the order of their dates."""
    if not (known := {day: value for day, value in values if value is not None}):
        return Range(figure, basis, 0, None, None, None, None, None)
    peak, every = max(known, key=known.__getitem__), known.values()
    return Range(
        figure, basis, len(known), min(every), fmean(every), known[peak], peak, values[-1][1]
    )


class LimitRange(NamedTuple):
    """The use of a limit, as a share of what it allows."""

    limit: str
    horizon: int
    level: float
    basis: str
    first_date: datetime.date
    last_date: datetime.date
    days_checked: int
    days_unchecked: int
    days_exceeded: int
    least: float | None
    mean: float | None
    greatest: float | None


def limit_ranges(days: Sequence[LimitDay]) -> Iterator[LimitRange]:
    """Yield each limit that was in force, apart from today's applied to unreported days."""
    limits: dict[tuple[str, int, float, str], list[LimitDay]] = {}
    for day in days:
        basis = AS_REPORTED if day.reported else "computed afterwards"
        limits.setdefault((day.name, day.horizon, day.level, basis), []).append(day)
    for key, own in limits.items():
        use = spread("use", "", [(day.date, day.used) for day in own])
        counts = use.days, len(own) - use.days, sum((day.used or 0.0) > 1.0 for day in own)
        yield LimitRange(
            *key, own[0].date, own[-1].date, *counts, use.least, use.mean, use.greatest
        )


class Backtest(NamedTuple):
    """Kupiec's exact test over the period, and the supervisors' counts over the year to its end.

    Days with a loss but no VaR are `untested`. At 99% they count towards the zone, as in FRTB.
    """

    basis: str
    days: int
    untested: int
    breaches: int
    expected: float
    p_value: float | None
    verdict: str | None
    year_days: int
    year_breaches: int
    year_untested: int
    zone: str | None
    ucits: str | None


def _results(level: float, days: Sequence[Close]) -> dict[str, BacktestResult]:
    tested = np.array([(it.loss, it.tested) for it in days], dtype=float).reshape(-1, 2)
    missing = np.isnan(tested).any(axis=1)
    loss, var = tested[~missing].T
    return {it.test: it for it in run_backtests(ForecastRecord(level, loss, var, missing=missing))}


def backtest(period: Period, basis: str, history: Sequence[Close]) -> Backtest:
    """Test the losses of the period. `history` also has the year before it."""
    days = [each for each in history if each.loss is not None]
    own = [each for each in days if each.date >= period.start]
    first = next((at for at, each in enumerate(days) if each.tested is not None), len(days))
    kupiec, year = _results(period.level, own)["kupiec"], _results(period.level, days[first:])
    light, frtb = year["traffic_light"], year["frtb_multiplier"]
    untested = sum(each.tested is None for each in days[first:][-250:])
    return Backtest(
        basis,
        kupiec.n,
        len(own) - kupiec.n,
        kupiec.hits,
        kupiec.n * (1.0 - period.level),
        kupiec.finite_sample_p_value,
        kupiec.verdict,
        light.n,
        light.hits,
        untested,
        (untested and frtb.verdict) or light.verdict,
        year["ucits_overshootings"].verdict,
    )


class Nights(NamedTuple):
    """Consecutive closes on which the nightly run was less than complete, with the last reason."""

    first_date: datetime.date
    last_date: datetime.date
    days: int
    state: str
    reason: str | None


def _state(day: Day) -> tuple[str, str | None] | None:
    if day.still_provisional:
        return "provisional", day.still_provisional
    if day.status == "provisional":
        return "completed later", day.caveat
    if day.run_id is None:
        return (
            "not reported",
            "No nightly run reported these figures. They were computed afterwards.",
        )
    if day.caught_up:
        return (
            "reported late",
            "It had no run of its own.",
        )
    if day.status == "ok":
        return None
    return str(day.status), None if day.status in _ROUTINE_STATUSES else day.caveat


def incomplete_nights(days: Sequence[Day]) -> Iterator[Nights]:
    """Yield every spell of closes that were unreported, late, provisional or under a caveat."""
    for key, group in groupby(days, _state):
        if key and (own := list(group)):
            yield Nights(own[0].date, own[-1].date, len(own), key[0], key[1] or own[-1].caveat)
