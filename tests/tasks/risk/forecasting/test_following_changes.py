"""Work that follows the journal of changes agrees with a check of all history."""

import random
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from seeds import seeds

from tailwatch.config import load_settings
from tailwatch.flows import _horizon_stages, _stages
from tailwatch.flows._runtime.pool import worker_pool
from tailwatch.tasks.data import ingest
from tailwatch.tasks.monitoring import health
from tailwatch.tasks.risk import forecasting
from tailwatch.tasks.store import Workspace, open_working
from tailwatch.tasks.store.losses import loss_counts
from tailwatch.tasks.store.models import register_models
from tailwatch.tasks.store.queries.challengers import quarterly_scores
from tailwatch.tasks.store.removal import remove_from_store
from tailwatch.tasks.store.runs import recorded_run
from tailwatch.tasks.tools.demo import shipped_prices

CONFIG = """
[forecast]
window = 250
levels = [0.99]
refit = "{refit}"
models = ["blend", "range_evt"]
headline = "blend"
horizons = [5]
horizon_method = "{method}"
[execution]
workers = 1
[models.blend]
members = ["historical", "ewma"]
combine = {{ method = "learned", lookback = 20 }}
[positions]
A = {{ side = "short" }}
[portfolios.mix]
weights = {{ A = {weight}, B = 0.5 }}
"""
FIRST = 520  # long enough that a night reads only the end of it
STORED = (
    "SELECT * EXCLUDE (run_id, definition_id) FROM forecasts",
    "SELECT * EXCLUDE (run_id, definition_id) FROM fits",
    "SELECT * EXCLUDE (run_id, definition_id) FROM latest_forecasts",
    "SELECT * EXCLUDE (run_id, definition_id) FROM horizon_outcomes",
    "SELECT * EXCLUDE (run_id) FROM horizon_backtests",
)
SPANS = """
    SELECT symbol, model, definition_id, count(*), min(as_of), max(as_of), min(revision),
        last(status ORDER BY as_of), last(reason ORDER BY as_of),
        max(as_of) FILTER (status <> 'failed'),
        last(status ORDER BY as_of) FILTER (status <> 'failed'),
        last(reason ORDER BY as_of) FILTER (status <> 'failed')
    FROM fits GROUP BY ALL
"""
NEWEST = "FROM forecasts QUALIFY as_of = max(as_of) OVER (PARTITION BY symbol, model)"


class Office:
    """A workspace whose stages run without Prefect, and the prices that it may be sent."""

    def __init__(self, root, store, seed):
        self.workspace, self.store, self.random = Workspace.at(root), store, random.Random(seed)
        method = "simulation" if seed == 1 else "square_root"
        self.run_id, self.keys = 1, {"refit": "monthly", "weight": 0.5, "method": method}
        dates, closes = shipped_prices()["SP500"][:2]
        self.dates, self.loaded = dates[: FIRST + 60], {"A": FIRST, "B": FIRST}
        self.closes = {"A": closes[: FIRST + 60].copy(), "B": closes[900 : FIRST + 960].copy()}
        self.spread = np.random.default_rng(seed).uniform(0.002, 0.01, FIRST + 60)
        self.configure()

    def configure(self, **keys):
        self.keys |= keys
        (self.workspace.root / "tailwatch.toml").write_text(CONFIG.format(**self.keys))
        self.settings = load_settings(self.workspace.root)

    def deliver(self, *symbols):
        series = {}
        for name in symbols:
            closes, spread = (
                each[: self.loaded[name]] for each in (self.closes[name], self.spread)
            )
            bars = np.column_stack([closes, closes * (1 + spread), closes * (1 - spread)])
            series[name] = (self.dates[: len(closes)], closes, *([bars] if name == "A" else []))
        self.run_id += 1
        ingest.store_series(self.store, self.settings, self.run_id, series, "feed")

    def new_days(self):
        for name in (chosen := self.random.choice(["A", "B", "AB", "AB"])):
            self.loaded[name] += self.random.randint(1, 4)
        self.deliver(*chosen)

    def correction(self):
        name = self.random.choice("AB")
        self.closes[name][self.loaded[name] - self.random.choice([1, 3, 30])] *= 1.004
        self.deliver(name)

    def new_bar(self):
        self.spread[self.loaded["A"] - self.random.choice([1, 12])] *= 2
        self.deliver("A")

    def new_weights(self):
        self.configure(weight=0.7 - self.keys["weight"])

    def new_refit(self):
        self.configure(refit="weekly" if self.keys["refit"] == "monthly" else "monthly")

    def removal(self):
        self.run_id += 1
        remove_from_store(self.store, self.run_id, ["B"])
        self.deliver("B")

    def narrow_backfill(self):
        start, end = sorted(self.random.choices(self.dates[FIRST - 30 : FIRST].tolist(), k=2))
        self.night(forecasting.Request(("historical",), start, end), ["A"])

    def interrupted_night(self):
        self.derive()
        forecasting.prepare_jobs(self.store, self.settings, self.run_id, self.request, ["A"], 1)

    @property
    def request(self):
        return forecasting.Request(tuple(self.settings.active_models), renew_all_stale=True)

    def derive(self):
        self.run_id += 1
        _stages.derive_positions.__wrapped__(self.workspace, self.settings, self.run_id)
        register_models(self.store, self.settings, self.request.models, self.run_id)

    def night(self, request=None, symbols=()):
        self.derive()
        here = (self.workspace, self.settings, self.run_id)
        with worker_pool(self.settings):
            outcome = _stages.forecast.__wrapped__(*here, request or self.request, symbols)
            extend = _horizon_stages.forecast_horizons.__wrapped__
            outcome.include(extend(*here, request or self.request, symbols))
            outcome.include(_horizon_stages.backtest_horizons.__wrapped__(*here, symbols))
        assert not outcome.failures
        return outcome

    def work(self, full_check):
        """Return each forecast that is planned, with its fingerprint, and each that is stale."""
        symbols = list(loss_counts(self.store))
        survey = forecasting.survey_symbols(
            self.store, self.settings, self.request, symbols, full_check=full_check
        )
        found = set()
        for plan in (
            p for name in symbols for p in forecasting.plan_symbols(self.store, survey, [name])
        ):
            for name, days in plan.wanted.items():
                marks = plan.inputs.fingerprints(self.settings.known_models[name], days)
                dated = zip(plan.series.dates[days].tolist(), marks.tolist(), strict=True)
                found |= {(plan.symbol, name, *each) for each in dated}
            for symbol, id_, days, because in plan.outdated:
                found |= {(symbol, id_, day, because) for day in days.tolist()}
        return found

    def scores(self, keep):
        rows = quarterly_scores(self.store, "blend", "range_evt", ["A", "B", "mix"], keep)
        return pd.DataFrame(rows).sort_values(["record", "quarter"], ignore_index=True)

    def rows(self, query):
        return Counter(map(repr, self.store.rows(query)))


