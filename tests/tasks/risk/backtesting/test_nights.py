"""Backtests kept night by night hold what a scoring of the whole history gives."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from seeds import seeds

from evtcore import Registry
from evtcore.backtests import BACKTESTS, COUNT_TESTS, Finding
from tailwatch.tasks.store import open_published
from tailwatch.tasks.store.queries.forecasts import verdicts

# A VaR per calendar day cannot be backtested.
MODELS = """
[models.spread]
filter = { volatility = "ewma", mean = "zero" }
weekends = "distribute"
[backtest]
benchmark = "historical"
"""
# Every window is counted anew from the forecasts.
PLAIN_ROLLING = """
    SELECT symbol, model, level, target_date, sum(hit::INTEGER) OVER last FROM outcomes
    WINDOW last AS (PARTITION BY symbol, model, level ORDER BY as_of ROWS {} PRECEDING)
    QUALIFY count(*) OVER last = {} ORDER BY ALL
"""
# The `as_of` of the last day that the full backtests should cover.
CHECKPOINT = """
    SELECT max(day) FROM (
        SELECT previous_date AS day FROM losses
        WHERE date < (SELECT date_trunc('month', max(date)) FROM losses)
        UNION ALL SELECT as_of FROM outcomes WHERE hit AND level = 0.99 AND model = ?
        UNION ALL SELECT as_of FROM outcomes
        QUALIFY row_number() OVER (PARTITION BY model, level ORDER BY as_of) <= 100
    )
"""


def configure(workspace, window=20, headline="historical", more=""):
    forecast = f'levels = [0.9, 0.99]\nmodels = ["historical", "ewma", "spread"]\n{more}'
    return workspace.configure(
        f"{MODELS}rolling_window = {window}", forecast=f'{forecast}\nheadline = "{headline}"'
    )


@pytest.fixture(scope="module")
def closes(sp500_closes):
    """In March and April 2005 the headline's only hit at 99% is on 15 April."""
    return sp500_closes["2003-05":]


@pytest.fixture(scope="module")
def in_march(new_workspace, closes):
    workspace = configure(new_workspace()).load(A=closes[:"2005-03-07"])
    assert reruns(workspace.night()) == 1
    return workspace


@pytest.fixture
def workspace(new_workspace, in_march):
    return new_workspace(like=in_march)


def reruns(result):
    assert all(cause.startswith("bad price") for cause in result.failures.values())
    return result.counts.get("symbols_given_every_test", 0)


def rows(workspace, source="backtests"):
    return workspace.sql(f"SELECT * EXCLUDE (run_id) FROM {source} ORDER BY ALL")


def last_dates(workspace):
    query = "SELECT max(last_date) FROM backtests WHERE test = ?"
    return tuple(str(workspace.value(query, test)) for test in ("kupiec", "haas_mixed"))


def check_rolling(workspace):
    window = workspace.value("SELECT max(n) FROM rolling_backtests")
    stored = "SELECT symbol, model, level, date, hits FROM rolling_backtests ORDER BY ALL"
    assert workspace.sql(stored) == workspace.sql(PLAIN_ROLLING.format(window - 1, window))


def check_against_requests(workspace):
    """A request scores the stored forecasts with every test, and keeps nothing between nights."""
    checkpoint, expected = workspace.value(CHECKPOINT, workspace.settings.headline), []
    for end, coverage in ((date(2100, 1, 1), True), (checkpoint, False)):
        run = workspace.backtest(end=end).run_id
        found = rows(workspace, f"requested_backtests WHERE run_id = {run}")
        expected += [row for row in found if (row[3] in COUNT_TESTS) == coverage]
    assert rows(workspace) == sorted(expected, key=lambda row: row[:4])
    check_rolling(workspace)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(quick=1, slow=0, soak=4, first=1))
