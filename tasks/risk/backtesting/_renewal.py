"""A worker's job: running the costly tests of one symbol, and building its history of hits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evtcore.backtests import COUNT_TESTS

from ._history import HitHistory
from ._scoring import BacktestJob, score


class Renewed(NamedTuple):
    """Results as columns of `backtests` up to the day number `covered`, or else a traceback."""

    symbol: str
    columns: dict[str, np.ndarray]
    error: str
    history: HitHistory
    covered: int


def renew(job: BacktestJob) -> Renewed:
    """Score a symbol up to its checkpoint, leaving the tests of counts to follow from its history.

    A scope that is `afresh` gets every test, on every day.
    """
    history = HitHistory.of(job)
    if not len(history.dates):
        return Renewed(*score(job), history, 0)
    if job.scope.afresh:
        return Renewed(*score(job), history, int(history.dates[-1]))
    column = history.checkpoint(job.names, job.scope.leaders)
    scope = replace(job.scope, end=job.series.start_dates[column].item())
    symbol, columns, error = score(job._replace(scope=scope))
    costly = np.array([test not in COUNT_TESTS for test in columns["test"]], bool)
    kept = {name: each[costly] for name, each in columns.items()}
    return Renewed(symbol, kept, error, history, int(history.dates[column]))
