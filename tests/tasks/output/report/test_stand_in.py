"""A symbol too young for the headline, from its first forecast to the hand-over."""

import numpy as np
import pytest

from tailwatch.config import Settings
from tailwatch.tasks.data.symbols import headline_for
from tailwatch.tasks.output.summary import full_outlook, sections
from tailwatch.tasks.risk.headline import stand_in_of
from tailwatch.tasks.store import open_published

CONFIG = """
[forecast]
window = 300
models = ["historical", "range_ensemble"]
[backtest]
rolling_window = 20
"""
LABEL = "(0.99 range_ensemble, standing in for historical)"


@pytest.fixture
def closes(sp500_closes):
    return sp500_closes.to_numpy()[1200:1510].copy()


def alerts(desk, kind):
    return desk.rows("SELECT model, message FROM alerts WHERE kind = ? ORDER BY alert_id", kind)


def test_the_stand_in_leads_only_between_its_own_need_and_the_headlines():
    assert [headline_for(Settings(), losses) for losses in (249, 250, 999, 1000)] == [
        "ensemble",
        "range_ensemble",
        "range_ensemble",
        "ensemble",
    ]
    for forecast in ({"models": ["ensemble"]}, {"headline": "range_ensemble"}, {"window": 250}):
        assert stand_in_of(Settings.model_validate({"forecast": forecast})) is None


def test_a_workspace_of_young_symbols_is_healthy_and_says_what_stands_in(new_desk, closes):
    desk = new_desk(CONFIG)
    assert not desk.night(YOUNG=closes[:260], NEW=closes[:40]).failures
    health = desk.health()
    assert not health.problems
    assert [(each.symbol, each.state, each.model) for each in health.symbols] == [
        ("NEW", "too short", "historical"),
        ("YOUNG", "stand-in", "range_ensemble"),
    ]
    assert len(health.concerns) == 2 and "stands in from 251" in health.concerns[0].message

    [(var,)] = desk.rows(
        "SELECT var FROM latest_forecasts WHERE model = 'range_ensemble' AND level = 0.99"
    )
    with open_published(desk.workspace) as store:
        line = sections(store, desk.settings)[0].rows[-1]
        table = full_outlook(store, desk.settings, [], ["range_ensemble", "range_evt"])
    assert (line[:2], line[4]) == (["YOUNG", "range_ensemble (stand-in)"], f"{var:.2%}")
    assert {(row[1], row[-1]) for row in table.rows} == {
        ("range_ensemble", True),
        ("range_evt", False),
    }
    row = desk.report()["summary"]["symbols"][1]
    assert (row["model"], row["levels"]["0.99"]["var"]) == ("range_ensemble", var)


def test_the_stand_ins_faults_are_the_symbols(new_desk, closes):
    desk = new_desk(CONFIG)
    desk.night(A=closes[:260])
    desk.plant(
        "UPDATE fits SET status = 'failed', reason = 'planted' WHERE model = 'range_ensemble'"
    )
    assert "standing in for historical, failed" in desk.judge_night().failures["A"]
    desk.plant("UPDATE losses SET loss = 0.02 WHERE date = (SELECT min(date) FROM losses)")
    assert "prices changed" in desk.health().symbols[0].detail


def test_the_hand_over_loses_no_breach_or_zone_and_repeats_none(new_desk, closes):
    desk = new_desk(CONFIG)
    # The 301st price gives the headline its first forecast, so only the stand-in forecast that day.
    closes[300:] *= 0.9
    closes[301:] *= 0.7
    desk.night(2, A=closes[:300])
    notes = desk.night(1, A=closes[:301]).notes
    assert sum(note.startswith("hand-over: A has enough history") for note in notes) == 1
    [(model, message)] = alerts(desk, "breach")
    assert model == "range_ensemble" and message.endswith(LABEL)
    blocks = desk.report()
    [row] = blocks["summary"]["symbols"]
    assert row["model"] == "historical" and not row["concerns"]
    assert row["levels"]["0.99"]["breaches"][-1][0] == row["lastDay"]
    assert blocks[row["key"]]["standInUntil"] < row["lastDay"]

    assert not any("hand-over" in note for note in desk.night(A=closes[:302]).notes)
    assert [model for model, _ in alerts(desk, "breach")] == ["range_ensemble", "historical"]
    # The headline has no zone before it has a full window.
    assert alerts(desk, "zone") and all(text.endswith(LABEL) for _, text in alerts(desk, "zone"))


def test_past_prices_are_current_only_until_a_later_one_comes(new_desk, closes):
    desk = new_desk('[forecast]\nmodels = ["historical"]\n[health]\ntoday = 2019-01-03')
    days = np.busday_offset("2019-01-04", np.arange(-9, 1))
    desk.load({"A": (days[:-1], closes[:9]), "DEAD": (days[:3], closes[:3])})

    def stale():
        return [each.symbol for each in desk.health().problems if each.state == "stale prices"]

    assert stale() == ["DEAD"] and desk.report()["summary"]["today"] == "2019-01-03"
    desk.load({"A": (days, closes[:10])})
    assert stale() == ["A", "DEAD"] and desk.report()["summary"]["today"] is None
