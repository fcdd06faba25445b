"""Testing a desk's series, listing their exceptions, and coming to one verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from evtcore.backtests import (
    REGULATORY_DAYS,
    REGULATORY_TESTS,
    BacktestResult,
    YearCount,
    compare_models,
    frtb_count,
    pnl_attribution,
    run_backtests,
)

from ._columns import percent
from ._doubts import record_of
from ._headings import HYPOTHETICAL, THEORETICAL
from ._series import Doubt, Series

_SCORES = ("quantile_loss", "fissler_ziegel")
_ZONES = ("green", "yellow", "red")


class Row(NamedTuple):
    """A test's result, and what it was run on. `pnl` is the kind of P&L, if the file names it."""

    desk: str
    model: str
    level: float | None
    pnl: str
    result: BacktestResult


class ExceptionDay(NamedTuple):
    """A day with a loss above VaR, or without either. Figures are in the file's unit."""

    desk: str
    model: str
    level: float
    pnl: str
    date: date
    loss: float | None
    var: float | None
    excess: float | None
    loss_over_var: float | None
    cause: str
    in_last_250: bool
    line: int | None


class Verdict(NamedTuple):
    """How one desk did with one model: "green", "yellow", "red" or "inconclusive".

    `exceptions` are those of the last `days` at `level`, on the P&L that has more, and include
    the `missing` days. `conclusive` is false if the true verdict may be worse.
    """

    desk: str
    model: str
    verdict: str
    level: float
    days: int
    exceptions: int
    missing: int
    frtb_multiplier: float | None
    frtb_desk: str | None
    attribution: str | None
    conclusive: bool
    reason: str

    def fails(self, zone: str) -> bool:
        """Tell whether it is, or may be, as bad as a zone."""
        return self.verdict in ("red", zone) or not self.conclusive


@dataclass(frozen=True)
class Assessment:
    """Everything about one desk and model. `years` has the deciding count at each level."""

    series: Sequence[Series]
    years: dict[float, YearCount]
    rows: list[Row]
    exceptions: list[ExceptionDay]
    verdict: Verdict


def _rows(series: Series, significance: float) -> Iterator[Row]:
    """Yield each P&L's statistical tests, and each rule once, on the P&L with more exceptions."""
    results = {}
    for kind in series.backtested:
        record = record_of(series, kind)
        scores = compare_models(
            series.level, record.loss, {"": (record.var, record.es)}, benchmark=""
        )
        tests = run_backtests(record, simulated=True, significance=significance)
        tests += [score for score in scores[""] if score.test in _SCORES]
        results[kind] = {each.test: each for each in tests}
    for kind, tests_by_name in results.items():
        for name, result in tests_by_name.items():
            if name in REGULATORY_TESTS and len(results) > 1:
                rivals = {other: each[name] for other, each in results.items()}
                if kind != max(rivals, key=lambda k: (bool(rivals[k].verdict), rivals[k].hits)):
                    continue
                if result.verdict:
                    counts = " and ".join(f"{each.hits} {k}".strip() for k, each in rivals.items())
                    reasons = filter(None, (result.reason, f"the greater of {counts}"))
                    result = result._replace(reason="; ".join(reasons))
            yield Row(series.desk, series.model, series.level, kind, result)


def _attribution(series: Series) -> list[Row]:
    theoretical = series.outcomes.get(THEORETICAL)
    if theoretical is None:
        return []
    if np.isnan(theoretical).all():
        series.doubts.append(Doubt("the risk-theoretical P&L is empty, so attribution is untested"))
        return []
    kind = next((kind for kind in (HYPOTHETICAL, "") if kind in series.outcomes), None)
    if kind is None:
        series.doubts.append(
            Doubt("P&L attribution needs a hypothetical P&L; give --hypothetical-column", True)
        )
        return []
    if not kind:
        heading = series.plan.outcomes[kind].text
        series.notes.append(f"for P&L attribution, {heading} was taken to be hypothetical")
    results = pnl_attribution(series.outcomes[kind], theoretical)
    # The few days that a year lacks are counted as exceptions; many leave too little to compare.
    recent = ~np.isnan(series.outcomes[kind] + theoretical)[-REGULATORY_DAYS:]
    if recent.sum() < 0.9 * len(recent):
        text = f"P&L attribution has only {recent.sum()} days of the last {len(recent)}"
        series.doubts.append(Doubt(text, True))
    return [Row(series.desk, series.model, None, kind, result) for result in results]


