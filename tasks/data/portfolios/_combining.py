"""The losses of a portfolio or short, from those of its members. No I/O.

With members in log-losses, the loss is -ln(1 + profit / value), where the profit is the day's
weighted sum of their simple returns. So `value * (1 - exp(-loss))` is the money lost, as for any
long position. With members in levels or money, it is the weighted sum of their losses.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from evtcore import LossSeries
from evtcore.books import Quotes

from ....config import Portfolio, RefusalError
from ..prices import Days

# Losing the whole value or more has no logarithm, so such a day counts as losing 99% of it.
_MOST_LOST = 0.99
TOTAL_LOSS = 4.605170185988092  # ln 100, written out so that every processor stores the same bits


def _profits(member: Quotes, days: Days) -> np.ndarray:
    """Return the profit from each of these closes to the next: a simple return, or in its unit.

    From a close of zero or less, the return is measured on the last positive one.
    """
    series, skipped, at_skipped = member
    # From losses and not prices, so that splits and rescalings are already taken out.
    edges = np.searchsorted(series.dates, days, side="right")
    lost = np.add.reduceat(np.append(series.losses, 0.0), edges)[:-1]
    lost[edges[1:] == edges[:-1]] = 0.0
    if series.unit != "log":
        return -lost
    if "profit" in series.columns:
        # A portfolio within another passes on all that it lost, and not its capped loss.
        growth = np.multiply.reduceat(np.append(1 + series.columns["profit"], 1), edges)
        capped = np.diff(np.cumsum(np.append(0, series.losses == TOTAL_LOSS))[edges]) > 0
        return np.where(capped, growth[:-1] - 1, np.expm1(-lost))
    ratios = np.ones(len(days))
    ratios[np.isin(days, skipped)] = at_skipped[np.isin(skipped, days)]
    usual = (ratios[1:] == 1.0) & (ratios[:-1] == 1.0)
    return np.where(usual, np.expm1(-lost), np.exp(-lost) * ratios[1:] - ratios[:-1])


def combined_losses(portfolio: Portfolio, members: Mapping[str, Quotes]) -> LossSeries:
    """Return the losses between the dates on which every member has a close.

    The column "profit" holds each day's profit per unit of value, which is never capped.
    """
    # Sorted, so that the order of the keys in the config cannot change the last bit.
    names = sorted(members)
    units = {members[name].series.unit: name for name in names}
    if len(units) > 1:
        mixed = " and ".join(f"{name} is in the unit {unit!r}" for unit, name in units.items())
        raise RefusalError(f"{mixed}, so their losses cannot be added. Hold them apart.")
    days = reduce(
        lambda shared, more: np.intersect1d(shared, more, assume_unique=True),
        (members[name].closing_days for name in names),
    )
    days = days[days >= np.datetime64(portfolio.start)] if portfolio.start else days
    if len(days) < 2:
        first = min(names, key=lambda name: members[name].closing_days[-1])
        last = max(names, key=lambda name: members[name].closing_days[0])
        raise RefusalError(
            f"its members share fewer than two dates{' from `start` on' * bool(portfolio.start)}: "
            f"{first} ends on {members[first].closing_days[-1]} and {last} begins on "
            f"{members[last].closing_days[0]}. Load prices that overlap, or take one out."
        )
    profit = np.zeros(len(days) - 1)
    for name in names:
        profit += portfolio.weights[name] * _profits(members[name], days)
    [unit] = units
    gain = profit
    if unit == "log":
        gain = np.log1p(profit, out=np.full(len(profit), -TOTAL_LOSS), where=profit > -_MOST_LOST)
    return LossSeries(days[1:], 0.0 - gain, days[:-1], unit, {"profit": profit})
