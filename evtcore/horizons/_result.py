"""One model's forecasts over one horizon."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from .._blocks import Status
from .._compile import Booleans, Floats, Integers

# How the reason ends when a method falls back.
SQUARE_ROOT = "so the square root of time stands in"


@dataclass(frozen=True)
class HorizonForecasts:
    """Forecasts of the sum of the next losses, made at the close of each of `days`.

    Attributes
    ----------
    days
        Rising positions in the series.
    var, es, tail_shape
        As in `Forecasts`: (days, levels), in loss units, and NaN on a day that failed.
    methods
        What made each day's figures: "simulation", "square_root" or "jockovic". An ensemble whose
        members differ joins theirs with "+".
    status, reasons
        As in `Forecasts`, for the step from one day to several. The caveats of the one-day
        forecast are not repeated.
    """

    days: Integers
    var: Floats
    es: Floats
    tail_shape: Floats
    methods: NDArray[np.object_]
    status: NDArray[np.int8]
    reasons: NDArray[np.object_]

    @classmethod
    def withheld(cls, days: Integers, levels: int, reason: str) -> "HorizonForecasts":
        """Return no forecast for any of these days."""
        var, es, shape = np.full((3, len(days), levels), np.nan)
        status = np.full(len(days), Status.FAILED, dtype=np.int8)
        reasons = np.full(len(days), reason, dtype=object)
        return cls(days, var, es, shape, np.full(len(days), None), status, reasons)

    def on(self, days: Integers) -> "HorizonForecasts":
        """Return the forecasts for these days, failed on any that it does not have."""
        result = self.withheld(days, self.var.shape[1], "there is no one-day forecast")
        _, rows, own = np.intersect1d(days, self.days, assume_unique=True, return_indices=True)
        for each in fields(self):
            getattr(result, each.name)[rows] = getattr(self, each.name)[own]
        return result


def note(made: HorizonForecasts, rows: Booleans | Integers, status: Status, reason: str) -> None:
    """Add a reason to some rows, each of which keeps its worst status."""
    made.status[rows] = np.maximum(made.status[rows], status)
    made.reasons[rows] = [f"{said}; {reason}" if said else reason for said in made.reasons[rows]]
