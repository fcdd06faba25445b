"""The registry of threshold rules, and their shared use over a run of days."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._blocks import Choice, Flag, Notes, ResidualBlock, Status
from ._compile import Floats, Integers
from ._registry import Registry
from .errors import SampleError


class TailCount(NamedTuple):
    """A rule's answer: the threshold is the (k+1)-th largest value.

    `fallback` says why the rule could not decide and falls back to a default k.
    """

    k: int
    fallback: str = ""


# A rule is rule(ascending sample, largest tail probability wanted, **options). It raises
# SampleError when the sample is too small.
THRESHOLD_RULES: Registry[Callable[..., TailCount]] = Registry("threshold rule")


@dataclass(frozen=True)
class ThresholdBlock:
    """Each day's k (0 where the rule failed), before recounting for ties at the threshold."""

    k: Integers
    notes: Notes


def choose_thresholds(block: ResidualBlock, rule: Choice, levels: Floats) -> ThresholdBlock:
    """Apply a rule to every window, once however many estimators ask."""
    tail_probability = 1.0 - float(levels[0])
    key = (rule, tail_probability)
    if key not in block.shared:
        choose, options = THRESHOLD_RULES[rule.name].function, rule.options
        chosen = ThresholdBlock(np.zeros(len(block), dtype=np.int64), Notes.clean(len(block)))
        for day, ascending in enumerate(block.ascending):
            try:
                chosen.k[day], fallback = choose(ascending, tail_probability, **options)
            except SampleError as error:
                chosen.notes.add(day, Status.FAILED, str(error))
            else:
                if fallback:
                    chosen.notes.add(day, Status.FALLBACK, fallback, Flag.TAIL_FALLBACK)
        block.shared[key] = chosen
    return block.shared[key]
