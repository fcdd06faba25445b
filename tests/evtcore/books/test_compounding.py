import numpy as np
import pytest
from book_figures import (
    LEVELS,
    against_brute_force,
    against_the_symbol,
    book_of,
    closes_of,
    figures,
)
from pytest import approx
from scipy import stats

from evtcore import LossSeries
from evtcore.books import Book, Holdings, Instrument, Kind, Market, Quotes, compound
from evtcore.horizons import HorizonForecasts


def compounded(book, var, es, shape=0.1):
    made = HorizonForecasts.withheld(np.array([0]), 1, "")
    made.var[:], made.es[:], made.tail_shape[:] = var, es, shape
    compound(book, {20: {"model": made}})
    return made.var.item(), made.es.item()


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_one_holding_compounds_over_equal_days(closes, side):
    def kept(loss):
        return side * 100 * (1 - (1 - side * loss / 100 / 20) ** 20)

    var, es = compounded(book_of(closes.to_frame("A"), np.array([side * 100])), 30, 42)
    tail = stats.genpareto(0.1, 30, 12 * 0.9).ppf((np.arange(10_000) + 0.5) / 10_000)
    assert var == approx(kept(30)) and es == approx(kept(tail).mean(), rel=0.01)


def test_a_yield_does_not_compound(closes):
    series = LossSeries.from_closes(closes.index, closes)
    quotes = {"Y": Quotes(LossSeries(series.dates, series.losses, series.previous_dates, "level"))}
    market = Market([Instrument("Y", Kind.LEVEL, "Y")], quotes)
    book = Book(market, [Holdings(market.days[-1], np.array([0]), np.array([-50.0]))])
    assert compounded(book, 30, 42) == approx((30, 42))


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_one_holding_in_a_crash_is_near_its_symbols_own_var(market, side):
    closes = market["SP500"][:"2008-10-15"][-1001:].to_frame("SP500")
    assert against_the_symbol(closes, side)[:3] == approx(1, abs=0.1)


@pytest.mark.parametrize("model", ["ensemble", "range_ensemble", "garch_normal"])
@pytest.mark.parametrize("horizon", [1, 20, 250])
def test_longs_never_lose_more_than_their_value(model, horizon):
    random = np.random.default_rng(0)
    wild = np.expm1(random.standard_t(4, (1000, 2)) * np.linspace(0.02, 0.6, 1000)[:, None])
    risk = figures(book_of(closes_of(wild), np.array([70.0, 30.0])), horizon, model)
    assert 50 < np.nanmax(risk) <= 100
    assert (np.diff(risk[: len(LEVELS)]) >= 0).all() and not (risk[3:] < risk[:3]).any()


@pytest.mark.slow
@pytest.mark.parametrize("values", [[0.7, 0.6, -0.2, -0.1], [0.2, 0.1, -0.7, -0.6]])
def test_a_long_short_book_is_near_a_brute_force_simulation(values):
    longer, daily = against_brute_force(np.array(values), 0.04, 20)
    assert longer / daily == approx(1, abs=0.12)