def test_a_replay_of_nights_equals_a_full_scoring_and_one_backfill(
    new_workspace, sp500_closes, seed
):
    generator, window, rerun = np.random.default_rng(seed), 20, []
    workspace, final = configure(new_workspace()), sp500_closes[400 * seed :][:700].copy()
    ends = 560 + generator.integers(1, 6, 8 if seed == 1 else 24).cumsum()
    for end, event in zip(ends, generator.permutation(len(ends)) % 8, strict=True):
        back = int(generator.geometric(0.2))
        if event in (1, 2):
            final.iloc[end - 1 - back * (1 if event == 1 else 7)] *= generator.choice([0.97, 1.002])
        if event == 3:
            final.iloc[end - 1 - back] = 0.0  # a trading day that is missing
        if event == 4:
            configure(workspace, window := int(generator.integers(21, 200)))
        workspace.load(A=final[:end])
        if event == 5 and rerun:  # the view is right even if the night is skipped
            check_rolling(workspace)
            continue
        rerun.append(reruns(workspace.night()))
        check_rolling(workspace)
        if seed > 1:
            check_against_requests(workspace)
    workspace.night()
    assert any(rerun[1:]) and not all(rerun)
    once = configure(new_workspace(), window).load(A=final[:end])
    once.backfill()
    assert workspace.state() == once.state()
    check_against_requests(workspace)


def test_full_backtests_wait_for_a_breach_or_the_end_of_a_month(workspace, closes):
    assert last_dates(workspace) == ("2005-03-07", "2005-02-28")
    for day, rerun, covered in (
        ("2005-03-31", 0, "2005-02-28"),  # nothing shows yet that the month is over
        ("2005-04-01", 1, "2005-03-31"),
        ("2005-04-18", 1, "2005-04-15"),
    ):
        assert reruns(workspace.load(A=closes[:day]).backfill()) == rerun
        assert last_dates(workspace) == (day, covered)


@pytest.mark.slow
def test_a_correction_reruns_the_full_backtests_only_if_they_cover_it(workspace, closes):
    corrected = closes[:"2005-03-07"].copy()
    for day, rerun in (("2005-03-01", 0), ("2005-02-28", 1)):
        corrected[day] *= 1.0005
        assert reruns(workspace.load(A=corrected).night()) == rerun


@pytest.mark.slow
def test_a_backtest_on_request_reaches_the_newest_day_and_is_not_taken_back(workspace, closes):
    assert [reruns(workspace.backtest()) for _ in range(2)] == [1, 0]
    assert reruns(workspace.load(A=closes[:"2005-03-08"]).night()) == 0
    assert last_dates(workspace) == ("2005-03-08", "2005-03-07")
    with open_published(workspace.paths) as store:
        tests = [row[3] for row in verdicts(store, [], ["historical"]).rows]
    assert tests[: len(BACKTESTS.names())] == BACKTESTS.names()
    corrected = closes[:"2005-03-08"].copy()
    corrected["2005-03-03"] *= 1.0005
    assert "no longer hold" in workspace.load(A=corrected).backtest().failures["A"]
    assert reruns(workspace.night()) == 1


@pytest.mark.slow
def test_another_headline_reruns_all_and_another_rolling_window_nothing(workspace):
    assert reruns(configure(workspace, window=100).night()) == 0
    assert workspace.column("SELECT DISTINCT n FROM rolling_backtests") == [100]
    check_rolling(workspace)
    assert reruns(configure(workspace, headline="ewma").night()) == 1
    simulated = "test = 'dynamic_quantile' AND finite_sample_p_value IS NOT NULL"
    assert workspace.column(f"SELECT DISTINCT model FROM backtests WHERE {simulated}") == ["ewma"]


@pytest.mark.slow
def test_a_young_series_is_always_current_and_has_every_row(new_workspace, closes):
    workspace = configure(new_workspace())
    for end, scored in ((301, 0), (302, 1), (305, 4)):
        assert reruns(workspace.load(A=closes[:end]).night()) == 1
        days = "SELECT DISTINCT n FROM backtests WHERE model = 'historical' AND test IN "
        assert workspace.column(days + "('kupiec', 'haas_mixed', 'quantile_loss')") == [scored]
    reasons = workspace.column("SELECT DISTINCT reason FROM backtests WHERE model = 'spread'")
    assert len(reasons) == 1 and "per calendar day" in reasons[0]


