"""Contributions, the change in VaR, stress, limits and what-if."""

import numpy as np
import pytest
from pytest import approx

from tailwatch.config import RefusalError


def hedged(day, hedge=-4e5):
    return (day, "SP500", 1e6), (day, "NASDAQ", hedge), (day, "WTI", 1e5), (day, "USD", 3e5)


def test_contributions_add_up_and_a_hedge_is_negative(fund, real):
    fund.load(**real).hold(*hedged(real.index[-3])).night()
    sums = fund.sql(
        "SELECT sum(var_contribution) / var, sum(es_contribution) / es FROM contributions "
        "JOIN latest_forecasts f USING (as_of, level) WHERE f.symbol = 'fund' GROUP BY var, es"
    )
    assert sums == [approx((1, 1))] * 3
    parts = {
        symbol: (part, alone)
        for symbol, part, alone in fund.sql(
            "SELECT symbol, var_contribution, standalone_var FROM contributions WHERE level = 0.99"
        )
    }
    assert parts["NASDAQ"][0] < 0 < parts["NASDAQ"][1]
    assert parts["SP500"][0] > fund.var()[-1]
    assert parts["USD"] == (0, 0)


@pytest.mark.slow
def test_the_change_in_var_is_split_between_markets_and_trades(fund, real):
    fund.load(**real).hold(*hedged(real.index[-3])).night()
    untraded = fund.var()
    query = "SELECT previous_var, from_markets, from_trades FROM var_changes WHERE level = 0.99"
    assert fund.sql(query) == [approx((untraded[-2], untraded[-1] - untraded[-2], 0))]
    fund.hold(*hedged(real.index[-3]), *hedged(real.index[-1], 0)).night()
    from_trades = fund.var()[-1] - untraded[-1]
    assert fund.sql(query) == [approx((untraded[-2], untraded[-1] - untraded[-2], from_trades))]
    assert from_trades > 0.2 * untraded[-1]


def test_stress_losses_equal_a_hand_calculation(fund, real):
    fund.configure(
        book="stress = { lehman = [2008-09-15, 2008-10-10], 1987 = [1987-10-19, 1987-10-19] }"
    )
    fund.load(**real).hold(*hedged(real.index[-1])).night()
    values = np.array([1e6, -4e5, 1e5])
    daily = -(real.pct_change()[1:] @ values)
    stress = {
        row[0]: row[1:] for row in fund.sql("SELECT * EXCLUDE (book, as_of, others) FROM stress")
    }
    for rank, (day, loss) in enumerate(daily.nlargest(5).items(), start=1):
        assert stress[f"worst day {rank}"][:3] == (day.date(), day.date(), approx(loss))
    assert stress["lehman"][2] == approx(
        (1 - real.loc["2008-10-10"] / real.loc["2008-09-12"]) @ values
    )
    assert stress["1987"][2] is None
    assert "begins too late" in stress["1987"][-1]
    first, last, _, level, var, es, _ = stress["worst 250 days"]
    worst = daily[str(first) : str(last)].sort_values(ascending=False).to_numpy()
    assert (len(worst), level) == (250, 0.99)
    assert (var, es) == approx((worst[2], (worst[0] + worst[1] + worst[2] / 2) / 2.5))
    assert worst[:7] == approx(daily.nlargest(7).to_numpy())


def test_each_kind_of_limit(fund, real):
    limits = (
        "{ var = 30_000 }, { share_of_value = 0.1 }, { times = 2, reference = 'SP500' }, "
        "{ times = 2, reference = 'FTSE' }"
    )
    fund.configure(book=f"limits = [{limits}]").load(**real).hold(*hedged(real.index[-1])).night()
    var = fund.var()[-1]
    # The book is worth as much as its SP500, so that holding alone is the reference.
    alone = "SELECT standalone_var FROM contributions WHERE symbol = 'SP500' AND level = 0.99"
    assert dict(fund.sql("SELECT name, used FROM limit_use")) == approx(
        {
            "30,000 USD": var / 30_000,
            "10% of value": var / 100_000,
            "2 × SP500": var / (2 * fund.value(alone)),
            "2 × FTSE": None,
        }
    )
    assert "FTSE has no prices" in fund.value("SELECT note FROM limit_use WHERE used IS NULL")


def test_a_limit_on_the_value_of_a_book_with_none_is_unchecked_and_not_met(fund, real):
    fund.configure(book="limits = [{ share_of_value = 0.1 }]").load(**real)
    fund.hold((real.index[-1], "SP500", -1e6)).night()
    [(used, note)] = fund.sql("SELECT used, note FROM limit_use")
    assert used is None and "no positive value" in note


@pytest.mark.parametrize(
    ("book", "cause"),
    [
        ("limits = [{ var = 1, times = 2 }]", "give one of"),
        ("limits = [{ share_of_value = 20 }]", "0.2 for 20%"),
        ("limits = [{ var = 1, horizon = 20 }]", "forecast.horizons"),
        ("limits = [{ var = 1, level = 0.9 }]", "forecast.levels"),
        ("limits = [{ times = 2, reference = 'fund' }]", "its own reference"),
        ("stress = { x = [2009-01-01, 2008-01-01] }", "ends before it starts"),
        ('currency = "GBp"', 'use "GBP"'),
    ],
)
def test_settings_that_cannot_work_are_refused(fund, book, cause):
    with pytest.raises(RefusalError, match=cause):
        fund.configure(book=book).night()


@pytest.mark.slow
def test_what_if_gives_the_forecast_that_the_trade_then_gets(fund, real):
    day = real.index[-1]
    fund.configure(book="limits = [{ var = 30_000 }]").load(**real)
    fund.hold((real.index[-4], "SP500", 1e6)).night()
    before, value = fund.var()[-1], fund.value("SELECT arg_max(value, as_of) FROM exposures")
    result = fund.what_if(NASDAQ=-5e5, SP500=1e5)
    fund.hold(
        (real.index[-4], "SP500", 1e6), (day, "SP500", value + 1e5), (day, "NASDAQ", -5e5)
    ).night()
    after = fund.var()[-1]
    assert result.risks[-1][:3] == approx((0.99, before, after))
    assert result.limits == [("30,000 USD", 1, approx(before / 30_000), approx(after / 30_000))]
    assert result.holdings[0][:4] == ("NASDAQ", 0, -5e5, 0)


@pytest.mark.slow
def test_what_if_refuses_what_it_cannot_price(fund, real):
    fund.load(NEW=real.WTI[-9:], **real).hold((real.index[-4], "SP500", 1e6)).night()
    with pytest.raises(RefusalError, match="did you mean WTI"):
        fund.what_if(wti=1.0)
    with pytest.raises(RefusalError, match="NEW has too little history"):
        fund.what_if(NEW=1.0)
