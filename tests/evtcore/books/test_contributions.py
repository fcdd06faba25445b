import numpy as np
import pandas as pd
import pytest
from book_figures import (
    LEVELS,
    MODELS,
    book_of,
    closes_of,
    figures,
    jumping_book,
    shares_and_trades,
)
from pytest import approx

from evtcore import Ensemble
from evtcore.books import Shares, marginal_shares, risk_shares, standalone_var

ENSEMBLE = MODELS["ensemble"]
CORRELATION = np.array([[1, 0.6, 0.7, 0.1], [0.6, 1, 0.5, 0], [0.7, 0.5, 1, 0.2], [0.1, 0, 0.2, 1]])
VALUES = np.array([3.0, 2.0, -1.0, 1.5])  # the third is a hedge


def returns(seed, days=1000):
    return 0.01 * np.random.default_rng(seed).multivariate_normal(np.zeros(4), CORRELATION, days)


def closed_form(values):
    """Euler shares of VaR and ES under any elliptical distribution with equal volatilities."""
    return values * (CORRELATION @ values) / (values @ CORRELATION @ values)


@pytest.mark.parametrize("model", ["ensemble", "historical", "garch_normal"])
def test_shares_add_up_and_agree_with_the_closed_form(model):
    books = [book_of(closes_of(returns(seed)), VALUES) for seed in range(12)]
    shares = np.array(
        [np.vstack(marginal_shares(book, 0, MODELS[model], LEVELS)) for book in books]
    )
    assert shares.sum(axis=2) == approx(1)
    assert shares.mean(axis=0) == approx(np.tile(closed_form(VALUES), (6, 1)), abs=0.04)


def test_the_median_largest_gap_to_the_effect_of_a_trade_is_under_a_tenth_of_var(market):
    closes, gaps = pd.DataFrame(market).dropna()[["SP500", "NASDAQ", "WTI"]], []
    for day in ("2008-10-15", "2011-08-08", "2014-06-02", "2018-02-05", "2018-12-24"):
        ours, traded = shares_and_trades(closes[:day][-1001:], np.array([1.0, -0.4, 0.3]))
        gaps.append(np.abs(ours - traded)[:3].max(axis=1))
    assert (np.median(gaps, axis=0) < 0.1).all()


def test_a_hedge_that_turned_last_month_is_negative():
    random = np.random.default_rng(0)
    volatility = np.exp(np.convolve(random.normal(0, 0.07, 1059), np.ones(60), "valid"))
    stock = 0.01 * volatility * random.normal(size=1000)
    other = np.where(np.arange(1000) < 970, 0.8, -0.8) * stock + random.normal(0, 0.003, 1000)
    ours, traded = shares_and_trades(closes_of(np.c_[stock, other]), np.array([1.0, 0.4]))
    assert (ours[:, 1] < 0).all() and (traded[:3, 1] < 0).all()


def test_a_holding_that_jumps_gets_most_of_the_far_tail_and_little_of_the_near():
    shares = [
        np.vstack(marginal_shares(jumping_book(seed), 0, ENSEMBLE, LEVELS)) for seed in range(9)
    ]
    at_95, _, at_99, *_, es_at_99 = np.median(shares, axis=0)[:, 1]
    assert at_95 < 0.2 and at_99 > 0.7 and es_at_99 > 0.7


def test_holdings_beyond_those_measured_singly_add_up_to_what_their_groups_get():
    whole, copies = returns(0), 25
    parts = book_of(closes_of(whole.repeat(copies, axis=1)), VALUES.repeat(copies) / copies)
    grouped = marginal_shares(parts, 0, ENSEMBLE, LEVELS).var.reshape(3, 4, copies).sum(axis=2)
    direct = marginal_shares(book_of(closes_of(whole), VALUES), 0, ENSEMBLE, LEVELS).var
    assert grouped == approx(direct, abs=0.1)


@pytest.mark.parametrize(("model", "days"), [("ensemble", 1000), ("range_ensemble", 400)])
def test_var_alone_is_that_of_a_book_of_nothing_else(model, days):
    closes = closes_of(returns(1, days))
    book, groups = book_of(closes, VALUES), [np.array([2]), np.array([0, 3])]
    alone = standalone_var(book, 0, MODELS[model], LEVELS, groups)
    for column, group in zip(alone.T, groups, strict=True):
        own = book_of(closes.iloc[:, group], VALUES[group])
        assert column == approx(figures(own, model=model)[:3], rel=1e-6)
    assert standalone_var(book, 0, MODELS[model], LEVELS)[:, 2] == approx(alone[:, 0])


def test_what_never_moves_has_no_share_and_a_perfect_hedge_nothing_to_share():
    stock = returns(2)[:, 0]
    closes = closes_of(np.c_[stock, stock, 0 * stock])
    book = book_of(closes, np.array([2.0, -1.0, 5.0]))
    assert np.vstack(marginal_shares(book, 0, ENSEMBLE, LEVELS)) == approx(
        np.tile([2, -1, 0], (6, 1))
    )
    assert not standalone_var(book, 0, ENSEMBLE, LEVELS)[:, 2].any()
    hedged = book_of(closes, np.array([1.0, -1.0, 5.0]))
    assert not np.vstack(marginal_shares(hedged, 0, ENSEMBLE, LEVELS)).any()


def test_an_ensemble_that_learns_is_shared_out_with_equal_weights():
    book = book_of(closes_of(returns(3)), VALUES)
    learned = Ensemble.define("learned", ENSEMBLE.members, combine="learned")
    assert marginal_shares(book, 0, learned, LEVELS).var == approx(
        marginal_shares(book, 0, ENSEMBLE, LEVELS).var
    )


def test_the_released_function_of_scenarios_and_levels_still_works():
    shares = [risk_shares(losses=returns(seed) * VALUES, levels=[0.99]) for seed in range(12)]
    var, es, alone = (np.mean(each, axis=0) for each in zip(*shares, strict=True))
    assert isinstance(shares[0], Shares) and Shares._fields == ("var", "es", "standalone")
    assert np.array([var, es]) == approx(np.tile(closed_form(VALUES), (2, 1)), abs=0.02)
    assert alone[0] == approx(np.abs(VALUES) / np.sqrt(VALUES @ CORRELATION @ VALUES), rel=0.05)
