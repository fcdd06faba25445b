"""Stored forecasts under the FRTB rule that a day without a VaR or a loss is an exception."""

from dataclasses import replace

import pytest

from evtcore.backtests import BACKTESTS
from tailwatch.config import load_settings
from tailwatch.tasks.data.ingest import store_series
from tailwatch.tasks.risk import backtesting, forecasting
from tailwatch.tasks.store import Workspace, open_working
from tailwatch.tasks.store.models import register_models
from tailwatch.tasks.store.runs import recorded_run

CONFIG = """
[forecast]
window = 300
levels = [0.99]
models = ["historical"]
headline = "historical"
[backtest]
benchmark = "historical"
"""


@pytest.fixture
def night(tmp_path):
    """Store closes, forecast some ranges of days, and backtest what is due."""

    def run(closes, ranges=((None, None),), config=""):
        (tmp_path / "tailwatch.toml").write_text(CONFIG + config, encoding="utf-8")
        workspace, settings = Workspace.at(tmp_path), load_settings(tmp_path)
        scope = backtesting.Scope.routine(settings)
        with recorded_run(workspace, "backfill") as this, open_working(workspace) as store:
            series = {"A": (closes.index.to_numpy(), closes.to_numpy())}
            store_series(store, settings, this.run_id, series, "test")
            register_models(store, settings, ("historical",), this.run_id)
            for start, end in ranges:
                request = forecasting.Request(("historical",), start=start, end=end)
                jobs, _ = forecasting.prepare_jobs(store, settings, this.run_id, request, ["A"], 1)
                results = list(map(forecasting.compute, jobs))
                forecasting.save_results(store, settings, this.run_id, results)
            due, save_counts = backtesting.advance_counts(store, settings, this.run_id, ["A"])
            save_counts()
            jobs = backtesting.prepare_backtests(store, settings, due, scope)
            scored = list(map(backtesting.renew, jobs))
            assert not backtesting.save_scores(store, settings, scope, this.run_id, scored).failures
            rows = store.rows("SELECT test, n, hits, verdict, reason, missing FROM backtests")
            hits = store.rows("SELECT target_date FROM outcomes WHERE hit")
        return list(due), {test: rest for test, *rest in rows}, [day for (day,) in hits]

    return run


@pytest.fixture(scope="module")
def closes(sp500_closes):
    return sp500_closes["2003":"2005"]


def in_last_year(hits, closes):
    return sum(day >= closes.index[-250].date() for day in hits)


def test_days_without_a_forecast_fail_the_desk(night, closes):
    days = closes.index.date
    _, rows, hits = night(closes, [(None, days[-101]), (days[-87], None)])
    exceptions = in_last_year(hits, closes) + 13
    reason = "the limit is 12; missing days counted as exceptions: 13"
    assert rows["frtb_desk"] == [250, exceptions, "reject", reason, 13]
    assert rows["kupiec"][1:] == [len(hits), "pass", "missing days left out: 13", 13]


def test_sessions_without_a_price_count_once_the_calendar_is_known(night, closes):
    # The stretch spans Labor Day, which is no session.
    holed = closes.drop(closes["2005-09-02":"2005-09-07"].index)
    holed["2005-10-12"] = 0.0
    _, rows, hits = night(holed)
    assert rows["frtb_desk"][3].endswith("exceptions: 1")
    calendar = '[quality]\ncalendar = "XNYS"'
    due, rows, hits = night(holed, config=calendar)
    assert due == ["A"] and rows["frtb_desk"][:2] == [250, in_last_year(hits, closes) + 4]
    _, rows, hits = night(closes, config=calendar)
    assert rows["frtb_desk"][:4] == [250, in_last_year(hits, closes), "pass", "the limit is 12"]


def test_results_are_renewed_when_a_test_is_revised(night, closes, monkeypatch):
    assert night(closes)[0] == ["A"] and night(closes)[0] == []
    monkeypatch.setitem(BACKTESTS._methods, "kupiec", replace(BACKTESTS["kupiec"], revision=2))
    assert night(closes)[0] == ["A"]
