"""Finding holdings that close so much earlier than the rest that they answer a day late."""

import math

import numpy as np

from .._compile import Booleans, Floats

# Of signs. It matches a correlation of about 0.19 between the moves themselves.
_LEAST_CORRELATION = 0.12
_STANDARD_ERRORS = 4.0


def lagging(losses: Floats, values: Floats) -> Booleans:
    """Tell which holdings follow what the others did on the day before.

    `losses` is (days, holdings). Every holding is taken as long, so that hedges do not cancel.
    """
    moves = losses * np.sign(values)
    others = moves.sum(axis=1, keepdims=True) - moves
    late, early = np.sign(moves[1:]), np.sign(others[:-1])
    if not len(late):
        return np.zeros(len(values), dtype=bool)
    correlation = (late * early).mean(axis=0) - late.mean(axis=0) * early.mean(axis=0)
    return correlation > _threshold(len(late))


def out_of_step(moves: Floats, others: Floats) -> Booleans:
    """Tell which series move a day after some other, or a day before. Both are (days, series)."""
    own, theirs = (np.sign(each) - np.sign(each).mean(axis=0) for each in (moves, others))
    products = np.hstack([own[1:].T @ theirs[:-1], own[:-1].T @ theirs[1:]])
    return np.abs(products).max(axis=1) / (len(own) - 1) > _threshold(len(own) - 1)


def _threshold(days: int) -> float:
    return max(_LEAST_CORRELATION, _STANDARD_ERRORS / math.sqrt(days))
