"""What a book would lose if some prices or exchange rates moved by given amounts."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._compile import Floats, Integers
from ..errors import OptionError, SampleError
from ._book import Book
from ._market import Kind, Market
from ._timing import out_of_step

_DAYS, _FEWEST_DAYS = 250, 60
_DAYS_TO_TELL_TIMING, _WEEK = 1000, 5
# Two series that are correlated above 0.98 count as one, or their small differences would be
# blown up into the answer. This is the least eigenvalue of the correlations that is used.
_LEAST_EIGENVALUE = 0.02
_STAY = 'others = "stay"'


def shock_losses(
    book: Book, day: int, shocks: Mapping[str, float], others_move: bool = True
) -> Floats:
    """Return the loss in money on each holding of `book.exposures_on(day)` under a shock.

    `shocks` names holdings, or series of the market such as exchange rates. Each has a simple
    return in its own currency, or for a series of levels its change. With `others_move`, every
    other price and rate moves by its regression, through the origin, on the named ones over the
    book's last 250 days, in log returns. Otherwise it stays. The returns are daily, or over five
    days for what closes hours apart from a named series: Tokyo answers New York a day late.
    """
    market, (columns, values) = book.market, book.exposures_on(day)
    # One list of all that can move: the series, the one that stands for none, and the holdings.
    first_held = len(market.sources) + 1
    names = [*market.sources, None, *(market.instruments[at].name for at in columns)]
    is_level = np.append(market.is_level, market.kinds[columns] == Kind.LEVEL)
    places = {name: at for at, name in reversed(list(enumerate(names)))}
    named, moves = np.zeros(len(names), dtype=bool), np.zeros(len(names))
    for name, size in shocks.items():
        if name not in places:
            raise OptionError(f"{name} is neither held nor a series with prices")
        if places[name] >= first_held and market.is_cash[columns[places[name] - first_held]]:
            raise OptionError(f"{name} is cash, which has no price; shock its exchange rate")
        if not np.isfinite(size) or (size < -1.0 and not is_level[places[name]]):
            raise OptionError(
                f"{name} cannot move by {size:g}; write a fall of 20% as -0.2, and no less than -1"
            )
        if size == -1.0 and others_move and not is_level[places[name]]:
            raise OptionError(f"nothing tells how others move as {name} goes to zero; add {_STAY}")
        # A price of zero has no logarithm. This one rounds to a total loss.
        moves[places[name]] = size if is_level[places[name]] else np.log(max(1.0 + size, 1e-17))
        named[places[name]] = True
    if others_move and named.any():
        daily, longer = (
            _past_moves(book, day, columns, np.flatnonzero(named[:first_held]), days)
            for days in (_DAYS, _DAYS_TO_TELL_TIMING)
        )
        weekly = sliding_window_view(daily, _WEEK, axis=0).sum(axis=-1)
        by_day, by_week = (_regressed(past, named, moves[named]) for past in (daily, weekly))
        usual = np.where(out_of_step(longer, longer[:, named]), by_week, by_day)
        moves = np.where(named, moves, usual)
    # A holding follows the series that prices it, unless it is named and has no prices of its own.
    source = market.quoted_by(columns, book.rows[day])
    own = np.where(named[first_held:], moves[first_held:], moves[source])
    if others_move:
        own = np.where(named[source], own, moves[first_held:])
    gain = np.expm1(own, out=own.copy(), where=~is_level[first_held:])
    rate = np.expm1((moves[market.rates[columns]] * market.powers[columns]).sum(axis=1))
    funded = market.kinds[columns] == Kind.FUNDED
    return 0.0 - values * (gain * (1.0 + rate) + rate * funded)


def _past_moves(book: Book, day: int, columns: Integers, shocked: Integers, days: int) -> Floats:
    """Return recent log returns, or changes of level: of every series, and then of each holding.

    They run between the book's closes on which all the shocked series closed too.
    """
    market = book.market
    rows = book.period_of(day).calendar[: book.history[day] + 1][-days - 1 :]
    traded = market.traded[shocked][:, rows]
    if len(rows := rows[traded.all(axis=0)]) <= _FEWEST_DAYS:
        whose = market.sources[shocked[traded.sum(axis=1).argmin()]] if len(shocked) else "it"
        raise SampleError(
            f"the book and {whose} share only {max(len(rows) - 1, 0)} recent days, and "
            f"{_FEWEST_DAYS} are needed to tell how the other holdings move with the shock. Load "
            f"more prices, or add {_STAY}"
        )
    series = -market.losses_between(rows, np.arange(len(market.sources) + 1))
    return np.hstack([series, _own_moves(market, rows, columns)])


def _own_moves(market: Market, rows: Integers, columns: Integers) -> Floats:
    """Return the holdings' moves in their own currencies, with any proxy scaled as in a window."""
    gains = market.scaled_gains(market.moves(rows, columns).gain, rows, columns)
    rate, kinds = market.rate_moves(rows, columns), market.kinds[columns]
    own = (gains - rate * (kinds == Kind.FUNDED)) / (1.0 + rate)
    # A future can close below zero, and its return then has no logarithm.
    return np.where(kinds == Kind.LEVEL, own, np.log1p(np.maximum(own, -0.99)))


def _regressed(past: Floats, named: np.ndarray, shock: Floats) -> Floats:
    """Return the least-squares move of each column of `past`, given those of the named ones."""
    scale = np.sqrt((past[:, named] ** 2).sum(axis=0))
    moved = scale > 0.0  # a peg says nothing about anything else
    factors = past[:, named][:, moved] / scale[moved]
    left, singular, right = np.linalg.svd(factors, full_matrices=False)
    used = singular**2 > _LEAST_EIGENVALUE
    day_weights = left[:, used] @ (right[used] @ (shock[moved] / scale[moved]) / singular[used])
    return (day_weights[:, None] * past).sum(axis=0)
