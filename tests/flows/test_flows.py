import logging

import numpy as np
import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.sorting import ArtifactSort
from processes import wait_for
from scipy import stats
from swapping import replace_everywhere

from evtcore.models import forecast_days
from tailwatch.config import RefusalError
from tailwatch.flows import RunFailedError, nightly

FAST = 'models = ["garch_evt", "historical"]'
SOURCE = '[sources.inbox]\nkind = "files"\npath = "inbox/*.csv"\n'


def test_a_crash_is_a_hit_on_its_own_day_and_raises_var_only_afterwards(workspace, closes):
    crashed = closes.copy()
    crashed[380:] *= 0.85
    workspace.configure(forecast=FAST).load(A=crashed).backfill()
    eve, crash, after = workspace.sql(
        "SELECT target_date, var, hit, loss FROM outcomes WHERE model = 'garch_evt' "
        "AND level = 0.99 AND target_date >= ? ORDER BY target_date LIMIT 3",
        closes.index[379],
    )
    assert crash[0] == closes.index[380].date() and crash[2]
    assert crash[3] == pytest.approx(-np.log(crashed.iloc[380] / crashed.iloc[379]))
    assert crash[1] < 1.2 * eve[1] and after[1] > 1.5 * crash[1]


def test_friday_has_a_forecast_for_monday_that_is_not_backtested(workspace, closes):
    prices = closes[:"2004-07-16"]
    friday = prices.index[-1].date()
    assert friday.isoweekday() == 5
    workspace.load(A=prices).backfill()
    assert workspace.sql("SELECT DISTINCT as_of FROM latest_forecasts") == [(friday,)]
    assert workspace.value("SELECT max(target_date) FROM outcomes") == friday
    query = "SELECT DISTINCT n FROM backtests WHERE model NOT LIKE 'range%'"
    assert workspace.sql(query) == [(len(prices) - 301,)]
    assert (
        workspace.value("SELECT max(n) FROM backtests WHERE model = 'range_evt'")
        == len(prices) - 251
    )


def kupiec_p_value(days, hits, probability):
    ratio = stats.binom.logpmf(hits, days, hits / days) - stats.binom.logpmf(
        hits, days, probability
    )
    return stats.chi2.sf(2 * ratio, 1)


def test_stored_backtests_by_hand(workspace, market):
    workspace.configure(forecast='models = ["garch_normal", "historical"]')
    workspace.load(A=market["SP500"][1700:2700]).backfill()
    where = "WHERE model = 'garch_normal' AND level = 0.99"
    outcomes = workspace.sql(f"SELECT target_date, loss, var FROM outcomes {where} ORDER BY 1")
    dates, loss, var = map(np.array, zip(*outcomes, strict=True))
    hit = loss > var
    assert workspace.sql(f"SELECT n, hits, p_value FROM backtests {where} AND test = 'kupiec'") == [
        (699, hit.sum(), pytest.approx(kupiec_p_value(699, hit.sum(), 0.01)))
    ]
    scored = f"SELECT n, last_date, statistic FROM backtests {where} AND test = 'quantile_loss'"
    scores = (loss - var) * (hit - 0.01)
    [(days, last_date, score)] = workspace.sql(scored)
    assert 699 - 23 <= days < 699 and last_date == dates[days - 1]
    assert score == pytest.approx(scores[:days].mean())
    query = f"SELECT date, hits, failure_rate, kupiec_p_value, zone FROM rolling_backtests {where}"
    counts = np.convolve(hit, np.ones(250, dtype=int), "valid")
    zones = np.select([counts <= 4, counts <= 9], ["green", "yellow"], "red")
    assert len(set(zones)) > 1
    assert workspace.sql(f"{query} ORDER BY 1") == [
        (day, count, count / 250, pytest.approx(kupiec_p_value(250, count, 0.01)), zone)
        for day, count, zone in zip(dates[249:], counts, zones, strict=True)
    ]

    workspace.configure("[backtest]\nrolling_window = 100")
    workspace.backtest()
    assert workspace.sql(scored) == [(699, dates[-1], pytest.approx(scores.mean()))]
    assert [row[1] for row in workspace.sql(f"{query} ORDER BY 1")] == list(
        np.convolve(hit, np.ones(100, dtype=int), "valid")
    )


