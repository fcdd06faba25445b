"""A book's losses and exposures against hand calculations."""

import pandas as pd
import pytest
from pytest import approx

WEEK = pd.bdate_range("2024-03-04", periods=6)  # Monday to Monday
QUANTITIES = "date,symbol,quantity"
IN_EUROS = '[symbols.SAP]\ncurrency = "EUR"\n[fx]\nEURUSD = "EURUSD"\n'


def week(*closes):
    return pd.Series(closes, WEEK[: len(closes)], dtype=float).dropna()


def test_two_currencies_a_split_a_holiday_and_a_rebalancing(fund):
    fund.configure(IN_EUROS + "[symbols.AAPL]\nsplits = { 2024-03-06 = 4 }")
    fund.load(
        AAPL=week(400, 404, 100, 102, 101, 103),
        SAP=week(170, 172, 171, None, 168, 169),
        EURUSD=week(1.10, 1.11, 1.09, 1.08, 1.10, 1.12),
    )
    fund.hold(
        *[(WEEK[0], *row) for row in [("AAPL", 10), ("SAP", -20), ("EUR", 500), ("USD", 1000)]],
        *[(WEEK[4], *row) for row in [("AAPL", 25), ("SAP", 30)]],
        columns=QUANTITIES,
    )
    assert not fund.update().failures
    worth = [
        10 * 400 + (-20 * 170 + 500) * 1.10,
        10 * 404 + (-20 * 172 + 500) * 1.11,
        40 * 100 + (-20 * 171 + 500) * 1.09,
        40 * 102 + (-20 * 171 + 500) * 1.08,  # Frankfurt is closed, and the euro is not
        40 * 101 + (-20 * 168 + 500) * 1.10,
    ]
    after_trades = (25 * 101 + 30 * 168 * 1.10) - (25 * 103 + 30 * 169 * 1.12)
    assert fund.losses == approx([*-pd.Series(worth).diff()[1:], after_trades])
    assert dict(fund.sql("SELECT symbol, value FROM exposures WHERE as_of = ?", WEEK[3])) == approx(
        {"AAPL": 4080, "SAP": -20 * 171 * 1.08, "EUR": 540, "USD": 1000}
    )
    [(net, share, note)] = fund.sql(
        "SELECT net_value, carried_share, note FROM book_days WHERE note IS NOT NULL"
    )
    assert (net, share) == approx((worth[3] + 1000, 3693.6 / (4080 + 3693.6 + 540 + 1000)))
    assert "SAP (39.7% of the book)" in note


def test_pence_and_a_cross_of_two_rates(fund):
    fund.configure(
        '[symbols.BP]\ncurrency = "GBp"\n[fx]\nGBPUSD = "CABLE"\nEURUSD = "EURO"',
        'currency = "EUR"',
    )
    fund.load(BP=week(500, 490), CABLE=week(1.25, 1.30), EURO=week(1.10, 1.05))
    fund.hold((WEEK[0], "BP", 1000), columns=QUANTITIES).update()
    assert fund.losses == approx([5000 * 1.25 / 1.10 - 4900 * 1.30 / 1.05])


def test_only_the_profit_of_a_future_is_in_its_currency_and_a_yield_counts_by_its_dv01(fund):
    fund.configure(
        '[symbols.FDAX]\ncurrency = "EUR"\nmultiplier = 25\n[symbols.UST]\nmultiplier = -85\n'
        '[fx]\nEURUSD = "EURUSD"'
    )
    fund.load(FDAX=week(18000, 17900, 18100), EURUSD=week(1.10, 1.20, 1.15))
    fund.ingest("--values", "levels", UST=week(420, 427, 423))
    fund.hold((WEEK[0], "FDAX", 2), (WEEK[0], "UST", 3), (WEEK[0], "CASH", 1e5), columns=QUANTITIES)
    fund.update()
    losses = [50 * 100 * 1.20 + 255 * 7, -50 * 200 * 1.15 - 255 * 4]
    assert fund.losses == approx(losses)
    assert fund.column("SELECT net_value FROM book_days ORDER BY as_of") == approx(
        [1e5, 1e5 - losses[0], 1e5 - sum(losses)]
    )


