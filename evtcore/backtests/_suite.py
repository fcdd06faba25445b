"""The registry of backtests, and running all of them on one record."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from .._registry import Registry
from ._counts import HitCounts
from ._record import ForecastRecord
from ._result import (
    SIGNIFICANCE,
    BacktestResult,
    Finding,
    check_significance,
    judged_at,
    left_out,
    undefined,
)

# A test takes a record of at least one day, and whether it may simulate.
BACKTESTS: Registry[Callable[[ForecastRecord, bool], Finding]] = Registry("backtest")
# These look at the last 250 days only, and say for themselves what they did with missing days.
FRTB_TESTS = ("frtb_multiplier", "frtb_desk")
REGULATORY_TESTS = ("traffic_light", "basel_multiplier", *FRTB_TESTS, "ucits_overshootings")
# The registered tests that need nothing but counts.
CountTest = Callable[[HitCounts], Finding]
COUNT_TESTS: dict[str, CountTest] = {}


def count_test(name: str, summary: str, **details: Any) -> Callable[[CountTest], CountTest]:
    """Return a decorator that registers a test of counts, which can also run without a record."""

    def enter(test: CountTest) -> CountTest:
        BACKTESTS.register(name, summary, **details)(lambda record, simulated: test(record._counts))
        COUNT_TESTS[name] = test
        return test

    return enter


def finding_of(name: str, run: Callable[[], Finding], days: int, missing_days: int) -> Finding:
    """Run a test if it has a day to look at, and note the missing days that it leaves out."""
    if not days and not (missing_days and name in FRTB_TESTS):
        return undefined("no day has both a forecast and an outcome")
    return run() if name in REGULATORY_TESTS else left_out(missing_days, run())


def missing_in_window(name: str, counts: HitCounts) -> int | None:
    """Return the missing days in the year that a regulatory test looks at; None for other tests."""
    if name not in REGULATORY_TESTS:
        return None
    return counts.frtb_missing if name in FRTB_TESTS else counts.basel_missing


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


def run_backtests(
    record: ForecastRecord, *, simulated: bool = False, significance: float = SIGNIFICANCE
) -> list[BacktestResult]:
    """Run every registered test, and return one result for each.

    Parameters
    ----------
    record
        One model's forecasts at one level, beside the losses that followed.
    simulated
        Whether to add the finite-sample p-values that need simulation. They are seeded from the
        inputs, so a second call gives the same numbers.
    significance
        A test rejects when its p-value is at most this. It moves no regulatory limit or zone.

    Returns
    -------
    list of BacktestResult
        In the order of `BACKTESTS`. A test that has no answer says why in its `reason`.

    References
    ----------
    Kupiec (1995) and Christoffersen (1998), for coverage and independence. Acerbi and Székely
    (2014) and Du and Escanciano (2017), for Expected Shortfall.

    Examples
    --------
    >>> import numpy as np
    >>> from evtcore.backtests import ForecastRecord, run_backtests
    >>> loss = np.where(np.arange(250) % 25 == 0, 0.03, 0.0)
    >>> results = run_backtests(ForecastRecord(0.99, loss, var=np.full(250, 0.02)))
    >>> [(each.hits, each.verdict) for each in results if each.test == "traffic_light"]
    [(10, 'red')]
    """
    check_significance(significance)
    days, hits, missing_days = record.days, record.hits, record.missing_days
    results = []
    for test in BACKTESTS:
        run = partial(test.function, record, simulated)
        finding = judged_at(significance, finding_of(test.name, run, days, missing_days))
        results.append(as_result(test.name, days, hits, finding))
    return results
