"""One model's forecasts for a set of days, and the last check that they are sane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._blocks import Flag, Notes, Status
from .._compile import Floats, Integers


@dataclass(frozen=True)
class Forecasts:
    """Forecasts of the next loss, made at the close of each of `days` (positions in the series).

    `var`, `es` and `tail_shape` are (days, levels), in loss units. A failed day is NaN throughout;
    `es` alone is NaN when the tail has no mean. `status` is 0 (ok), 1 (flagged), 2 (fallback) or
    3 (failed), and `reasons` says why. `details` maps columns of the `fits` table to (days,).
    Among them, "flags" has the kinds of reason as `Flag` bits, and an ensemble's "members_left_out"
    is a JSON list of names, or None.
    """

    days: Integers
    var: Floats
    es: Floats
    tail_shape: Floats
    status: NDArray[np.int8]
    reasons: NDArray[np.object_]
    details: dict[str, np.ndarray]

    def on(self, days: Integers) -> "Forecasts":
        """Return the forecasts for some of the days."""
        rows = np.searchsorted(self.days, days)
        return Forecasts(
            self.days[rows],
            self.var[rows],
            self.es[rows],
            self.tail_shape[rows],
            self.status[rows],
            self.reasons[rows],
            {name: column[rows] for name, column in self.details.items()},
        )


def joined(parts: Sequence[Forecasts]) -> Forecasts:
    """Join consecutive runs of days. A detail that some runs lack is missing on their days."""
    if len(parts) == 1:
        return replace(parts[0], details=dict(parts[0].details))
    arrays = ("days", "var", "es", "tail_shape", "status", "reasons")
    kinds = {name: column.dtype for part in parts for name, column in part.details.items()}
    details = {}
    for name, kind in kinds.items():
        missing = None if kind == np.dtype(object) else np.nan
        details[name] = np.concatenate(
            [part.details.get(name, np.full(len(part.days), missing)) for part in parts]
        )
    return Forecasts(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays},
        details=details,
    )


def withheld(days: Integers, levels: int, reason: str) -> Forecasts:
    """Return no forecast for any of these days."""
    var, es, tail_shape = np.full((3, len(days), levels), np.nan)
    status = np.full(len(days), Status.FAILED, dtype=np.int8)
    details = {name: np.full(len(days), np.nan) for name in ("volatility", "mean_loss")}
    details["flags"] = np.full(len(days), Flag.OTHER.value, dtype=np.int64)
    return Forecasts(days, var, es, tail_shape, status, np.full(len(days), reason, object), details)


def checked(
    days: Integers,
    var: Floats,
    es: Floats,
    tail_shape: Floats,
    notes: Notes,
    details: dict[str, np.ndarray],
) -> Forecasts:
    """Withhold forecasts that make no sense and flag unreliable ones, each with its reason."""
    reasons = np.empty(len(days), dtype=object)  # None throughout
    details = {**details, "flags": notes.flags}  # the same array, so it follows the notes
    rising = (var[:, 1:] > var[:, :-1]).all()
    if not notes.reasons and rising and ((var > 0.0) & (var <= es) & (es < np.inf)).all():
        # The usual case. The search below would cost a call for one day more than its fit does.
        return Forecasts(days, var, es, tail_shape, notes.status, reasons, details)
    es = np.where(np.isfinite(es), es, np.nan)
    with np.errstate(invalid="ignore"):
        rises = np.diff(var, axis=1)
    for faulty, status, reason in (
        (~np.isfinite(var), Status.FAILED, "VaR is not finite"),
        (rises < 0.0, Status.FAILED, "VaR falls as the level rises"),
        (es < var, Status.FAILED, "ES is below VaR"),
        (rises == 0.0, Status.FLAGGED, "tied losses give two levels the same VaR"),
        (var <= 0.0, Status.FLAGGED, "VaR is not a loss: it is zero or negative"),
    ):
        for row in np.flatnonzero(faulty.any(axis=1) & (notes.status != Status.FAILED)).tolist():
            notes.add(row, status, reason)
    failed = notes.status == Status.FAILED
    explained = (notes.flags & Flag.NO_ES.value) != 0
    for row in np.flatnonzero(np.isnan(es).any(axis=1) & ~failed & ~explained).tolist():
        notes.add(row, Status.FLAGGED, "the tail has no mean, so there is no ES", Flag.NO_ES)
    var[failed], es[failed] = np.nan, np.nan
    tail_shape = np.where(np.isnan(es), np.nan, tail_shape)
    for day, reason in notes.reasons.items():
        reasons[day] = reason
    return Forecasts(days, var, es, tail_shape, notes.status, reasons, details)