def test_the_fallback_headline_has_simulated_p_values_at_every_horizon(new_workspace, closes):
    forecast = 'levels = [0.9]\nhorizons = [2]\nhorizon_method = "square_root"\nwindow = 1000\n'
    workspace = new_workspace()
    text = (
        f'[forecast]\n{forecast}models = ["ensemble", "range_ensemble"]\n[execution]\nworkers = 1'
    )
    workspace.write("tailwatch.toml", text)
    needed = workspace.settings.active_models["range_ensemble"].losses_needed
    workspace.load(A=closes[: needed + 70]).backfill()
    for table in ("backtests", "horizon_backtests"):
        simulated = "test = 'dynamic_quantile' AND finite_sample_p_value IS NOT NULL"
        found = workspace.column(f"SELECT DISTINCT model FROM {table} WHERE {simulated}")
        assert found == ["range_ensemble"]


def test_a_removed_symbol_leaves_nothing_behind(workspace):
    workspace.command("remove", "A")
    assert rows(workspace) == workspace.sql("FROM rolling_backtests") == []
    assert workspace.sql("FROM _rolling_hits") == workspace.sql("FROM _progress") == []


@pytest.mark.slow
def test_a_users_test_is_run_with_the_full_backtests_and_may_fail(workspace, monkeypatch):
    own, broken = Registry("backtest"), [True]

    @own.register("worst_loss", "The worst loss")
    def worst_loss(record, simulated):
        if broken:
            raise ValueError("a bug")
        return Finding(record.loss.max())

    monkeypatch.setitem(BACKTESTS._methods, "worst_loss", own["worst_loss"])
    assert "a bug" in workspace.night().failures["A"]
    assert {row[3] for row in rows(workspace)} == set(COUNT_TESTS)
    broken.clear()
    assert reruns(workspace.night()) == 1 and "worst_loss" in {row[3] for row in rows(workspace)}
    monkeypatch.setitem(BACKTESTS._methods, "worst_loss", replace(own["worst_loss"], revision=2))
    assert reruns(workspace.night()) == 1


def test_a_newcomer_is_left_out_of_the_ranking(workspace):
    scores = "FROM backtests WHERE test = 'quantile_loss' AND model"
    others = f"SELECT model, n, statistic {scores} <> 'young' ORDER BY ALL"
    workspace.backtest()
    before, config = workspace.sql(others), workspace.root / "tailwatch.toml"
    text = config.read_text(encoding="utf-8").replace('"spread"]', '"spread", "young"]')
    workspace.write("tailwatch.toml", f'{text}\n[models.young]\nestimator = "lme"')
    workspace.backfill(models=["young"], start=date(2005, 2, 1))
    assert workspace.sql(others) == before
    reason = f"left out of the ranking: it has 23 days, where others have {before[0][1]}"
    assert workspace.sql(f"SELECT DISTINCT statistic, reason {scores} = 'young'") == [
        (None, reason)
    ]


def test_a_loss_that_equals_its_var_is_no_hit(new_workspace, closes):
    workspace = new_workspace()
    # Every other day loses ln 2 exactly, which is therefore the sample's quantile too.
    seesaw = closes[:320] * 0 + np.resize([100.0, 50.0], 320)
    workspace.configure(forecast='models = ["historical"]').load(A=seesaw).backfill()
    assert workspace.value("SELECT count(*) FROM outcomes WHERE loss = var") >= 9
    assert workspace.column("SELECT DISTINCT hit FROM outcomes") == [False]
    assert workspace.column("SELECT DISTINCT hits FROM backtests WHERE test = 'kupiec'") == [0]
