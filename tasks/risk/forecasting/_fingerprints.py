"""Fingerprints of windows, by which a stored forecast is known to match the stored losses.

They are stored, so a change to this arithmetic would make every forecast look stale.
"""

import numpy as np

from evtcore import LossSeries
from evtcore.models import Definition

from ...base.hashing import bits, mix


class Fingerprints:
    """Sums, modulo 2**64, of a hash of each loss, its two dates and the columns a model uses."""

    def __init__(self, series: LossSeries) -> None:
        self._series = series
        self._totals: dict[tuple[str, ...], np.ndarray] = {}

    def _running_totals(self, columns: tuple[str, ...]) -> np.ndarray:
        if columns not in self._totals:
            series = self._series
            days = mix(mix(series.dates.view(np.uint64)) + series.start_dates.view(np.uint64))
            hashes = mix(days ^ bits(series.losses))
            for name in columns:
                # Rounded, since a rescaling changes the last bits of a ratio of prices.
                known = np.nan_to_num(series.columns[name].round(7), nan=np.inf)
                hashes = mix(hashes ^ bits(known))
            self._totals[columns] = np.cumsum(np.insert(hashes, 0, 0), dtype=np.uint64)
        return self._totals[columns]

    def of(self, model: Definition, days: np.ndarray) -> np.ndarray:
        """Return the fingerprint of all that the model's forecast on each day depends on."""
        totals = self._running_totals(model.columns)
        return totals[days + 1] - totals[model.first_inputs(self._series, days)]
