"""Backtests kept night by night hold what a scoring of the whole history gives."""

from contextlib import ExitStack
from datetime import date

import numpy as np
import pytest
from backtest_desk import MODELS, BacktestDesk, configured
from seeds import seeds

from evtcore import Registry
from evtcore.backtests import BACKTESTS, COUNT_TESTS, Finding
from tailwatch.tasks import store as sql
from tailwatch.tasks.data.symbols import FALLBACK_MODEL


@pytest.fixture
def new_desk(tmp_path_factory):
    with ExitStack() as stack:

        def new():
            workspace = sql.Workspace.at(tmp_path_factory.mktemp("desk"))
            stack.enter_context(sql.recorded_run(workspace, "run"))
            return BacktestDesk(stack.enter_context(sql.open_working(workspace)))

        yield new


@pytest.fixture
def closes(sp500_closes):
    """In March and April 2005 the headline's only hits at 99% are on 13 and 15 April."""
    return sp500_closes["2003-10":]


@pytest.fixture
def desk(new_desk, closes):
    desk = new_desk().load(A=closes[:"2005-03-07"]).forecast()
    assert desk.backtest() == ["A"]
    return desk


def last_dates(desk):
    query = "SELECT max(last_date) FROM backtests WHERE test = ?"
    return tuple(str(desk.store.value(query, [test])) for test in ("kupiec", "haas_mixed"))


def replay(new_desk, prices, seed, nights):
    generator, desk, renewals = np.random.default_rng(seed), new_desk(), []
    final, first = prices[:420].copy(), int(generator.integers(305, 330))
    for end in range(first, first + nights):
        event, back = generator.integers(14), int(generator.geometric(0.2))
        if event == 0:
            continue  # no delivery tonight
        if event in (1, 2):
            final.iloc[end - 1 - back * (1 if event == 1 else 7)] *= generator.choice([0.97, 1.002])
        if event == 3:
            final.iloc[end - back] = 0.0  # a trading day that is lost
        if event == 4:
            desk.settings = configured(window=int(generator.integers(20, 260)))
        desk.load(A=final[:end])
        if event == 5:
            assert desk.rolling_differences() == []
            continue
        desk.forecast()
        renewals.append(bool(desk.backtest(interrupted=event == 6)))
        assert desk.rolling_differences() == []
        if event != 6:
            assert desk.rows() == desk.scored()
    assert any(renewals[1:]) and not all(renewals)
    desk.load(A=final[:end]).forecast().backtest()
    once = new_desk()
    once.settings = desk.settings
    once.load(A=final[:end]).forecast().backtest()
    assert desk.rows() == once.rows() and desk.rolling() == once.rolling() != []


def test_a_replay_of_nights_equals_a_full_scoring_and_one_backfill(new_desk, sp500_closes):
    replay(new_desk, sp500_closes["2006":], 1, 26)


@pytest.mark.parametrize("seed", seeds(quick=0, slow=2, soak=4, first=2))
def test_longer_replays(new_desk, sp500_closes, seed):
    replay(new_desk, sp500_closes[500 * seed :], seed, 70)


def test_costly_tests_wait_for_a_breach_or_the_end_of_a_month(desk, closes):
    assert last_dates(desk) == ("2005-03-07", "2005-02-28")
    for day, renewed, covered in (
        ("2005-03-08", [], "2005-02-28"),
        ("2005-03-31", [], "2005-02-28"),  # nothing shows yet that the month is over
        ("2005-04-01", ["A"], "2005-03-31"),
        ("2005-04-14", ["A"], "2005-04-13"),
    ):
        assert desk.load(A=closes[:day]).forecast().backtest() == renewed
        assert last_dates(desk) == (day, covered)


def test_a_correction_renews_the_costly_tests_only_if_they_cover_it(desk, closes):
    corrected = closes[:"2005-03-07"].copy()
    for day, renewed in (("2005-03-01", []), ("2005-02-28", ["A"])):
        corrected[day] *= 1.0005
        assert desk.load(A=corrected).forecast().backtest() == renewed
        assert desk.rows() == desk.scored()


def test_an_ordinary_night_reads_no_earlier_forecast(desk, closes):
    desk.load(A=closes[:"2005-03-08"]).forecast()
    expected = desk.scored()
    for table in ("forecasts", "fits"):
        desk.store.execute(f"DELETE FROM {table} WHERE as_of < '2005-03-07'")
    assert desk.backtest() == [] and desk.rows() == expected
    assert desk.store.value("SELECT max(date) FROM rolling_backtests") == date(2005, 3, 8)


