"""Dividing days of work among jobs."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

_Key = TypeVar("_Key")
_Piece = TypeVar("_Piece")
_COST_OF_A_SYMBOL_IN_DAYS = 8


def days_within(wanted: Mapping[_Key, np.ndarray], first: int, last: int) -> dict[_Key, np.ndarray]:
    """Keep the positions from one to another, and the keys that have any."""
    return {
        key: own
        for key, days in wanted.items()
        if len(own := days[(days >= first) & (days <= last)])
    }


def bundled(pieces: Iterable[tuple[_Piece, int]], size: int) -> list[list[_Piece]]:
    """Group pieces, each given with its number of days, about `size` days at a time."""
    bundles: list[list[_Piece]] = []
    room = 0
    for piece, days in pieces:
        if days > room:
            bundles.append([])
            room = size
        room -= days + _COST_OF_A_SYMBOL_IN_DAYS
        bundles[-1].append(piece)
    return bundles
