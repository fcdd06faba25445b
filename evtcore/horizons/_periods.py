"""What was lost over several days, which periods a backtest may score, and where windows lie."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._compile import Booleans, Floats, Integers
from ..errors import OptionError
from ..filters import LossSeries, treat_weekends, window_ending
from ..models import Definition, Model

Dates = NDArray[np.datetime64]
LONGEST = 250


def require_horizon(horizon: int) -> None:
    """Refuse anything but a whole number of days from 2 to LONGEST."""
    if not (isinstance(horizon, int | np.integer) and 2 <= horizon <= LONGEST):
        raise OptionError(f"horizon must be a whole number from 2 to {LONGEST}, not {horizon!r}")


def running_sums(losses: Floats, horizon: int) -> Floats:
    """Return the sum of each run of `horizon` losses."""
    # Term by term, so that the rounding of a sum does not depend on the losses around it.
    count = max(len(losses) - horizon + 1, 0)
    sums = np.zeros(count)
    for offset in range(horizon):
        sums += losses[offset : offset + count]
    return sums


def horizon_losses(series: LossSeries, horizon: int) -> tuple[Dates, Dates, Floats]:
    """Add up the losses that follow each close.

    Parameters
    ----------
    series
        Daily losses. A period that spans a gap, where a loss does not begin on the day on which
        the one before ended, is left out.
    horizon
        The number of losses in a period.

    Returns
    -------
    as_of, target_dates, losses
        The close at which each period begins, the one at which it ends, and the loss between.
    """
    require_horizon(horizon)
    starts, sums = series.start_dates, running_sums(series.losses, horizon)
    gaps = np.cumsum(np.insert(starts[1:] != series.dates[:-1], 0, False))[: len(series)]
    whole = gaps[: len(sums)] == gaps[horizon - 1 :]
    return starts[: len(sums)][whole], series.dates[horizon - 1 :][whole], sums[whole]


def end_to_end(as_of: ArrayLike, target_dates: ArrayLike) -> Booleans:
    """Choose periods that share no day, since overlap would make their hits depend on each other.

    Parameters
    ----------
    as_of, target_dates
        The rising closes at which the periods begin and end.

    Returns
    -------
    numpy.ndarray
        True for the first period, and then for each that is first to begin once the last chosen
        has ended. Later periods never change the choice among earlier ones.
    """
    following = np.searchsorted(np.asarray(as_of), np.asarray(target_dates)).tolist()
    chosen, row = np.zeros(len(following), dtype=bool), 0
    while row < len(following):
        chosen[row], row = True, max(following[row], row + 1)
    return chosen


# Given rising days and the models that will read them, it yields in order: a series, positions in
# it, and the days that those positions stand for.
Runs = Callable[[Integers, Sequence[Definition]], Iterable[tuple[LossSeries, Integers, Integers]]]


def as_runs(source: LossSeries | Runs) -> Runs:
    """Treat a plain series as one run."""
    if isinstance(source, LossSeries):
        return lambda days, _: [(source, days, days)]
    return source


def window_losses(series: LossSeries, model: Model, position: int) -> Floats:
    """Return the losses that a model sees at a position, before any repair."""
    return treat_weekends(window_ending(series, model.window, position), model.window).losses