@pytest.fixture
def new_office(tmp_path):
    with ExitStack() as stack:

        def opened(name, seed=0):
            workspace = Workspace.at(tmp_path / name)
            workspace.root.mkdir()
            stack.enter_context(recorded_run(workspace, "run"))
            return Office(workspace.root, stack.enter_context(open_working(workspace)), seed)

        yield opened


@pytest.mark.parametrize("seed", seeds(quick=1, slow=1, soak=0))
def test_the_journal_and_the_fingerprints_always_find_the_same_work(new_office, seed):
    office = new_office("nights", seed)
    office.deliver("A", "B")
    office.night()
    events = ["new_days"] * 5 + ["correction", "new_bar"] * 2
    events += ["new_weights", "new_refit", "removal", "narrow_backfill", "interrupted_night"]
    office.random.shuffle(events)
    for number, event in enumerate(events):
        getattr(office, event)()
        office.derive()
        work, so_far = office.work(full_check=False), events[: number + 1]
        assert work == office.work(full_check=True), so_far
        assert work or event in ("narrow_backfill", "interrupted_night"), so_far
        judged = (office.store, office.settings, loss_counts(office.store))
        assert health.outdated_symbols(*judged) == health.outdated_symbols(*judged, full_check=True)
        assert office.rows("FROM _fit_spans") == office.rows(SPANS), so_far
        assert office.rows("FROM _newest_forecasts") == office.rows(NEWEST), so_far
        if office.random.random() < 0.6:
            office.night()
            office.scores(keep=True)
    office.night()

    fresh = new_office("backfill")
    fresh.closes, fresh.spread, fresh.loaded = office.closes, office.spread, office.loaded
    fresh.configure(**office.keys)
    fresh.deliver("A", "B")
    fresh.night()
    for query in STORED:
        assert office.rows(query) and office.rows(query) == fresh.rows(query), query
    pd.testing.assert_frame_equal(office.scores(keep=False), fresh.scores(keep=False), rtol=1e-12)


def test_a_night_reads_no_old_fit_and_the_full_check_finds_one_that_was_tampered_with(new_office):
    office = new_office("tampered")
    office.deliver("A", "B")
    office.night()
    day = office.dates[300].item()
    office.store.execute("UPDATE fits SET window_hash = 1 WHERE symbol = 'B' AND as_of = ?", [day])
    office.loaded["B"] += 1
    office.deliver("B")
    judged = (office.store, office.settings, {"B": FIRST})
    assert +office.night().counts == {"forecasts": 4, "fits": 4, "horizon_forecasts": 4}
    assert not +office.night().counts and not health.outdated_symbols(*judged)
    assert list(health.outdated_symbols(*judged, full_check=True)) == ["B"]
    _stages.start_afresh.__wrapped__(office.workspace)
    assert office.night().counts["fits_replaced"] == 4
    assert not health.outdated_symbols(*judged, full_check=True)