def test_a_backtest_on_request_trusts_no_state_and_is_not_taken_back(desk, closes):
    desk.store.execute("UPDATE _backtest_inputs SET history = 'x'; DELETE FROM _rolling_hits")
    desk.backtest(afresh=True)
    current = desk.rows()
    assert current == desk.scored(at_checkpoints=False) and desk.rolling_differences() == []
    assert desk.backtest() == [] and desk.rows() == current
    assert desk.load(A=closes[:"2005-03-08"]).forecast().backtest() == []
    assert last_dates(desk) == ("2005-03-08", "2005-03-07")
    desk.load(A=closes[:"2005-04-01"]).forecast().backtest()
    assert desk.rows() == desk.scored()


def test_forgetting_progress_or_changing_the_headline_starts_afresh(desk):
    desk.store.execute("DELETE FROM backtests; DELETE FROM _rolling_hits")
    sql.forget_progress(desk.store)
    assert desk.rolling_differences() == []
    assert desk.backtest() == ["A"] and desk.rows() == desk.scored()
    desk.settings = configured(headline="historical")
    assert desk.backtest() == ["A"] and desk.rows() == desk.scored()


def test_another_rolling_window_needs_no_scoring(desk):
    desk.settings = configured(window=250)
    assert desk.backtest() == [] and desk.rolling_differences() == []
    assert {row[4] for row in desk.rolling()} == {250}


def test_a_young_series_is_always_current_and_has_every_row(new_desk, closes):
    desk = new_desk()
    # Before any forecast, on a first forecast, on its first outcome, and at a second model's.
    for end in (1, 15, 22, 23, 61, 62, 63):
        desk.load(A=closes[:end]).forecast().backtest()
        assert desk.rows() == desk.scored(at_checkpoints=False)
    assert {row[1] for row in desk.rows()} == set(MODELS)


def test_the_stand_in_sets_the_checkpoints_while_the_headline_has_no_forecast(new_desk, closes):
    desk = new_desk().load(A=closes[:"2005-04-20"]).forecast(models=[FALLBACK_MODEL, "historical"])
    desk.backtest()
    assert last_dates(desk) == ("2005-04-20", "2005-04-15") and desk.rows() == desk.scored()


def test_withdrawn_and_removed_forecasts_leave_nothing_behind(desk, closes):
    desk.load(B=closes[:200]).forecast().backtest()
    desk.forecast(["A"], models=["ensemble"])
    assert desk.rolling_differences() == []
    assert desk.backtest() == ["A"] and desk.rows() == desk.scored()
    sql.archive_all_forecasts(desk.store, 1, ["A"], "unit changed")
    assert {row[0] for row in desk.rolling()} == {"B"}
    sql.remove_from_store(desk.store, 1, ["B"])
    desk.backtest()
    assert desk.rows() == desk.rolling() == desk.store.rows("FROM _rolling_hits") == []


def test_a_users_test_is_renewed_with_the_costly_ones_and_may_fail(desk, closes, monkeypatch):
    own, broken = Registry("backtest"), [True]

    @own.register("worst_loss", "The worst loss")
    def worst_loss(record, simulated):
        if broken:
            raise ValueError("a bug")
        return Finding(record.loss.max())

    monkeypatch.setitem(BACKTESTS._methods, "worst_loss", own["worst_loss"])
    assert desk.backtest() == ["A"] and "a bug" in desk.failures["A"]
    assert desk.rows() == [] and desk.rolling() and desk.rolling_differences() == []
    broken.clear()
    assert desk.backtest() == ["A"] and not desk.failures
    assert desk.load(A=closes[:"2005-03-08"]).forecast().backtest() == []
    assert desk.rows() == desk.scored() and "worst_loss" in {row[3] for row in desk.rows()}


def test_verdicts_keep_the_order_of_the_tests(desk, closes):
    desk.load(A=closes[:"2005-03-08"]).forecast().backtest()
    tests = [row[3] for row in sql.verdicts(desk.store, [], ["ensemble"]).rows]
    assert tests[: len(BACKTESTS.names())] == BACKTESTS.names()
    assert tests[: len(COUNT_TESTS)] == list(COUNT_TESTS)
