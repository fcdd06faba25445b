"""Corrections of wrong results, and which stored forecasts each of them may touch.

A correction changes no model's definition. It raises `REVISION`, which is stored with every fit.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compile import Booleans, Integers
from ..filters import LossSeries, find_defects, may_explode, refit_days
from ._definitions import Definition, Ensemble, Model

REVISION = 2

Reasons = NDArray[np.object_]

# What revision 1 said when a filter had met trouble.
_FILTER_NOTE = re.compile("stale prices|arch took over|filter's volatility|standard deviation")


class Fix(NamedTuple):
    """A correction that came with `revision`. `reason` is a phrase for the forecast history.

    `suspects(model, series, days, reasons)` marks, among a model's forecasts of an earlier revision
    at these rising positions and with these stored reasons, every one whose numbers, status or
    reason may now differ. It fits nothing, and may mark some that turn out to be the same.
    """

    revision: int
    reason: str
    suspects: Callable[[Definition, LossSeries, Integers, Reasons], Booleans]


def _through_members(
    model: Definition, days: Integers, touched: Callable[[Model, Integers], Booleans]
) -> Booleans:
    """Mark the days on which a member is touched, or was on a day that is learned from."""
    if not isinstance(model, Ensemble):
        return touched(model, days)
    firsts, used = np.maximum(days - model.lookback, model.losses_needed - 1), days
    if model.lookback:
        used = np.arange(firsts[0], days[-1] + 1)
    found = np.zeros(len(used), dtype=bool)
    for member in model.members:
        if (begun := used >= member.losses_needed - 1).any():
            found[begun] |= touched(member, used[begun])
    marked = used[found]
    return np.searchsorted(marked, days, side="right") > np.searchsorted(marked, firsts)


def _with_defect(
    row: int, model: Definition, series: LossSeries, days: Integers, _: Reasons
) -> Booleans:
    """Mark the forecasts whose window, or that of their refit, has this row of `find_defects`."""

    def touched(member: Model, own: Integers) -> Booleans:
        ends = (own, refit_days(series, member.window, own))
        found = [find_defects(series, member.window, end) for end in ends]
        return found[0][row] | found[1][row]

    return _through_members(model, days, touched)


def _with_unreliable_fit(
    model: Definition, series: LossSeries, days: Integers, reasons: Reasons
) -> Booleans:
    """Mark the forecasts whose filter met trouble, or could have been explosive without a word."""
    quiet = days[[not (reason and _FILTER_NOTE.search(reason)) for reason in reasons]]

    def touched(member: Model, own: Integers) -> Booleans:
        return ~np.isin(own, quiet) | may_explode(series, member.filter, member.window, own)

    return _through_members(model, days, touched)


FIXES: tuple[Fix, ...] = (
    Fix(2, "volatility now follows a peg or another abrupt change", partial(_with_defect, 0)),
    Fix(2, "one huge move no longer upsets the filter", partial(_with_defect, 1)),
    Fix(2, "unchanged closes no longer count as calm days", partial(_with_defect, 2)),
    Fix(2, "explosive and collapsed fits are no longer used", _with_unreliable_fit),
)
