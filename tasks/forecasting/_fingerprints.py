"""Fingerprints of windows, by which a stored forecast is known to match the stored losses.

They are stored, so a change to this arithmetic would make every forecast look stale.
"""

import numpy as np

from evtcore import LossSeries
from evtcore.models import Definition


def _mix(values: np.ndarray) -> np.ndarray:
    """Scatter the bits with the SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


class Fingerprints:
    """Sums, modulo 2**64, of a hash of each loss and its two dates."""

    def __init__(self, series: LossSeries) -> None:
        self._series = series
        days = _mix(_mix(series.dates.view(np.uint64)) + series.start_dates.view(np.uint64))
        self._totals = np.zeros(len(series) + 1, dtype=np.uint64)
        # Adding zero turns -0.0 into 0.0, which has other bits.
        np.cumsum(_mix(days ^ (series.losses + 0.0).view(np.uint64)), out=self._totals[1:])

    def of(self, model: Definition, days: np.ndarray) -> np.ndarray:
        """Return the fingerprint of all that the model's forecast on each day depends on."""
        return self._totals[days + 1] - self._totals[model.first_inputs(self._series, days)]
