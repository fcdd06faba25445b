"""Noticing the numbers that a system writes where it has no figure, which hide exceptions."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import binary_opening

from evtcore import Booleans, Floats
from evtcore.backtests import REGULATORY_DAYS

from ._days import idle_rows, zone_of
from ._series import Doubt, Series

_ABSURD_MULTIPLE = 100.0
_MOST_TIES = 0.05


def _absurd(values: Floats) -> Booleans:
    """Return the days on which one figure far beyond the usual size recurs, as 999999999 does."""
    sizes = np.abs(values)
    if not (sizes > 0.0).any():
        return sizes > 0.0
    huge = sizes > _ABSURD_MULTIPLE * np.median(sizes[sizes > 0.0])
    distinct, counts = np.unique(values[huge], return_counts=True)
    nines = [f"{abs(each):.0f}".startswith(("9999", "10000")) for each in distinct]
    return np.isin(values, distinct[(counts > 1) | np.array(nines, dtype=bool)])


def _zero_or_repeated(loss: Floats, moved: Booleans) -> Booleans:
    """Return the days without a fresh P&L, unless it is so coarse that ties come by chance.

    A price may close unchanged, so a zero counts only if another P&L `moved`, or in a run of three.
    """
    zero, repeated = loss == 0.0, np.diff(loss, prepend=np.nan) == 0.0
    in_run = binary_opening(zero, np.ones(3, dtype=bool))
    stale = np.where(zero, moved | in_run, repeated)
    fresh = loss[~zero & ~repeated & ~np.isnan(loss)][-REGULATORY_DAYS:]
    return stale & (len(np.unique(fresh)) > (1.0 - _MOST_TIES) * len(fresh))


def of_stand_ins(series: Series) -> Iterator[Doubt]:
    """Warn if the zone is green only because such numbers were taken at face value."""
    var = series.forecasts["var"]
    if not len(var):
        return
    moved = np.any([np.abs(each) > 0.0 for each in series.backtested.values()], axis=0)
    # A desk without a position has neither a VaR nor, at least hypothetically, a P&L.
    flat = (var == 0.0) & np.any([each == 0.0 for each in series.backtested.values()], axis=0)
    trading = ~flat & ~idle_rows(series)
    for loss in series.backtested.values():
        suspect = (var == 0.0) | _absurd(var) | _absurd(loss) | _zero_or_repeated(loss, moved)
        suspect &= trading
        suspect[:-REGULATORY_DAYS] = False
        count, zone = zone_of(series.level, np.where(suspect, np.nan, loss), var)
        if zone != "green" and zone_of(series.level, loss, var)[1] == "green":
            yield Doubt(
                f"days with a zero, repeated or absurd figure: {suspect.sum()}, the first on line "
                f"{series.lines[suspect.argmax()]}; as missing days they make {count} exceptions "
                f"and the zone {zone}, so empty each cell that stands for a missing figure, and "
                "remove the rows of holidays",
                True,
            )
