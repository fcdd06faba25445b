import json
import re
import shutil
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

from tailwatch.config import load_settings
from tailwatch.flows._stages import start_afresh
from tailwatch.tasks.data.books.update import refresh_books
from tailwatch.tasks.data.ingest import refresh_derived, store_series
from tailwatch.tasks.monitoring import alerts, health
from tailwatch.tasks.output.report import write_report
from tailwatch.tasks.risk import backtesting, forecasting
from tailwatch.tasks.risk.books.analysis import analyse_books
from tailwatch.tasks.store import Workspace, open_published, open_working
from tailwatch.tasks.store.alerts import advance_marks
from tailwatch.tasks.store.losses import loss_counts
from tailwatch.tasks.store.models import register_models
from tailwatch.tasks.store.rolling import set_rolling_window
from tailwatch.tasks.store.runs import recorded_run

HOSTILE_SYMBOL = "../</script><img src=x onerror=document.title='run'> & #{{script}}\"é"
HOSTILE_MODEL = "<b onclick=1>__proto__</b><!--"
CONFIG = f"""
[forecast]
window = 300
headline = "blend"
models = ["blend", "historical"]

[models.blend]
members = ["historical", "{HOSTILE_MODEL}"]

[models."{HOSTILE_MODEL}"]
filter = "none"
estimator = "pwmu"

[positions.CRASH]
value = 2000000
"""


def ending(closes, weekdays_ago=0):
    last = np.busday_offset(date.today(), -weekdays_ago, roll="backward")
    return np.busday_offset(last, np.arange(1 - len(closes), 1)), closes


class Desk:
    def __init__(self, root):
        self.workspace = Workspace.at(root)
        self.settings = load_settings(root)

    def load(self, series):
        with recorded_run(self.workspace, "ingest") as run, open_working(self.workspace) as store:
            store_series(store, self.settings, run.run_id, series, "test")

    def forecast(self):
        """Do what the backfill flow does, without Prefect."""
        settings, scope = self.settings, backtesting.Scope.routine(self.settings)
        request = forecasting.Request(tuple(settings.active_models))
        with recorded_run(self.workspace, "backfill") as run, open_working(self.workspace) as store:
            refresh_derived(store, settings, run.run_id)
            refresh_books(store, settings, run.run_id, self.workspace.root)
            symbols = [symbol for symbol, count in loss_counts(store).items() if count]
            register_models(store, settings, request.models, run.run_id)
            advance_marks(store, [], run.run_id)
            set_rolling_window(store, settings.backtest.rolling_window)
            jobs, _ = forecasting.prepare_jobs(store, settings, run.run_id, request, symbols, 1)
            results = list(map(forecasting.compute, jobs))
            assert not forecasting.save_results(store, settings, run.run_id, results).failures
            tests = backtesting.prepare_backtests(store, settings, symbols, scope)
            scored = list(map(backtesting.renew, tests))
            assert not backtesting.save_scores(store, settings, scope, run.run_id, scored).failures
            analyse_books(store, settings)

    def judge_night(self):
        """Do what a nightly run does after the backtests, and return the outcome."""
        with recorded_run(self.workspace, "run") as run, open_working(self.workspace) as store:
            judged, outcome = health.judge_night(store, self.settings)
            outcome.include(alerts.raise_market_alerts(store, self.settings, run.run_id, judged))
        return outcome

    def night(self, weekdays_ago=0, **closes):
        self.load({name: ending(each, weekdays_ago) for name, each in closes.items()})
        self.forecast()
        return self.judge_night()

    def health(self):
        with open_published(self.workspace) as store:
            return health.judge(store, self.workspace, self.settings)

    def execute(self, statement, *parameters):
        with recorded_run(self.workspace, "ingest"), open_working(self.workspace) as store:
            store.execute(statement, parameters)

    def plant(self, statement):
        """Alter rows behind the journal's back, and have the next step look at all of them."""
        with recorded_run(self.workspace, "ingest"):
            with open_working(self.workspace) as store:
                store.execute(statement)
            start_afresh.__wrapped__(self.workspace)

    def report(self):
        """Return the data blocks of a single-file report."""
        text = write_report(self.workspace, self.settings).read_text(encoding="utf-8")
        found = re.findall(r'<script type="application/json" id="(\w+)">(.*?)</script>', text)
        return {name: json.loads(block) for name, block in found}

    def configure(self, text):
        (self.workspace.root / "tailwatch.toml").write_text(text, encoding="utf-8")
        self.settings = load_settings(self.workspace.root)

    def hold(self, **dated):
        """Write holdings.csv from lists of (weekdays ago, value), by symbol."""
        lines = [
            f"{ending([0], ago)[0][0]},{symbol},{value}\n"
            for symbol, values in dated.items()
            for ago, value in values
        ]
        (self.workspace.root / "holdings.csv").write_text("date,symbol,value\n" + "".join(lines))

    def rows(self, query, *parameters):
        with open_published(self.workspace) as store:
            return store.rows(query, parameters)


@pytest.fixture(scope="session")
def names():
    return SimpleNamespace(symbol=HOSTILE_SYMBOL, model=HOSTILE_MODEL)


@pytest.fixture(scope="session")
def forecast_root(tmp_path_factory, sp500_closes):
    """Real closes, moved to end today: a crash, a calm series, and every kind of trouble."""
    root = tmp_path_factory.mktemp("report")
    (root / "tailwatch.toml").write_text(CONFIG, encoding="utf-8")
    closes = sp500_closes.to_numpy()
    crash = np.append(closes[1700:2450], 0.85 * closes[2449])
    spiked = closes[1000:1400].copy()
    spiked[-10] /= 100
    desk = Desk(root)
    desk.load(
        {
            "CRASH": ending(crash),
            HOSTILE_SYMBOL: ending(closes[3000:3700]),
            "OLD": ending(crash[-400:], weekdays_ago=30),
            "SPIKE": ending(spiked),
            "SHORT": ending(closes[:40]),
            "ONE": ending(closes[:1]),
            "BEHIND": ending(closes[:350], weekdays_ago=1),
        }
    )
    desk.forecast()
    desk.load({"BEHIND": ending(closes[:351])})
    return root


@pytest.fixture
def desk(forecast_root, tmp_path):
    return Desk(shutil.copytree(forecast_root, tmp_path / "risk #desk"))


@pytest.fixture
def new_desk(tmp_path):
    def build(config):
        (tmp_path / "tailwatch.toml").write_text(config, encoding="utf-8")
        return Desk(tmp_path)

    return build
