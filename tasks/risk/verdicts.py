"""One verdict, by the regulatory rules, on the forecasts that were supplied for a desk."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from evtcore.backtests import (
    BACKTESTS,
    REGULATORY_DAYS,
    BacktestResult,
    frtb_count,
    pnl_attribution,
)

from ..base.text import level_name
from ..data.supplied import THEORETICAL, ZONES, DeskSeries, zone_level

OUT_OF_DATE = "out_of_date"  # the code of the issue of figures that ended long ago


class Verdict(NamedTuple):
    """How one desk did with one model: "green", "yellow", "red" or "inconclusive".

    `exceptions` are those of the last `days` at `level`, on the P&L that has more, and include
    the `missing` days. `conclusive` is false if the true verdict may be worse. `rule` names
    the rules that gave the colour, or what withheld green.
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
    last_date: date | None
    rule: str

    def fails(self, zone: str) -> bool:
        """Tell whether it is, or may be, as bad as a zone."""
        return self.verdict in ("red", zone) or not self.conclusive


def attribution_of(every: Sequence[DeskSeries]) -> tuple[str, list[BacktestResult]]:
    """Return the kind of P&L that the risk-theoretical one is compared with, and any results."""
    for series in every:
        if (kind := series.attributed_kind) is not None:
            return kind, pnl_attribution(series.outcomes[kind], series.outcomes[THEORETICAL])
    return "", []


def deciding_result(by_kind: Mapping[str, BacktestResult]) -> tuple[str, BacktestResult]:
    """Return the kind of P&L that has more exceptions by a regulatory test, and its result."""
    kind = max(by_kind, key=lambda each: (bool(by_kind[each].verdict), by_kind[each].hits))
    result = by_kind[kind]
    if len(by_kind) == 1 or not result.verdict:
        return kind, result
    counts = " and ".join(f"{each.hits} {name}".strip() for name, each in by_kind.items())
    reasons = filter(None, (result.reason, f"the greater of {counts}"))
    return kind, result._replace(reason="; ".join(reasons))


def desk_verdict(every: Sequence[DeskSeries], untested: Sequence[str] = ()) -> Verdict:
    """Judge the prepared series of one desk and model. `untested` names what could change that."""
    # At each level, the P&L with more exceptions decides (MAR32.5).
    records = {
        series.level: max(
            map(series.record, series.backtested), key=lambda each: frtb_count(each).exceptions
        )
        for series in every
    }
    years = {at: frtb_count(record) for at, record in records.items()}
    level = zone_level(years)
    year = years[level]
    limits = {
        at: BACKTESTS["frtb_desk"].function(record, False).verdict
        for at, record in records.items()
        if at in (0.99, 0.975)
    }
    outcomes = set(limits.values())
    desk = "reject" if "reject" in outcomes else "pass" if outcomes == {"pass"} else None
    attribution = next((r.verdict for r in attribution_of(every)[1] if r.test == "pla"), None)
    zones = {
        "traffic light": year.zone,
        "desk limit": "red" if desk == "reject" else "green",
        "attribution": attribution or "green",
    }
    plural = "" if year.exceptions == 1 else "s"
    reasons = [
        f"{year.exceptions} exception{plural} in {year.days} days at {level_name(level)}"
        + (f", {year.missing} of them for missing figures" if year.missing else "")
    ]
    reasons += [
        f"over the desk limit at {level_name(at)} with {years[at].exceptions}"
        for at, outcome in limits.items()
        if outcome == "reject"
    ]
    if year.zone == "red" and desk == "pass":
        reasons.append("the traffic light is meant for a whole bank, and FRTB's desk limit is met")
    reasons += [f"P&L attribution is {attribution}"] * (attribution not in (None, "green"))
    issues = [issue for series in every for issue in series.issues if issue.severity]
    warnings = [issue for issue in issues if issue.code != OUT_OF_DATE]
    old = len(warnings) < len(issues)
    doubtful = any(issue.urgent for issue in warnings)
    short = any(years[at].days < REGULATORY_DAYS for at in (level, *limits))
    reasons += [f"the rules need {REGULATORY_DAYS} days"] * short
    reasons += ["the data may hide exceptions: see the warnings"] * doubtful
    reasons += ["see the warnings"] * (bool(warnings) and not doubtful)
    reasons += ["the figures are out of date"] * old
    reasons += [f"not tested: {', '.join(untested)}"] * bool(untested)
    zone, conclusive = max(zones.values(), key=ZONES.index), not (doubtful or short or old)
    rule = ", ".join(name for name, own in zones.items() if own == zone)
    if zone == "green":
        grounds = {"doubtful data": doubtful, "too few days": short, "out of date": old}
        rule = next((name for name, holds in grounds.items() if holds), "all rules met")
    [dates] = [series.dates for series in every if series.level == level]
    return Verdict(
        every[0].desk,
        every[0].model,
        "inconclusive" if zone == "green" and not conclusive else zone,
        level,
        *year[:3],
        BACKTESTS["frtb_multiplier"].function(records[level], False).statistic,
        desk,
        attribution,
        conclusive,
        "; ".join(reasons),
        dates[-1].item() if len(dates) else None,
        rule,
    )
