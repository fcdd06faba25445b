"""From a file's series to stored figures, and from those back to whole series for the rules."""

import json
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from evtcore.backtests import REGULATORY_DAYS

from ....config import Desk, RefusalError
from ...base.outcome import Issue, Severity
from ...store import Store
from ...store.desks import Figure, read_figures, read_readings
from ..prices import exchange_sessions
from ..supplied import ACTUAL, HYPOTHETICAL, OUTCOMES, DeskSeries, SuppliedFile, prepare_series

_LOSS, _OTHER, _VAR_DATE = "loss", "column ", "var date"


def figures_of(every: Sequence[DeskSeries]) -> Iterator[tuple[Figure, np.ndarray]]:
    """Yield what one file gives for one desk, with the days on which it only fills a gap.

    Those are the days without a row of their own, and the P&L of a last row that has none yet.
    """
    dates = np.unique(np.concatenate([series.dates for series in every]))
    losses: dict[str, np.ndarray] = {}
    has_row = np.zeros(len(dates), bool)
    for series in every:
        # A pit is left out, since one row cannot show which way round it is.
        columns = {role: each for role, each in series.forecasts.items() if role != "pit"}
        columns |= {_OTHER + heading: each for heading, each in series.others.items()}
        if series.var_dates is not None:
            columns[_VAR_DATE] = (series.var_dates - np.datetime64(0, "D")) / np.timedelta64(1, "D")
        for name, values in columns.items():
            yield Figure(name, series.level, series.dates, values), series.lines == 0
        places = np.searchsorted(dates, series.dates)
        has_row[places] |= series.lines > 0
        for kind, values in series.outcomes.items():
            known = losses.setdefault(kind, np.full(len(dates), np.nan))
            for row in np.flatnonzero(np.abs(known[places] - values) > 0.0)[:1]:
                raise RefusalError(
                    f"{series.place(row)}: {series.heading(kind)} differs from that of the same "
                    "desk and day at another level. Correct one of them."
                )
            known[places] = np.fmax(known[places], values)
    has_row[-1] &= not np.isnan([values[-1] for values in losses.values()]).all()
    for kind, values in losses.items():
        yield Figure(f"{kind} {_LOSS}".strip(), None, dates, values), ~has_row


def describe(series: DeskSeries, file: SuppliedFile) -> str:
    """Return as JSON what a file showed of a series, besides its figures."""
    issues = [each for each in (*file.issues, *series.issues) if each.severity]
    return json.dumps(
        {
            "headings": series.headings,
            "horizon": series.horizon,
            "dated_before": series.dated_before,
            "issues": [(each.code, each.message, each.urgent) for each in issues],
            "untested": file.untested,
        }
    )


class DeskHistory(NamedTuple):
    """A desk's prepared series by level, and each level's figures for the day after its last."""

    series: list[DeskSeries]
    untested: list[str]
    next_day: dict[float, dict[str, float]]

    @property
    def pnl(self) -> str:
        """The kind of P&L that is stored as the desk's losses."""
        kinds = self.series[0].backtested
        return HYPOTHETICAL if HYPOTHETICAL in kinds else next(iter(kinds))


def prepare(every: Sequence[DeskSeries], settings: Desk, end: date | None = None) -> None:
    """Apply the rules of `validate` with a desk's options."""
    signs_known = bool(settings.columns.keys() & set(OUTCOMES))
    prepare_series(every, settings.var_dated, signs_known, end=end, confirmed=settings.confirm)


