"""Sending forecasts between processes in a few long arrays.

A night gives each symbol and model some thirty arrays of one day. Pickled one by one, they would
cost nearly half as much as computing them.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from evtcore import Forecasts

from ...store.forecasts import Issued

_OWN = ("as_of", "window_hash", "revision", "because")
_MADE = ("days", "var", "es", "tail_shape", "status", "reasons")


class Packed(NamedTuple):
    """Parts whose arrays are alike, end to end. `places` are their positions among all parts."""

    places: list[int]
    labels: list[tuple[str, str, int]]
    lengths: list[int]
    details: list[str]
    columns: list[np.ndarray]


def _arrays(part: Issued) -> list[np.ndarray]:
    return [
        *(getattr(part, name) for name in _OWN),
        *(getattr(part.forecasts, name) for name in _MADE),
        *part.forecasts.details.values(),
    ]


def pack(issued: Sequence[Issued]) -> list[Packed]:
    """Join the parts that have the same details in the same types."""
    arrays = [_arrays(part) for part in issued]
    groups: dict[object, list[int]] = {}
    for place, (part, own) in enumerate(zip(issued, arrays, strict=True)):
        kind = (*part.forecasts.details, *[array.dtype for array in own])
        groups.setdefault(kind, []).append(place)
    return [
        Packed(
            places,
            [issued[place][:3] for place in places],
            [len(issued[place].as_of) for place in places],
            list(issued[places[0]].forecasts.details),
            [np.concatenate(each) for each in zip(*(arrays[at] for at in places), strict=True)],
        )
        for places in groups.values()
    ]


def unpack(packed: Sequence[Packed]) -> list[Issued]:
    """Return the parts that `pack` was given, in their order."""
    found, own, made = {}, len(_OWN), len(_OWN) + len(_MADE)
    for group in packed:
        bounds = pairwise(accumulate(group.lengths, initial=0))
        for place, labels, (first, last) in zip(group.places, group.labels, bounds, strict=True):
            arrays = [column[first:last] for column in group.columns]
            details = dict(zip(group.details, arrays[made:], strict=True))
            forecasts = Forecasts(
                **dict(zip(_MADE, arrays[own:made], strict=True)), details=details
            )
            found[place] = Issued._make((*labels, *arrays[:own], forecasts))
    return [found[place] for place in range(len(found))]
