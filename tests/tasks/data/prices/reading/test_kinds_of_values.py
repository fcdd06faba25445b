"""Yields, spreads, profits and returns are not taken for prices."""

import re

import numpy as np
import pytest
from price_files import business_days, by_day, contents, table, wander

from tailwatch.config.errors import RefusalError

DAYS = business_days(500, "2022-01-03")
YIELDS = wander(500, 2.5)
NOISE = np.random.default_rng(3).normal(0, 1, 500)


@pytest.mark.parametrize(
    "header",
    [
        "Date,Yield",
        "Date,Yield (%)",
        "Date,CDS Spread",
        "date,yield_10y",
        "date,spread_bps",
        "Date,10 Yr",
        "Date,RATE1\nUnit,Percent:_Per_Year",
    ],
)
def test_what_is_headed_as_a_yield_needs_its_option_once(read, header):
    text = table(header, DAYS, YIELDS)
    with pytest.raises(RefusalError, match="--values levels"):
        read(text)
    for kind, basis in [("levels", "levels"), ("prices", "unstated")]:
        first = read(text, values=kind)
        assert list(contents(first).values()) == [by_day(DAYS, YIELDS)]
        [tonight] = read(table(header, DAYS[-1:], YIELDS[-1:]), after=[first]).deliveries
        assert (tonight.symbol, tonight.basis) == (first.deliveries[0].symbol, basis)


@pytest.mark.parametrize("header", ["Date,High Yield", "Date,3M", "Date,Close"])
def test_prices_with_such_words_are_prices(read, header):
    reading = read(table(header, DAYS, YIELDS if "Close" in header else wander(500)))
    assert (len(reading.deliveries[0].dates), reading.notes) == (500, [])


@pytest.mark.parametrize("share", [0.01, 0.18, 0.6])
def test_a_series_that_drifts_across_zero_is_no_price(read, share):
    path = np.cumsum(NOISE) / 10
    spread = np.round(path - np.quantile(path, share), 3).tolist()
    with pytest.raises(RefusalError, match="--values levels"):
        read(table("Date,Close", DAYS, spread))
    assert contents(read(table("Date,Close", DAYS, spread), values="levels")) == {
        "X": by_day(DAYS, spread)
    }


def test_one_freak_day_below_zero_leaves_a_price_a_price(read):
    closes = wander(500, 20)
    closes[300] = -36.98
    [oil] = read(table("Date,Close", DAYS, closes)).deliveries
    assert (len(oil.dates), oil.unusable.tolist()) == (499, [DAYS[300]])


@pytest.mark.parametrize(("heading", "step"), [("US10Y", 0.01), ("SERIES7", 0.09)])
def test_prices_that_may_be_a_yield_get_a_warning(read, heading, step):
    values = np.array(wander(500, 1, step=step, digits=6))
    [note] = read(table(f"Date,{heading}", DAYS, np.round(5 * values / values.max(), 6))).notes
    assert heading in note and "--values levels" in note


def test_a_rate_among_returns_is_no_price(read):
    text = table(",Mkt-RF,SMB,RF", DAYS, NOISE.round(2), NOISE[::-1].round(2), [0.021] * 500)
    with pytest.raises(RefusalError, match="not prices"):
        read(text)


@pytest.mark.parametrize(
    ("daily", "percent", "warning"),
    [
        (0.09, False, "implausibly high.*--percent"),
        (0.09, True, None),
        (0.013, True, "implausibly low.*no --percent"),
        (0.013, False, None),
    ],
)
def test_the_volatility_that_a_reading_of_returns_implies(read, daily, percent, warning):
    text = table("Date,Return", DAYS, np.round(daily * NOISE, 6))
    implied, *warnings = read(text, values="log_returns", percent=percent).notes
    expected = daily * NOISE.std() * 252**0.5 * (1 if percent else 100)
    assert float(re.search(r"([\d.]+)% for X", implied)[1]) == pytest.approx(expected, rel=0.01)
    assert [bool(re.search(warning, note)) for note in warnings] == [True] * bool(warning)


def test_returns_keep_the_scale_of_their_history(read):
    text = table("Date,Return", DAYS, NOISE.round(2))
    history = read(text, values="simple_returns", percent=True)
    with pytest.raises(RefusalError, match="Give --percent"):
        read("Date,Return\n2023-12-04,0.5\n", values="simple_returns", after=[history])


def test_profits(read):
    profits = (1000 * NOISE).round(2)
    with pytest.raises(RefusalError, match="--values pnl"):
        read(table("Date,P&L", DAYS, profits))
    reading = read(table("Date,P&L", DAYS, profits), values="pnl")
    assert (contents(reading), reading.notes) == ({"X": by_day(DAYS, -profits)}, [])
    [note] = read(table("Date,P&L", DAYS, profits.cumsum().round(2)), values="pnl").notes
    assert "running total" in note