def read_histories(
    store: Store, settings: Desk, desks: Sequence[str], end: date | None = None
) -> dict[str, DeskHistory]:
    """Return the desks of one table under [desks] as `validate` would see them in one file.

    They are read together, since each should reach the `end`, or else the last day of any.
    """
    until = end or date.max
    readings, stated = read_readings(store, desks, until), {}
    for desk, own in groupby(read_figures(store, desks, until), lambda each: each[0]):
        stated[desk] = list(_series(desk, [figure for _, figure in own], settings))
    untested: dict[str, dict[str, None]] = {desk: {} for desk in stated}
    every = [series for own in stated.values() for series in own]
    for series in every:
        untested[series.desk] |= dict.fromkeys(_recall(series, readings[series.desk, series.level]))
    given = {(each.desk, each.level): (each.dates, dict(each.forecasts)) for each in every}
    if every:
        prepare(every, settings, end)
    return {
        desk: DeskHistory(
            own,
            list(untested[desk]),
            {each.level: _next_day(each, *given[desk, each.level], settings) for each in own},
        )
        for desk, own in stated.items()
        if own
    }


def _series(desk: str, figures: Sequence[Figure], settings: Desk) -> Iterator[DeskSeries]:
    """Yield a series for each level. It has every day of the desk's from the level's first."""
    dates = np.unique(np.concatenate([each.dates for each in figures if each.level is None]))
    if settings.calendar:
        sessions = exchange_sessions(settings.calendar, dates[0], dates[-1])
        dates = np.union1d(dates, sessions[(sessions > dates[0]) & (sessions < dates[-1])])
    dates = np.setdiff1d(dates, np.array(settings.holidays, "datetime64[D]"))
    ignored = {(_OTHER + heading).casefold() for heading in settings.ignore_column}

    def laid_out(level: float | None) -> dict[str, np.ndarray]:
        columns = {}
        for name, _, days, values in (each for each in figures if each.level == level):
            places = np.searchsorted(days, dates).clip(max=len(days) - 1)
            if name.casefold() not in ignored:
                columns[name] = np.where(days[places] == dates, values[places], np.nan)
        return columns

    losses = {name.removesuffix(_LOSS).strip(): each for name, each in laid_out(None).items()}
    if "" in losses and losses.keys() & {ACTUAL, HYPOTHETICAL}:  # as in a file that has both
        unnamed = losses.pop("")
        actual = losses.get(ACTUAL, unnamed)
        losses = {ACTUAL: np.where(np.isnan(actual), unnamed, actual)} | {
            kind: each for kind, each in losses.items() if kind != ACTUAL
        }
    for first in reversed([each for each in figures if each.name == "var"]):
        if first.level and first.level in (settings.level or [first.level]):
            own = laid_out(first.level)
            others = {
                name[len(_OTHER) :]: own.pop(name) for name in [*own] if name.startswith(_OTHER)
            }
            var_dates = own.pop(_VAR_DATE).astype("datetime64[D]") if _VAR_DATE in own else None
            series = DeskSeries(
                desk, "", first.level, dates, losses, own, others=others, var_dates=var_dates
            )
            series.keep(dates >= first.dates[0])
            if len(series.dates):
                yield series


def _recall(series: DeskSeries, readings: Sequence[tuple[date, str]]) -> Iterator[str]:
    """Give a series what the files of its last year showed, and yield what they left untested."""
    start = series.dates[-REGULATORY_DAYS:][0].item()
    for reading in (json.loads(text) for last, text in readings if last >= start):
        series.headings |= reading["headings"]
        series.horizon, series.dated_before = reading["horizon"], reading["dated_before"]
        for code, message, urgent in reading["issues"]:
            severity = Severity.URGENT if urgent else Severity.WARNING
            if (issue := Issue(code, message, series.desk, severity=severity)) not in series.issues:
                series.issues.append(issue)
        yield from reading["untested"]


def _next_day(
    series: DeskSeries, dates: np.ndarray, forecasts: dict[str, np.ndarray], settings: Desk
) -> dict[str, float]:
    """Return the stated forecast that has no outcome yet; none if the files do not reach so far."""
    if not len(series.dates):
        return {}
    row = np.searchsorted(dates, series.dates[-1]) + (settings.var_dated != "as-of")
    return {role: float(each[row]) for role, each in forecasts.items() if row < len(dates)}
