import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tailwatch.config import RefusalError
from tailwatch.notebook import DataWarning, backtest, contributions, forecast_book, read

OPTIONS = {"window": 300}


@pytest.fixture(scope="module")
def prices(market):
    return pd.DataFrame(market).dropna()[["SP500", "NASDAQ", "WTI"]][2200:2540]


@pytest.fixture
def holdings():
    return pd.DataFrame(
        {
            "Symbol": ["SP500", "NASDAQ", "WTI", "CASH"],
            "Value": [1e6, -4e5, 1e5, 3e5],
            "sector": ["stocks", "stocks", "oil", None],
        }
    )


@pytest.mark.slow
def test_the_figures_are_those_of_a_workspace(workspace, prices):
    prices, (first, second) = prices.assign(RATE=prices.WTI**0.3), prices.index[[-12, -4]]
    lines = pd.DataFrame(
        [
            (first, "SP500", 1e6, None),
            (first, "NASDAQ", None, -200),
            (second, "SP500", None, 900),
            (second, "WTI", None, -2),
            (second, "CASH:EUR", None, 1e5),
        ],
        columns=["date", "symbol", "value", "quantity"],
    )
    workspace.configure(
        '[books.fund]\nholdings = "holdings.csv"\n[fx]\nEURUSD = "RATE"\n'
        '[symbols.NASDAQ]\ncurrency = "EUR"\n[symbols.WTI]\nmultiplier = 1000',
        forecast='models = ["ensemble"]\nhorizons = [5]\n' + f"start = {first.date()}",
    ).write("holdings.csv", lines.to_csv(index=False))
    workspace.load(**prices).night()
    symbols = {"NASDAQ": {"currency": "EUR"}, "WTI": {"multiplier": 1000}}
    options = {"symbols": symbols, "fx": {"EURUSD": "RATE"}, **OPTIONS}
    for horizon, table, count in ((1, "outcomes", 11), (5, "horizon_outcomes", 7)):
        ours = forecast_book(lines, prices, horizon=horizon, name="fund", **options)
        keys = ["symbol", "model", "as_of", "target_date", "level"]
        both = ours.merge(read(workspace.root, table), on=keys)
        assert len(both) == 3 * count
        for name in ("var", "es", "loss"):
            assert both[f"{name}_x"].to_numpy() == approx(both[f"{name}_y"].to_numpy(), rel=1e-6)
    assert ours["net_value"].iloc[-1] == approx(
        workspace.value("SELECT arg_max(net_value, as_of) FROM book_days")
    )
    stored = read(workspace.root, "contributions")
    both = contributions(lines, prices, **options).merge(stored, on=["as_of", "level", "symbol"])
    assert len(both) == 9
    for name in ("var_contribution", "es_contribution", "standalone_var"):
        assert both[f"{name}_x"].to_numpy() == approx(both[f"{name}_y"].to_numpy(), rel=1e-5)


def test_groups_add_up_and_stand_alone_as_books(holdings, prices):
    by_sector = contributions(holdings, prices, by="sector", **OPTIONS).query("level == 0.99")
    assert by_sector["sector"].tolist() == ["(none)", "stocks", "oil"]
    whole, stocks = (forecast_book(h, prices, **OPTIONS).iloc[-1] for h in (holdings, holdings[:2]))
    assert by_sector["var_contribution"].sum() == approx(whole["var"])
    assert by_sector["standalone_var"].iloc[1] == approx(stocks["var"])
    assert whole["var_share"] == approx(whole["var"] / 1e6)


def test_a_side_gives_the_sign_and_later_prices_change_nothing(holdings, prices):
    day = prices.index[-20]
    sided = holdings.assign(Value=holdings.Value.abs(), side=["long", "Short", "long", "long"])
    made = forecast_book(sided.assign(date=day), prices, "ewma", **OPTIONS)
    then = forecast_book(holdings, prices[:day], "ewma", **OPTIONS)
    assert made["var"][:3].tolist() == then["var"].tolist()
    assert set(backtest(made, simulated=False).query("test == 'kupiec'")["n"]) == {19}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda h: h.Value, "must be a DataFrame"),
        (lambda h: h.drop(columns="Value"), "`value` or `quantity`"),
        (lambda h: h.astype({"Value": str}), "not numbers"),
        (lambda h: h.assign(Value=[1, np.nan, 1, 1]), "row 2"),
        (lambda h: h.replace("WTI", "wti"), "did you mean WTI"),
        (lambda h: h.assign(position=["L", "S", "L", "L"]), "longs from shorts"),
        (lambda h: h.assign(side="long"), "no long may be negative"),
        (lambda h: h.assign(fund=[*"aabb"]), "several books"),
        (lambda h: h.assign(as_of=pd.Timestamp("2009-01-05")), "dates `date`"),
        (lambda h: h.assign(date="05/01/2009"), "not with dates"),
        (lambda h: h.assign(date="2019-01-07"), "after the last prices"),
        (lambda h: h.assign(currency=["EUR", "USD", "USD", "USD"]), "no rate to USD"),
        (lambda h: h.assign(currency=["USD", "USD", "USD", "EUR"]), "CASH:EUR"),
    ],
)
def test_holdings_that_could_be_misread_are_refused(holdings, prices, spoil, message):
    with pytest.raises(RefusalError, match=message):
        forecast_book(spoil(holdings), prices, **OPTIONS)


def test_a_young_holding_needs_a_proxy_and_a_stale_one_gets_a_warning(holdings, prices):
    young = prices.assign(NASDAQ=prices.NASDAQ[-100:])
    with pytest.raises(RefusalError, match="NASDAQ has too few"):
        forecast_book(holdings, young, **OPTIONS)
    made = forecast_book(holdings, young, symbols={"NASDAQ": {"proxy": "SP500"}}, **OPTIONS)
    assert "a proxy fills in" in made["reason"].iloc[0]
    with pytest.warns(DataWarning) as caught:
        forecast_book(holdings, prices.assign(WTI=prices.WTI[:-10]), **OPTIONS)
    assert any("WTI has had no close since" in str(each.message) for each in caught)
