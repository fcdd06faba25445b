"""Every test of a desk's series, and the list of their exceptions, beside its verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from evtcore.backtests import (
    BACKTESTS,
    REGULATORY_DAYS,
    REGULATORY_TESTS,
    BacktestResult,
    ModelForecasts,
    score_models,
)

from ...data.supplied import DeskSeries
from ...risk.verdicts import Verdict, attribution_of, deciding_result, desk_verdict

_SCORES = ("quantile_loss", "fissler_ziegel")


class ResultRow(NamedTuple):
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
    file: str | None  # if there are several


@dataclass(frozen=True)
class Assessment:
    """Everything about one desk and model."""

    series: Sequence[DeskSeries]
    rows: list[ResultRow]
    exceptions: list[ExceptionDay]
    verdict: Verdict


def _rows(series: DeskSeries, significance: float) -> Iterator[ResultRow]:
    """Yield each P&L's statistical tests, and each rule once, on the P&L with more exceptions."""
    results = {}
    for kind, loss in series.backtested.items():
        own = ModelForecasts(**series.forecasts, period=slice(None))
        forecasts = {
            series.level: {"": own if kind == series.kind_of_pit else own._replace(pit=None)}
        }
        scores = score_models(
            loss, forecasts, benchmark="", simulated=[""], significance=significance
        )
        kept = (*BACKTESTS.names(), *_SCORES)
        results[kind] = {
            each.result.test: each.result for each in scores if each.result.test in kept
        }
    for kind, tests_by_name in results.items():
        for name, result in tests_by_name.items():
            if name in REGULATORY_TESTS and len(results) > 1:
                chosen, result = deciding_result({k: each[name] for k, each in results.items()})
                if kind != chosen:
                    continue
            yield ResultRow(series.desk, series.model, series.level, kind, result)


def _exceptions(series: DeskSeries) -> Iterator[ExceptionDay]:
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
                None if series.origins is None else series.origins[day],
            )


def assess(every: Sequence[DeskSeries], significance: float, untested: list[str]) -> Assessment:
    """Test the series of one desk and model. `untested` names what could change the verdict."""
    rows = [row for series in every for row in _rows(series, significance)]
    kind, results = attribution_of(every)
    rows += [ResultRow(every[0].desk, every[0].model, None, kind, result) for result in results]
    exceptions = [each for series in every for each in _exceptions(series)]
    return Assessment(every, rows, exceptions, desk_verdict(every, untested))
