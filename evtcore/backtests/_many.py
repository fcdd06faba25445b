"""The coverage tests on thousands of records at once, run once for each distinct question."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._counts import REGULATORY_DAYS, HitCounts
from ._record import ForecastRecord
from ._result import BacktestResult, Finding
from ._suite import COUNT_TESTS, REGULATORY_TESTS, as_result, finding_of, missing_in_window

_WHOLE_RECORD = -1
_FIELDS = (*BacktestResult._fields, "missing_in_window")
_KINDS = (object, np.int64, np.int64, float, float, float, object, object, float)


def run_count_tests(counts: Sequence[HitCounts]) -> dict[str, NDArray[Any]]:
    """Return what `run_backtests` gives for COUNT_TESTS, and their `missing_in_window`.

    Each field of BacktestResult is an array with a row per record and a column per test.
    NaN stands for None among the numbers.
    """
    # Each kind of test is shown only what it looks at, so that most records ask the same.
    totals, years = [HitCounts(*each[:4], 0, 0, 0, 0) for each in counts], []
    for each in counts:
        days = min(each.days, REGULATORY_DAYS)
        missing = min(each.missing_days, REGULATORY_DAYS - days)
        years.append(HitCounts(each.tail_probability, days, 0, missing, *each[4:]))
    others = [name for name in COUNT_TESTS if name not in REGULATORY_TESTS]
    parts = _run(others, totals), _run(REGULATORY_TESTS, years)
    fields = {name: np.hstack([part[name] for part in parts]) for name in _FIELDS}
    whole = {"n": [[each.days] for each in counts], "hits": [[each.hits] for each in counts]}
    for name, column in whole.items():
        fields[name] = np.where(fields[name] == _WHOLE_RECORD, column, fields[name])
    return fields


def _run(tests: Sequence[str], counts: Sequence[HitCounts]) -> dict[str, NDArray[Any]]:
    # In order, records of one length and level follow each other and share their binomial.
    questions = {each: number for number, each in enumerate(sorted(set(counts)))}
    cells = np.array([[_result(name, each) for name in tests] for each in questions], dtype=object)
    asked = [questions[each] for each in counts]
    return {
        name: cells[:, :, index].astype(kind)[asked]
        for index, (name, kind) in enumerate(zip(_FIELDS, _KINDS, strict=True))
    }


def _finding(name: str, counts: HitCounts) -> Finding:
    return finding_of(name, partial(COUNT_TESTS[name], counts), counts.days, counts.missing_days)


def _result(name: str, counts: HitCounts) -> tuple[Any, ...]:
    finding = _finding(name, counts)
    return *as_result(name, _WHOLE_RECORD, _WHOLE_RECORD, finding), missing_in_window(name, counts)


def regulatory_results(record: ForecastRecord) -> list[tuple[BacktestResult, int | None]]:
    """Return the results of REGULATORY_TESTS alone, each with its `missing_in_window`."""
    counts = record._counts
    return [
        (
            as_result(name, counts.days, counts.hits, _finding(name, counts)),
            missing_in_window(name, counts),
        )
        for name in REGULATORY_TESTS
    ]
