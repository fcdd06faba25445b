import numpy as np
import pytest
from book_figures import book_of, closes_of
from pytest import approx

from evtcore import EvtError, LossSeries
from evtcore.books import Book, Holdings, Instrument, Kind, Market, Quotes, shock_losses

EURO = (("RATE", 1),)
HELD = {
    Instrument("A", price="A"): 100.0,
    Instrument("ABROAD", price="B", rates=EURO): -50.0,
    Instrument("EUR", rates=EURO): 30.0,
    Instrument("FUTURE", Kind.FUTURE, "C", rates=EURO): 40.0,
    Instrument("UNLISTED", proxy="INDEX"): 10.0,
    Instrument("USD"): 70.0,
    Instrument("YIELD", Kind.LEVEL, "YIELD"): -8.0,
}
NAMES = ["A", "B", "C", "INDEX", "RATE", "YIELD", "TWIN", "YOUNG"]


@pytest.fixture(scope="module")
def moves():
    """Log returns, and the yield's changes, which share one factor."""
    random = np.random.default_rng(0)
    moves = random.normal(0, 0.01, (400, 1)) * [1.5, 0.8, -0.5, 1, 0.2, 3, 0, 1]
    moves += random.normal(0, 0.004, moves.shape)
    moves[:, 6] = moves[:, 3] + random.normal(0, 1e-4, 400)
    return dict(zip(NAMES, moves.T, strict=True))


@pytest.fixture(scope="module")
def book(moves):
    days = closes_of(np.zeros((400, 1))).index.to_numpy().astype("datetime64[D]")
    series = {
        name: LossSeries(days[1:], -own, days[:-1], "level" if name == "YIELD" else "log")
        for name, own in moves.items()
    }
    series["YOUNG"] = series["YOUNG"].take(slice(-30, None))
    market = Market(list(HELD), {name: Quotes(each) for name, each in series.items()})
    return Book(market, [Holdings(days[-1], np.arange(len(HELD)), np.array([*HELD.values()]))])


def by_hand(a=0.0, b=0.0, c=0.0, index=0.0, rate=0.0, level=0.0):
    gains = [a, (1 + b) * (1 + rate) - 1, rate, c * (1 + rate), index, 0, level]
    return approx(-np.array([*HELD.values()]) * gains)


def test_what_is_not_named_can_stay(book):
    shocks = {"ABROAD": -0.2, "FUTURE": 0.05, "INDEX": -0.3, "RATE": 0.1, "YIELD": -1.5}
    expected = by_hand(0, -0.2, 0.05, -0.3, 0.1, -1.5)
    assert shock_losses(book, 0, shocks, others_move=False) == expected
    assert shock_losses(book, 0, {"A": -1, "UNLISTED": 0.5}, False) == by_hand(-1, index=0.5)


@pytest.mark.parametrize("shocks", [{"INDEX": -0.2}, {"A": -0.2, "RATE": 0.1}])
def test_the_others_move_by_their_regression_on_the_named(book, moves, shocks):
    factors = np.column_stack([moves[name][-250:] for name in shocks])
    logs = [
        np.log1p([*shocks.values()]) @ np.linalg.lstsq(factors, moves[name][-250:], rcond=None)[0]
        for name in NAMES[:6]
    ]
    assert shock_losses(book, 0, shocks) == by_hand(*np.expm1(logs[:5]), logs[5])


def test_a_market_that_closes_hours_earlier_takes_the_whole_shock():
    """Both follow one world market, of whose daily move Tokyo sees three quarters a day late."""
    by_day, overnight = np.random.default_rng(0).normal(0, 0.01, (2, 1001)) * [[0.87], [0.5]]
    new_york, tokyo = (overnight + by_day)[1:], overnight[1:] + by_day[:-1]
    book = book_of(closes_of(np.c_[new_york, tokyo]), np.ones(2))
    assert shock_losses(book, 0, {"0": -0.2}) == approx([0.2, 0.18], abs=0.02)
    assert shock_losses(book, 0, {"1": -0.2}) == approx([0.18, 0.2], abs=0.02)


def test_twins_that_are_shocked_apart_do_not_blow_up_the_rest(book):
    apart = shock_losses(book, 0, {"INDEX": -0.2, "TWIN": -0.1})
    assert apart[0] == approx(shock_losses(book, 0, {"INDEX": -0.15})[0], rel=0.03)
    assert apart[4] == approx(2.0)


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"A": -20}, "as -0.2"),
        ({"A": -1}, 'goes to zero; add others = "stay"'),
        ({"A": np.nan}, "cannot move"),
        ({"Z": 0.1}, "Z is neither"),
        ({"USD": 0.1}, "USD is cash"),
        ({"YOUNG": 0.1}, "YOUNG share only 30"),
    ],
)
def test_a_shock_that_cannot_be_applied_is_refused(book, shocks, message):
    with pytest.raises(EvtError, match=message):
        shock_losses(book, 0, shocks)