def _exceptions(series: Series) -> Iterator[ExceptionDay]:
    for kind, losses in series.backtested.items():
        limits = series.forecasts["var"]
        for day in np.flatnonzero(~(losses <= limits)).tolist():
            loss, var = (None if np.isnan(x) else float(x) for x in (losses[day], limits[day]))
            lacking = [name for name, value in (("P&L", loss), ("VaR", var)) if value is None]
            yield ExceptionDay(
                series.desk,
                series.model,
                series.level,
                kind,
                series.dates[day].item(),
                loss,
                var,
                None if loss is None or var is None else float(f"{loss - var:.12g}"),
                None if loss is None or var is None or var <= 0.0 else loss / var,
                f"no {' or '.join(lacking)}" if lacking else "loss above VaR",
                day >= len(losses) - REGULATORY_DAYS,
                int(series.lines[day]) or None,
            )


def _verdict(
    every: Sequence[Series], years: dict[float, YearCount], rows: list[Row], untested: list[str]
) -> Verdict:
    level = 0.99 if 0.99 in years else max(years)
    year = years[level]

    def found(test: str) -> dict[float | None, BacktestResult]:
        return {row.level: row.result for row in rows if row.result.test == test}

    multiplier, attribution = found("frtb_multiplier")[level], found("pla").get(None)
    limits = {at: each for at, each in found("frtb_desk").items() if at in (0.99, 0.975)}
    outcomes = {each.verdict for each in limits.values()}
    desk = "reject" if "reject" in outcomes else "pass" if outcomes == {"pass"} else None
    zones = [year.zone, "red" if desk == "reject" else "green"]
    plural = "" if year.exceptions == 1 else "s"
    reasons = [
        f"{year.exceptions} exception{plural} in {year.days} days at {percent(level)}"
        + (f", {year.missing} of them for missing figures" if year.missing else "")
    ]
    reasons += [
        f"over the desk limit at {percent(at)} with {each.hits}"
        for at, each in limits.items()
        if at and each.verdict == "reject"
    ]
    if attribution and attribution.verdict:
        zones.append(attribution.verdict)
        reasons += [f"P&L attribution is {attribution.verdict}"] * (attribution.verdict != "green")
    doubts = [doubt for series in every for doubt in series.doubts]
    doubtful = any(doubt.serious for doubt in doubts)
    short = any(years[at].days < REGULATORY_DAYS for at in (level, *limits) if at)
    reasons += [f"the rules need {REGULATORY_DAYS} days"] * short
    reasons += ["the file may be misread: see the warnings"] * doubtful
    reasons += ["see the warnings"] * (bool(doubts) and not doubtful)
    reasons += [f"not tested: {', '.join(untested)}"] * bool(untested)
    zone, conclusive = max(zones, key=_ZONES.index), not (doubtful or short)
    return Verdict(
        every[0].desk,
        every[0].model,
        "inconclusive" if zone == "green" and not conclusive else zone,
        level,
        *year[:3],
        multiplier.statistic,
        desk,
        attribution and attribution.verdict,
        conclusive,
        "; ".join(reasons),
    )


def assess(every: Sequence[Series], significance: float, untested: list[str]) -> Assessment:
    """Judge the series of one desk and model. `untested` names what could change the verdict."""
    years = {
        series.level: max(
            (frtb_count(record_of(series, kind)) for kind in series.backtested),
            key=lambda year: year.exceptions,
        )
        for series in every
    }
    rows = [row for series in every for row in _rows(series, significance)]
    rows += next(filter(None, map(_attribution, every)), [])
    exceptions = [each for series in every for each in _exceptions(series)]
    return Assessment(every, years, rows, exceptions, _verdict(every, years, rows, untested))
