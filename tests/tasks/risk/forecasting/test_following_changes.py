"""Work that follows the journal of changes agrees with a check of all history."""

import random
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from tailwatch.tasks.risk.forecasting import OneDayForecasting

FORECAST = """
levels = [0.99]
refit = "{refit}"
models = ["blend", "range_evt"]
headline = "blend"
horizons = [5]
horizon_method = "{method}"
"""
MODELS = """
[models.blend]
members = ["historical", "ewma"]
combine = { method = "learned", lookback = 20 }
[positions]
A = { side = "short" }
"""
FIRST = 520  # long enough that a night reads only the end of it
HORIZONS = (
    "SELECT * EXCLUDE (run_id, definition_id) FROM latest_forecasts",
    "SELECT * EXCLUDE (run_id, definition_id) FROM horizon_outcomes",
    "SELECT * EXCLUDE (run_id) FROM horizon_backtests",
)
# Each summary that the store keeps, and the same from the rows that it summarises.
SUMMARIES = {
    "_fit_spans": """
        SELECT symbol, model, definition_id, count(*), min(as_of), max(as_of), min(revision),
            last(status ORDER BY as_of), last(reason ORDER BY as_of),
            max(as_of) FILTER (status <> 'failed'),
            last(status ORDER BY as_of) FILTER (status <> 'failed'),
            last(reason ORDER BY as_of) FILTER (status <> 'failed')
        FROM fits GROUP BY ALL
    """,
    "_newest_forecasts": (
        "FROM forecasts QUALIFY as_of = max(as_of) OVER (PARTITION BY symbol, model)"
    ),
}


class Events:
    """What can happen to a workspace with two symbols, a short and a portfolio."""

    def __init__(self, workspace, market, seed=0):
        self.workspace, self.random = workspace, random.Random(seed)
        self.method = "simulation" if seed == 1 else "square_root"
        self.refit, self.weight, self.loaded = "monthly", 0.5, {"A": FIRST, "B": FIRST}
        sp500 = market["SP500"]
        own = sp500[: FIRST + 60].copy()
        self.closes = {
            "A": own,
            "B": pd.Series(sp500[900 : FIRST + 960].to_numpy(copy=True), own.index),
        }
        self.spread = np.random.default_rng(seed).uniform(0.002, 0.01, FIRST + 60)
        self.begin(workspace)

    def begin(self, workspace):
        self.workspace = workspace
        self.configure()
        self.deliver("A", "B")
        assert not workspace.night().failures

    def configure(self, portfolio=True):
        mix = f"[portfolios.mix]\nweights = {{ A = {self.weight}, B = 0.5 }}" * portfolio
        forecast = FORECAST.format(refit=self.refit, method=self.method)
        self.workspace.configure(MODELS + mix, forecast=forecast)

    def deliver(self, *symbols):
        files = []
        for name in symbols:
            bars = self.closes[name].to_frame("close").rename_axis("date")
            if name == "A":
                close = bars["close"]
                bars = bars.assign(
                    open=close, high=close * (1 + self.spread), low=close * (1 - self.spread)
                )
            files.append(self.workspace.write(f"{name}.csv", bars[: self.loaded[name]].to_csv()))
        self.workspace.command("ingest", *files)

    def new_days(self):
        for name in (chosen := self.random.choice(["A", "B", "AB", "AB"])):
            self.loaded[name] += self.random.randint(1, 4)
        self.deliver(*chosen)

    def correction(self):
        name = self.random.choice("AB")
        self.closes[name].iloc[self.loaded[name] - self.random.choice([1, 3, 30])] *= 1.001
        self.deliver(name)

    def new_bar(self):
        self.spread[self.loaded["A"] - self.random.choice([1, 12])] *= 2
        self.deliver("A")

    def new_weights(self):
        self.weight = 0.7 - self.weight
        self.configure()

    def new_refit(self):
        self.refit = "weekly" if self.refit == "monthly" else "monthly"
        self.configure()

    def removal(self):
        self.configure(portfolio=False)
        self.workspace.command("remove", "B")
        self.configure()
        self.deliver("B")

    def narrow_backfill(self):
        self.correction()
        start, end = sorted(
            self.random.choices(self.closes["A"].index.date[FIRST - 30 : FIRST], k=2)
        )
        self.workspace.backfill(start=start, end=end, symbols=["A"], models=["historical"])

    def interrupted_night(self):
        self.correction()
        stopped = mock.patch.object(OneDayForecasting, "save", side_effect=KeyboardInterrupt)
        with stopped, pytest.raises(KeyboardInterrupt):
            self.workspace.night()


def forecast_work(result):
    assert not result.failures
    return {
        name: n
        for name, n in result.counts.items()
        if n and ("fits" in name or "forecasts" in name)
    }


def assert_summaries_hold(workspace):
    for table, query in SUMMARIES.items():
        assert workspace.sql(f"FROM {table} ORDER BY ALL") == workspace.sql(
            f"FROM ({query}) ORDER BY ALL"
        )


def assert_equal_to_a_backfill(events, fresh):
    state = events.workspace.state(*HORIZONS)
    events.begin(fresh)
    assert all(state.tables.values()) and state == fresh.state(*HORIZONS)


@pytest.mark.slow
def test_nights_that_follow_changes_equal_one_backfill(workspace, new_workspace, market):
    events = Events(workspace, market)
    # A new definition or a removal starts from scratch, which would hide the others' faults.
    for night in (
        ["new_weights", "narrow_backfill"],
        ["interrupted_night", "new_bar", "new_days"],
    ):
        for event in night:
            getattr(events, event)()
        assert forecast_work(workspace.night())
        assert_summaries_hold(workspace)
    assert_equal_to_a_backfill(events, new_workspace())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, pytest.param(0, marks=pytest.mark.soak)])
def test_a_full_check_never_finds_work_that_the_journal_missed(
    workspace, new_workspace, market, seed
):
    events = Events(workspace, market, seed)
    names = ["new_days"] * 5 + ["correction", "new_bar"] * 2
    names += ["new_weights", "new_refit", "removal", "narrow_backfill", "interrupted_night"]
    events.random.shuffle(names)
    for count, name in enumerate(names, 1):
        getattr(events, name)()
        assert_summaries_hold(workspace)
        if events.random.random() < 0.6 or count == len(names):
            assert forecast_work(workspace.night()), names[:count]
            checked = new_workspace(like=workspace).night(full_check=True)
            assert not forecast_work(checked), names[:count]
    assert_equal_to_a_backfill(events, new_workspace())


def test_a_night_reads_no_old_fit_and_the_full_check_finds_one_that_was_tampered_with(
    workspace, market
):
    closes = market["SP500"][: FIRST + 1]
    workspace.configure(forecast='models = ["historical"]\nheadline = "historical"')
    workspace.load(A=closes[:-1]).night()
    workspace.plant("UPDATE fits SET window_hash = 1 WHERE as_of = ?", closes.index[310].date())
    assert forecast_work(workspace.load(A=closes).night()) == {"fits": 1, "forecasts": 3}

    def is_outdated(*options):
        return (
            "prices changed"
            in workspace.command("status", "--format", "csv", *options, status=None).stdout
        )

    assert not is_outdated() and is_outdated("--full-check")
    assert forecast_work(workspace.night(full_check=True))["fits_replaced"] == 1
    assert not is_outdated("--full-check")
