import math

import numpy as np
import pandas as pd
import pytest


def test_a_portfolio_loses_what_its_holdings_lose_on_shared_dates(feed, walk):
    (days, a), (_, b) = walk(seed=1), walk(seed=2)
    some = np.arange(120) % 7 != 3
    feed.declare(portfolios={"P": {"weights": {"A": 1.3, "B": -0.5}}})
    feed.deliver(days[5:], a[5:], "A")
    feed.deliver(days[some], b[some], "B")

    table = pd.DataFrame({"A": a, "B": b}, index=days.astype(str))[some].loc[str(days[5]) :]
    shares = 1000 * pd.Series({"A": 1.3, "B": -0.5}) / table.shift()
    profit = (shares * table.diff()).dropna().sum(axis=1)
    money_lost = {day: 1000 * (1 - math.exp(-loss)) for day, loss in feed.losses("P").items()}
    assert money_lost == pytest.approx((-profit).to_dict(), abs=1e-9)


def test_a_short_loses_when_the_price_rises(feed):
    feed.declare(positions={"X": {"side": "short", "value": 5000}})
    feed.deliver(["2024-03-13", "2024-03-14", "2024-03-15"], [100, 110, 99])
    assert list(feed.losses("X:short").values()) == pytest.approx([-math.log(0.9), -math.log(1.1)])
    assert feed.sql("FROM positions") == [("X:short", 5000, "short")]


def test_rescaling_a_member_or_refreshing_changes_nothing(feed, walk):
    days, closes = walk()
    weights = {"P": {"weights": {"X": 0.5, "Y": 0.5}}, "Q": {"weights": {"P": 0.5, "Y": 0.1}}}
    feed.declare(portfolios=weights, positions={"Q": {"value": 1.5}})
    feed.deliver(days, closes)
    feed.deliver(*walk(seed=3), "Y")
    before = feed.losses("Q")
    feed.deliver(days, np.round(closes / 3, 2))
    assert feed.losses("Q") == before != {}
    rows = feed.everything()
    feed.refresh()
    assert feed.everything() == rows

    feed.declare()
    feed.refresh()
    assert feed.losses("Q") == {}
    assert feed.sql("FROM positions") == []


def test_another_processors_logarithms_change_no_stored_loss(feed, walk, as_csv, monkeypatch):
    days, closes = walk()
    returns = as_csv(days[1:], np.round(closes[1:] / closes[:-1] - 1, 6), header="date,return")
    feed.declare(
        portfolios={"P": {"weights": {"X": 3, "Y": -2}}}, positions={"Y": {"side": "short"}}
    )
    feed.deliver(*walk(seed=3), "Y")
    feed.deliver_files(returns, values="simple_returns")
    before = {name: feed.losses(name) for name in ("X", "P", "Y:short")}
    assert all(before.values())

    def one_bit_off(exact):
        return lambda *values, **options: np.nextafter(exact(*values, **options), np.inf)

    for name in ("log1p", "expm1"):
        monkeypatch.setattr(np, name, one_bit_off(getattr(np, name)))
    feed.deliver_files(returns, values="simple_returns")
    assert {name: feed.losses(name) for name in before} == before
    assert not feed.sql("FROM replaced_losses")

    # A correction in the tenth digit of a price is still one.
    day, close = list(feed.closes("Y").items())[-1]
    feed.deliver([day], [close * (1 + 1e-10)], "Y")
    assert feed.losses("Y:short")[day] > before["Y:short"][day]


def test_what_cannot_be_built_is_named_and_stops_nothing(feed):
    feed.deliver(["2024-03-12", "2024-03-13", "2024-03-14"], [10, 20, 21])
    portfolios = {name: {"weights": {member: 1}} for name, member in ("GX", "TZ", "CC", "XX")}
    feed.declare(portfolios=portfolios, positions={"X": {"side": "short"}, "N": {"value": 1}})
    failures = feed.refresh().failures
    causes = {"T": "Z has no", "C": "itself", "X": "same name", "N": "no prices"}
    assert failures.keys() == causes.keys()
    assert all(cause in failures[name] for name, cause in causes.items())
    assert feed.losses("G") == pytest.approx(feed.losses("X"))
    assert "name of a portfolio" in feed.deliver(["2024-03-15"], [1], "G").failures["G"]

    feed.declare(positions={"X": {"side": "short", "start": "2024-03-13"}})
    assert not feed.refresh().failures
    assert feed.losses("X:short") == {"2024-03-14": pytest.approx(-math.log(0.95))}
