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
    days, hits = finding.sample or (days, hits)
    numbers = [None if number is None else float(number) for number in finding[:3]]
    if not all(number is None or math.isfinite(number) for number in numbers):
        reason = "the statistic is not a finite number for these values"
        return BacktestResult(test, days, hits, None, None, None, None, reason)
    statistic, p_value, finite_sample = numbers
    return BacktestResult(
        test, days, hits, statistic, p_value, finite_sample, finding.verdict, finding.reason
    )


def run_backtests(record: ForecastRecord, *, simulated: bool = False) -> list[BacktestResult]:
    """Run every registered test, and return one result for each.

    `simulated` adds the finite-sample p-values that need simulation. They are seeded from the
    inputs, so a second call gives the same numbers.
    """
    empty = undefined("no day has both a forecast and an outcome")
    return [
        as_result(
            test.name,
            record.days,
            record.hits,
            test.function(record, simulated) if record.days else empty,
        )
        for test in BACKTESTS
    ]