def test_a_close_below_zero_is_a_loss_and_no_holiday(fund):
    fund.load(OIL=week(20, 18, -37, 10, 12))
    fund.hold((WEEK[0], "OIL", 100), columns=QUANTITIES).update()
    assert fund.losses == approx([200, 5500, -4700, -200])


def test_holdings_dated_on_a_weekend_apply_from_fridays_close(fund):
    fund.load(A=week(100, 100, 100, 100, 100, 90))
    fund.hold((WEEK[0], "A", 1000), ("2024-03-10", "A", 5000)).update()
    assert fund.losses[-1] == approx(500)


def test_holdings_that_come_before_their_prices_wait_for_them(fund):
    fund.load(A=week(100, 110))
    fund.hold((WEEK[0], "A", 10), (WEEK[2], "A", 35), columns=QUANTITIES)
    assert not fund.update().failures
    assert fund.column("SELECT value FROM exposures ORDER BY as_of") == approx([1000, 1100])
    assert ("waiting holdings", None) in fund.issues
    fund.load(A=week(100, 110, 120, 118)).update()
    assert fund.losses == approx([-100, -100, 70])
    assert not fund.issues


def test_a_weekend_counts_only_if_every_holding_trades_on_it(fund):
    coin = pd.Series([10.0, 10, 10, 10, 10, 8, 7, 6], pd.date_range(WEEK[0], WEEK[5]))
    fund.load(COIN=coin, A=week(1, 1, 1, 1, 1, 1.1))
    fund.hold((WEEK[0], "COIN", 100), (WEEK[0], "A", 100)).update()
    assert fund.losses == approx([0, 0, 0, 0, 30])
    fund.hold((WEEK[0], "COIN", 100)).update()
    assert fund.losses == approx([0, 0, 0, 0, 20, 10, 10])


@pytest.mark.slow
@pytest.mark.parametrize("replace", [False, True])
def test_a_quantity_keeps_its_value_when_a_split_rescales_the_prices(fund, real, replace):
    closes = real["SP500"].round(2)
    fund.load(A=closes[:-1]).hold((real.index[-30], "A", 10), columns=QUANTITIES).night()
    before = fund.var()
    said = fund.ingest(*["--replace"] * replace, A=(closes / 4).round(4))
    fund.night()
    assert fund.value("SELECT value FROM exposures ORDER BY as_of LIMIT 1") == 10 * closes.iloc[-30]
    assert ("stay valued at the earlier closes" in said.stdout + said.stderr) == replace
    assert fund.var()[:-1] == approx(before, rel=1e-4)


def test_a_quantity_is_valued_again_when_the_close_of_its_day_is_corrected(fund):
    fund.load(A=week(100, 101, 1020, 103, 104, 105))
    fund.hold((WEEK[2], "A", 10), columns=QUANTITIES).update()
    fund.configure("[symbols.A]\ncorrections = { 2024-03-06 = 102 }").update()
    assert fund.losses == approx([-10, -10, -10])


def test_a_value_that_is_not_the_quantity_at_the_close_is_pointed_out(fund):
    fund.configure(IN_EUROS).load(SAP=week(170, 172), EURUSD=week(1.1, 1.1))
    fund.hold((WEEK[0], "SAP", 10, 1600), columns=QUANTITIES + ",value").update()
    assert "counts as 1,600 USD" in fund.issues["doubtful value", "SAP"][2]
    assert "close is 1,870" in fund.issues["doubtful value", "SAP"][2]
    fund.hold((WEEK[0], "SAP", 10, 1870), columns=QUANTITIES + ",value").update()
    assert not fund.issues


def test_a_price_column_is_used_and_old_share_counts_without_one_are_flagged(fund):
    fund.load(A=week(25, 25, 26, 26))
    fund.hold((WEEK[0], "A", 10), (WEEK[2], "A", 40), columns=QUANTITIES).update()
    assert "from 10 to 40" in fund.issues["possible split", "A"][2]
    fund.hold(
        (WEEK[0], "A", 10, 100), (WEEK[2], "A", 40, 26), columns=QUANTITIES + ",price"
    ).update()
    assert fund.losses == approx([0, -40, 0])
    assert ("possible split", "A") not in fund.issues
