"""What health, the alerts and the summary say of a book."""

import pytest

from tailwatch.config import RefusalError
from tailwatch.tasks.output.summary import sections
from tailwatch.tasks.store import open_published

CONFIG = """
[forecast]
window = 300
models = ["ewma"]
[books.fund]
holdings = "holdings.csv"
currency = "EUR"
"""
# A million of the index has a VaR of 10,000 to 20,000 on these days.
LIMITS = "limits = [{ var = 50_000 }, { var = 60_000 }]\n"


@pytest.fixture
def closes(sp500_closes):
    return sp500_closes.to_numpy()[1200:1520].copy()


def alerts(desk, kind):
    query = "SELECT message FROM alerts WHERE kind = ? AND symbol = 'fund' ORDER BY alert_id"
    return [message for (message,) in desk.rows(query, kind)]


def states(desk, symbol):
    return [(each.state, each.urgent) for each in desk.health().concerns if each.symbol == symbol]


def test_each_passing_of_each_limit_alerts_once_and_fails_nothing(new_desk, closes):
    desk = new_desk(CONFIG + LIMITS + '[alerts]\nkinds = ["breach"]')
    desk.hold(A=[(9, 9e6), (8, 1e6), (5, 9e6), (3, 1e6), (2, 9e6), (1, 1e6)])
    desk.night(6, A=closes[:-6])
    assert alerts(desk, "limit") == []  # the first passing is history
    for ago in (5, 5, 4):
        outcome = desk.night(ago, A=closes[:-ago])
        assert "limit exceeded: fund" in outcome.notes[0] and len(alerts(desk, "limit")) == 2
    assert "limit exceeded" not in outcome.causes
    assert states(desk, "fund").count(("limit exceeded", False)) == 2
    [(var,)] = desk.rows("SELECT var FROM latest_forecasts WHERE symbol = 'fund' AND level = 0.99")
    with open_published(desk.workspace) as store:
        books, limits, *_ = sections(store, desk.settings)
    assert books.rows[-1][3] == f"{var:,.0f} EUR"
    assert limits.rows[0][-3:] == ["50,000 EUR", f"{var / 50_000:.0%}", "EXCEEDED"]

    # Nights that were missed hold a second passing, which has ended since.
    assert not desk.night(A=closes).failures
    assert len(alerts(desk, "limit")) == 4 and states(desk, "fund") == []


def test_limit_alerts_have_their_own_switch(new_desk, closes):
    desk = new_desk(CONFIG + LIMITS + "[alerts]\nlimits = false")
    desk.hold(A=[(0, 9e6)])
    assert not desk.night(A=closes).failures
    assert alerts(desk, "limit") == [] and len(desk.health().exceeded_limits) == 2
    # Its one day has no loss yet, and its forecast is tomorrow's all the same.
    row = desk.report()["summary"]["symbols"][1]
    assert row["levels"]["0.99"]["current"] and row["lastLoss"] is None
    with pytest.raises(RefusalError, match="drop one of them"):
        desk.configure('[alerts]\nlimits = false\nkinds = ["limit"]')
    with pytest.raises(RefusalError, match=r"add 10 to forecast\.horizons"):
        desk.configure(CONFIG + "limits = [{ var = 1, horizon = 10 }]")


def test_a_breach_is_in_money_and_a_holdings_fault_is_the_books(new_desk, closes):
    desk = new_desk(CONFIG)
    desk.hold(A=[(1, 1e6)])
    desk.night(1, A=closes[:-1])
    closes[-1] = closes[-2] / 2
    desk.night(A=closes)
    assert alerts(desk, "breach")[0].startswith("fund: the loss of 500,000 EUR on ")
    [first, *_] = [each for each in desk.health().problems if each.symbol == "fund"]
    assert first.state == "suspect price" and first.message.startswith("holding A, ")


def test_a_book_that_cannot_be_valued_is_never_calm(new_desk, closes):
    desk = new_desk(CONFIG + LIMITS)
    desk.hold(A=[(2, 1e6)], TYPO=[(2, 1e6)])
    desk.load({"B": (["2024-01-02"], [1.0])})
    assert "does not hold fund" in " ".join(each.message for each in desk.health().problems)
    assert "TYPO" in desk.night(A=closes).failures["fund"]
    assert set(states(desk, "fund")) == {("unknown symbol", True), ("limit not checked", True)}
    (desk.workspace.root / "holdings.csv").write_text("no table")
    desk.forecast()
    [row] = [each for each in desk.report()["summary"]["symbols"] if each["book"]]
    assert row["concerns"][0][2] and not row["levels"]


def test_new_limits_or_a_new_headline_leave_no_old_check_standing(new_desk, closes):
    config = CONFIG.replace('["ewma"]', '["ewma", "historical"]')
    desk = new_desk(config + LIMITS)
    desk.hold(A=[(1, 1e6)])
    desk.night(A=closes)
    assert states(desk, "fund") == []
    for changed in (
        config + "limits = [{ var = 500 }]",
        config.replace("window", 'headline = "historical"\nwindow') + LIMITS,
    ):
        desk.configure(changed)
        assert states(desk, "fund") == [("stale forecasts", True)]


def test_a_sold_symbol_needs_no_more_prices(new_desk, closes):
    desk = new_desk(CONFIG)
    desk.hold(A=[(12, 1e6), (10, 1e6)], SOLD=[(12, 1e6)])
    desk.night(9, SOLD=closes[::-1], NEVER=closes)
    assert list(desk.night(A=closes).failures) == ["NEVER"]
    assert states(desk, "SOLD") == [("sold", False)]
    assert (
        desk.rows("SELECT symbol FROM alerts WHERE kind = 'stale_data' AND symbol = 'SOLD'") == []
    )


def test_a_book_that_buys_a_young_symbol_is_watched_by_the_stand_in(new_desk, closes):
    desk = new_desk(CONFIG.replace('["ewma"]', '["ewma", "range_ensemble"]'))
    desk.hold(A=[(3, 1e6), (1, 1e6)], YOUNG=[(1, 1e6)])
    closes[-1] = 0.9 * closes[-2]
    desk.night(1, A=closes[-305:-1], YOUNG=closes[:259])
    desk.night(A=closes[-305:], YOUNG=closes[:260])
    assert ("stand-in", False) in states(desk, "fund")
    [message] = alerts(desk, "breach")
    assert message.endswith("(0.99 range_ensemble, standing in for ewma)")
