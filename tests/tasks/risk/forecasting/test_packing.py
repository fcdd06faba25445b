import pickle
from dataclasses import asdict

import numpy as np

from evtcore import Forecasts
from tailwatch.tasks.risk.forecasting._jobs import JobResult
from tailwatch.tasks.store.forecasts import Issued


def part(symbol, days, **details):
    random, at = np.random.default_rng(days), np.arange(days)
    status, reasons = (at % 4).astype(np.int8), np.array([None, "why", None][:days], object)
    made = Forecasts(at, *random.random((3, days, 2)), status, reasons, details)
    hashes = random.integers(2**63, 2**64, days, np.uint64)
    return Issued(symbol, "model", days, at.astype("datetime64[D]"), hashes, at, reasons, made)


def test_results_reach_the_writer_in_their_order_and_types():
    sent = [
        part("A", 1, k=np.array([5.0])),
        part("B", 3),
        part("C", 2, k=np.array([np.nan, 7.0])),
        part("D", 1, k=np.array([8])),
        part("E", 1, solver=np.array(["arch"], object)),
    ]
    result = pickle.loads(pickle.dumps(JobResult(sent, progress=0.5)))
    assert result.progress == 0.5
    for before, after in zip(sent, result.issued, strict=True):
        np.testing.assert_equal(after[:-1], before[:-1])
        np.testing.assert_equal(asdict(after.forecasts), asdict(before.forecasts))
    assert [each.forecasts.details["k"].dtype.kind for each in result.issued[2:4]] == ["f", "i"]
    assert pickle.loads(pickle.dumps(JobResult())).issued == []
