"""Stored forecasts under the FRTB rule that a day without a VaR or a loss is an exception."""

import pytest

HISTORICAL = 'levels = [0.99]\nmodels = ["historical"]\nheadline = "historical"'
BENCHMARK = '[backtest]\nbenchmark = "historical"\n'


@pytest.fixture(scope="module")
def closes(sp500_closes):
    return sp500_closes["2003":"2005"]


def results(workspace, table="backtests"):
    columns = "test, n, hits, verdict, reason, missing, missing_in_window"
    return {test: rest for test, *rest in workspace.sql(f"SELECT {columns} FROM {table}")}


def hits_since(workspace, day):
    return workspace.value("SELECT count(*) FROM outcomes WHERE hit AND target_date >= ?", day)


def test_days_without_a_forecast_fail_the_desk(workspace, closes):
    days = closes.index.date
    workspace.configure(BENCHMARK, forecast=HISTORICAL).load(A=closes).backfill(end=days[-101])
    assert results(workspace)["frtb_desk"][4:] == [0, 0]
    workspace.backfill(start=days[-87])
    rows, exceptions = results(workspace), hits_since(workspace, days[-250]) + 13
    reason = "the limit is 12; missing days counted as exceptions: 13"
    assert rows["frtb_desk"] == [250, exceptions, "reject", reason, 13, 13]
    assert rows["traffic_light"][:2] == [250, hits_since(workspace, days[-263])]
    all_hits = hits_since(workspace, days[0])
    assert rows["kupiec"][1:] == [all_hits, "pass", "missing days left out: 13", 13, None]


def test_failed_fits_at_either_end_are_missing_days(workspace, closes):
    days = closes.index.date
    workspace.configure(BENCHMARK, forecast=HISTORICAL).load(A=closes).backfill()
    ends = f"as_of < '{days[302]}' OR as_of >= '{days[-4]}'"
    workspace.plant(f"DELETE FROM forecasts WHERE {ends}")
    workspace.plant(f"UPDATE fits SET status = 'failed' WHERE {ends}; DELETE FROM _progress")
    workspace.backtest()
    rows = results(workspace)
    # The newest fit has no outcome yet, and the first two lie before the last 250 days.
    assert rows["frtb_desk"][4:] == [5, 3]
    assert rows["kupiec"][0] == len(days) - 301 - 5
    workspace.backtest(start=days[0])
    assert results(workspace, "requested_backtests") == rows


def test_sessions_without_a_price_count_once_the_calendar_is_known(workspace, closes):
    # The stretch spans Labor Day, which is no session.
    holed = closes.drop(closes["2005-09-02":"2005-09-07"].index)
    holed["2005-10-12"] = 0.0
    workspace.configure(BENCHMARK, forecast=HISTORICAL).load(A=holed).night()
    assert results(workspace)["frtb_desk"][5] == 1
    workspace.configure(BENCHMARK + '[quality]\ncalendar = "XNYS"', forecast=HISTORICAL).night()
    rows, start = results(workspace), closes.index[-250]
    assert workspace.column("SELECT days FROM data_issues WHERE kind = 'missing_session'") == [3, 1]
    assert rows["frtb_desk"][:2] == [250, hits_since(workspace, start) + 4]
    assert "missing days left out: 4" in rows["christoffersen_independence"][3]
    workspace.load(A=closes).night()
    expected = [250, hits_since(workspace, start), "pass", "the limit is 12", 0, 0]
    assert results(workspace)["frtb_desk"] == expected
