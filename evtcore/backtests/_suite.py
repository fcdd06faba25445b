"""The registry of backtests, and running all of them on one record."""

import math
from collections.abc import Callable

from .._registry import Registry
from ._record import ForecastRecord
from ._result import BacktestResult, Finding, undefined

# A test takes a record of at least one day, and whether it may simulate.
BACKTESTS: Registry[Callable[[ForecastRecord, bool], Finding]] = Registry("backtest")


def as_result(test: str, days: int, hits: int, finding: Finding) -> BacktestResult:
    """Name a finding, and let no number out that is not finite."""
    statistic, p_value, finite, verdict, reason, sample = finding
    days, hits = sample or (days, hits)
    statistic = None if statistic is None else float(statistic)
    p_value = None if p_value is None else float(p_value)
    finite = None if finite is None else float(finite)
    if not math.isfinite((statistic or 0.0) + (p_value or 0.0) + (finite or 0.0)):
        reason = "the statistic is not a finite number for these values"
        return BacktestResult(test, days, hits, None, None, None, None, reason)
    return BacktestResult(test, days, hits, statistic, p_value, finite, verdict, reason)


def run_backtests(record: ForecastRecord, *, simulated: bool = False) -> list[BacktestResult]:
    """Run every registered test, and return one result for each.

    `simulated` adds the finite-sample p-values that need simulation. They are seeded from the
    inputs, so a second call gives the same numbers.
    """
    empty = undefined("no day has both a forecast and an outcome")
    days, hits = record.days, record.hits
    return [
        as_result(test.name, days, hits, test.function(record, simulated) if days else empty)
        for test in BACKTESTS
    ]