@pytest.mark.slow
def test_simulated_p_values_are_for_the_headline_and_on_request(workspace, market):
    workspace.load(A=market["SP500"][1900:2600]).backfill()
    query = (
        "SELECT DISTINCT model FROM backtests "
        "WHERE test = 'dynamic_quantile' AND finite_sample_p_value IS NOT NULL"
    )
    assert workspace.sql(query) == [("ensemble",)]
    workspace.backtest(simulated=True)
    assert len(workspace.sql(query)) == workspace.value("SELECT count(*) FROM models")


def test_a_range_and_forecasts_as_first_issued(workspace, closes):
    days = closes.index.date
    workspace.configure(forecast=FAST).load(A=closes).backfill()
    score = "SELECT statistic FROM {} WHERE model = 'garch_evt' AND level = 0.99 AND test = ?"
    issued = workspace.value(score.format("backtests"), "quantile_loss")
    corrected = closes.copy()
    corrected.iloc[250] *= 0.95
    workspace.load(A=corrected).night()
    revised = workspace.sql("FROM backtests ORDER BY ALL")
    assert workspace.value(score.format("backtests"), "quantile_loss") != issued

    workspace.backtest(as_issued=True)
    assert workspace.value(score.format("requested_backtests"), "quantile_loss") == issued
    run = workspace.backtest(start=days[310], end=days[359], models=["historical"])
    assert workspace.sql(
        "SELECT DISTINCT n, first_date, last_date FROM requested_backtests WHERE run_id = ?",
        run.run_id,
    ) == [(50, days[311], days[360])]
    assert workspace.sql("FROM backtests ORDER BY ALL") == revised


@pytest.mark.slow
def test_forecasts_for_a_removed_series_are_not_scored_on_its_successor(workspace, closes):
    workspace.configure(forecast='models = ["historical"]')
    workspace.load(A=closes**0.1).backfill()
    workspace.command("remove", "A")
    workspace.load(A=closes).backfill()
    workspace.backtest(as_issued=True)
    hits = "SELECT level, n, hits FROM {} WHERE test = 'kupiec' ORDER BY level"
    assert workspace.sql(hits.format("requested_backtests")) == workspace.sql(
        hits.format("backtests")
    )


def test_var_per_calendar_day_says_that_it_cannot_be_backtested(workspace, closes):
    workspace.configure(
        '[models.spread]\nweekends = "distribute"\n[models.omit]\nweekends = "omit"',
        forecast='models = ["spread", "omit"]',
    )
    workspace.load(A=closes).backfill()
    assert workspace.value("SELECT count(*) FROM forecasts WHERE model = 'spread'") == 300
    assert workspace.value("SELECT count(*) FROM outcomes WHERE model = 'spread'") == 0
    [(verdict, p_value, reason)] = workspace.sql(
        "SELECT DISTINCT verdict, p_value, reason FROM backtests WHERE model = 'spread'"
    )
    assert (verdict, p_value) == (None, None) and "cannot be backtested" in reason
    assert workspace.sql("SELECT DISTINCT n FROM backtests WHERE model = 'omit'") == [(99,)]


@pytest.mark.slow
def test_too_little_history(workspace, closes):
    with pytest.raises(RefusalError, match="needs 251 prices, and NEW has 40"):
        workspace.load(NEW=closes[:40]).backfill()
    result = workspace.load(A=closes).night()
    said = "too little history: NEW has 40 prices, and ensemble needs 301"
    assert any(note.startswith(said) for note in result.notes)


