"""Seeded sequences of commands and mishaps, against a plain account of what is owed."""

import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from seeds import seeds

from tailwatch.config import RefusalError
from tailwatch.flows import RunFailedError

WINDOW, START, STEPS = 300, 310, 18
CONFIG = '[alerts]\nwebhook = "${HOOK}"\nkinds = ["breach"]\n[health]\nstale_after_weekdays = 200\n'


class Expectation:
    """A workspace, and what its user is owed. VaR is a sample quantile, which NumPy can check."""

    def __init__(self, workspace, receiver, seed):
        self.workspace, self.receiver, self.random = workspace, receiver, random.Random(seed)
        days = pd.bdate_range(end=pd.Timestamp.now().normalize(), periods=START + 3 * STEPS)
        losses = np.random.default_rng(seed).normal(0, 0.01, (len(days), 2))
        # Larger each time, so that they stay ahead of the quantile that they raise.
        losses[START::4] = np.linspace(0.035, 0.06, len(losses[START::4]))[:, None]
        self.closes = pd.DataFrame(100 * np.exp(-losses.cumsum(axis=0)), days, ["A", "B"])
        self.loaded = {"A": START, "B": START}
        self.examined = dict(self.loaded)
        self.owed, self.allowed, self.outstanding = set(), set(), set()
        self.configure()
        self.deliver("A", "B")
        self.run()

    def configure(self, more=""):
        self.workspace.configure(CONFIG + more, forecast='models = ["historical"]\nlevels = [0.99]')

    def deliver(self, *symbols):
        self.workspace.load(**{name: self.closes[name][: self.loaded[name]] for name in symbols})

    def breaches(self, symbol, first):
        losses = -np.log(self.closes[symbol]).diff()
        return {
            (symbol, str(losses.index[day].date()))
            for day in range(first, self.loaded[symbol])
            if losses.iloc[day] > np.quantile(losses.iloc[day - WINDOW : day], 0.99)
        }

    def received(self):
        return Counter((alert["symbol"], alert["date"]) for alert in self.receiver.received)

    def ingest(self):
        symbol = self.random.choice("AB")
        self.loaded[symbol] += self.random.randint(1, 3)
        self.deliver(symbol)
        self.outstanding.add("new days")

    def correct(self):
        symbol = self.random.choice("AB")
        day = self.closes.index[self.loaded[symbol] - self.random.choice([1, 2, 8, 50])]
        self.closes.loc[day, symbol] *= self.random.choice([0.96, 1.002])
        self.deliver(symbol)
        self.outstanding.add("corrected")

    def backfill(self):
        days = self.closes.index.date[WINDOW : max(self.loaded.values())]
        start, end = sorted(self.random.choices(days, k=2))
        bounds = self.random.choice([{}, {"start": start}, {"end": end}, {"start": days[-1]}])
        self.workspace.backfill(force=self.random.random() < 0.5, **bounds)
        self.outstanding.discard("corrected")  # renewed, or withdrawn as the user asked

    def run(self, accepted=True):
        for symbol, first in self.examined.items():
            self.owed |= self.breaches(symbol, first)
            self.allowed |= self.breaches(symbol, WINDOW + 1)
        self.examined = dict(self.loaded)
        self.receiver.status = 200 if accepted else 403
        try:
            self.workspace.night()
            self.outstanding = set()
        except RunFailedError as error:
            assert not accepted and "403" in str(error)
            self.outstanding = {"undelivered"}
        assert self.outstanding or self.owed <= set(self.received())

    def run_with_failed_delivery(self):
        self.run(accepted=False)

    def refused_run(self):
        self.configure("typo = 1")
        with pytest.raises(RefusalError):
            self.workspace.night()
        self.configure()
        self.outstanding.add("refused")

    def healthy(self):
        return self.workspace.command("status", status=None).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(quick=1, slow=2, soak=5))
def test_every_new_breach_alerts_once_and_healthy_means_nothing_is_outstanding(
    workspace, receiver, seed
):
    expected = Expectation(workspace, receiver, seed)
    rare = ["correct", "backfill", "run", "refused_run", "run_with_failed_delivery"]
    steps = [*rare * 2, *["ingest"] * (STEPS - 2 * len(rare))]
    expected.random.shuffle(steps)
    for number, step in enumerate([*steps, "run"]):
        getattr(expected, step)()
        healthy, so_far = expected.healthy(), steps[: number + 1]
        assert not (healthy and expected.outstanding), (so_far, expected.outstanding)
        assert healthy or expected.outstanding or step == "backfill", so_far
        assert set(expected.received().values()) <= {1}, so_far
    assert len(expected.owed) >= 2 and expected.owed <= set(expected.received()) <= expected.allowed
