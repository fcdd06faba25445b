"""Corrections of wrong results, and which stored forecasts each of them may touch.

A correction changes no model's definition. It raises `REVISION`, which is stored with every fit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compile import Booleans, Integers
from ..filters import LossSeries
from ._definitions import Definition

REVISION = 2


class Fix(NamedTuple):
    """A correction that came with `revision`. `reason` is a phrase for the forecast history.

    `suspects(model, series, days, status)` marks, among a model's forecasts of an earlier revision
    at these positions and with these stored statuses, every one whose numbers, status or reason
    may now differ. It fits nothing, and may mark some that turn out to be the same.
    """

    revision: int
    reason: str
    suspects: Callable[[Definition, LossSeries, Integers, NDArray[np.int8]], Booleans]


FIXES: tuple[Fix, ...] = ()