@pytest.mark.slow
def test_positions_and_portfolios_are_forecast_in_money(workspace, market):
    workspace.configure(
        "[portfolios.book]\nweights = { A = 0.7, B = 0.3 }\n[positions]\n"
        'book = { value = 1e6 }\nA = { side = "short", value = 5e5 }'
    )
    workspace.load(A=market["SP500"][:400], B=market["NASDAQ"][:400]).backfill()
    rows = workspace.sql(
        "SELECT symbol, var, var_money FROM latest_forecasts "
        "WHERE model = 'ensemble' AND level = 0.99 AND var_money IS NOT NULL ORDER BY 1"
    )
    assert [row[0] for row in rows] == ["A:short", "book"]
    assert rows[1][2] == pytest.approx(1e6 * (1 - np.exp(-rows[1][1])))
    assert workspace.value("SELECT count(DISTINCT symbol) FROM backtests") == 4


def test_a_flow_run_has_tasks_a_summary_and_a_clean_log(workspace, closes, caplog, api_url):
    workspace.configure(SOURCE, forecast='models = ["ensemble"]')
    workspace.write("inbox/<b>A|", closes[:-1])
    workspace.night()
    workspace.write("inbox/<b>A|", closes)  # the same path with new contents
    with caplog.at_level(logging.WARNING):
        nightly(workspace.root)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert workspace.value("SELECT max(as_of) FROM forecasts") == closes.index[-1].date()
    with get_client(sync_client=True) as client:
        [artifact] = client.read_artifacts(sort=ArtifactSort.CREATED_DESC, limit=1)
        assert client.read_flow_run(artifact.flow_run_id).state.is_completed()
        this_run = FlowRunFilter(id={"any_": [artifact.flow_run_id]})

        def tasks():
            runs = client.read_task_runs(flow_run_filter=this_run)
            return {run.name for run in runs}

        # The server records task runs a moment after they happen.
        wait_for(lambda: {"fetch inbox", "forecast", "backtest", "publish"} <= tasks())
    assert r"| &lt;b&gt;A\| | ensemble |" in artifact.data


def test_an_error_in_one_symbol_does_not_stop_the_others(workspace, market, monkeypatch):
    def fragile(series, *arguments):
        if len(series) == 349:
            raise ZeroDivisionError("planted")
        return forecast_days(series, *arguments)

    workspace.load(BAD=market["WTI"][:350], GOOD=market["SP500"][:360])
    replace_everywhere(monkeypatch, forecast_days, fragile)
    with pytest.raises(RunFailedError, match="BAD: ZeroDivisionError: planted"):
        workspace.backfill()
    assert workspace.sql("SELECT DISTINCT symbol FROM forecasts") == [("GOOD",)]


@pytest.mark.slow
def test_sixty_nights_equal_one_backfill(new_workspace, market):
    final = {"A": market["SP500"][2100:2500], "B": market["NASDAQ"][2100:2500]}
    replay, once = new_workspace(), new_workspace()
    replay.configure(f"{SOURCE}[backtest]\nrolling_window = 20")
    once.configure("[backtest]\nrolling_window = 20")
    for night in range(341, 401):
        if night in (350, 351, 352, 377):
            continue
        known = final["A"][:night].copy()
        if 360 < night < 385:
            known.iloc[360] *= 1.03
        replay.write("inbox/A", known)
        if not 365 <= night < 370:
            replay.write("inbox/B", final["B"][:night])
        replay.night(report=True)
    once.load(**final).backfill()
    assert replay.state() == once.state()
    assert replay.sql("SELECT DISTINCT symbol, replaced_because FROM replaced_fits") == [
        ("A", "prices changed")
    ]


@pytest.mark.slow
def test_a_dropped_portfolio_leaves_no_current_forecast(workspace, closes):
    workspace.configure("[portfolios.half]\nweights = { A = 0.5 }", forecast=FAST)
    workspace.load(A=closes).night()
    workspace.configure(forecast=FAST)
    workspace.night()
    for table in ("latest_forecasts", "backtests"):
        assert workspace.sql(f"SELECT DISTINCT symbol FROM {table}") == [("A",)]
    assert workspace.sql("SELECT DISTINCT symbol FROM replaced_forecasts") == [("half",)]
    assert not any("half" in note for note in workspace.night().notes)
