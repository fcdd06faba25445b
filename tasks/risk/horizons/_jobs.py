"""Units of work for a worker: one-day forecasts in, forecasts over several days out."""

import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from evtcore import Forecasts
from evtcore.horizons import REVISION, HorizonForecasts, extend_forecasts
from evtcore.models import Definition

from ....config import load_plugins
from ...base.outcome import Outcome
from ...store.horizons import CUT_SHORT, Extended
from ..forecasting import Inputs

Wanted = dict[int, dict[Definition, np.ndarray]]


@dataclass(frozen=True)
class Piece:
    """A run of one symbol's days. `wanted` has their positions by horizon and model.

    `share` is its part of that symbol's work.
    """

    symbol: str
    inputs: Inputs
    wanted: Wanted
    one_day: dict[str, Forecasts]
    share: float


@dataclass(frozen=True)
class Job:
    """Pieces that one worker computes in one go."""

    levels: tuple[float, ...]
    method: str
    definition_ids: Mapping[str, int]
    plugins: tuple[str, ...]
    pieces: list[Piece]


@dataclass
class JobResult:
    """A job's forecasts, the errors that it met, and how many symbols' work it was."""

    extended: list[Extended] = field(default_factory=list)
    outcome: Outcome = field(default_factory=Outcome)
    progress: float = 0.0


def compute(job: Job) -> JobResult:
    """Make a job's forecasts. An error in one model or symbol does not stop the others."""
    load_plugins(job.plugins)
    result = JobResult()
    for piece in job.pieces:
        result.progress += piece.share
        try:
            result.extended += _extend(job, piece, piece.wanted)
        except Exception:
            result.extended += _one_by_one(job, piece, result.outcome)
    return result


def _one_by_one(job: Job, piece: Piece, outcome: Outcome) -> Iterator[Extended]:
    for horizon, models in piece.wanted.items():
        for model, days in models.items():
            try:
                yield from _extend(job, piece, {horizon: {model: days}})
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
                failures = {f"horizons of {model.name}": f"{cause} (on {piece.symbol})"}
                outcome.include(Outcome(failures, tracebacks=[traceback.format_exc()]))
                none = HorizonForecasts.withheld(days, len(job.levels), f"the model raised {cause}")
                yield _labelled(job, piece, horizon, model, none)._replace(revision=CUT_SHORT)


def _extend(job: Job, piece: Piece, wanted: Wanted) -> list[Extended]:
    found = extend_forecasts(
        piece.inputs.runs, wanted, piece.one_day, np.array(job.levels), job.method
    )
    return [
        _labelled(job, piece, horizon, model, found[horizon][model.name])
        for horizon, models in wanted.items()
        for model in models
    ]


def _labelled(
    job: Job, piece: Piece, horizon: int, model: Definition, made: HorizonForecasts
) -> Extended:
    return Extended(
        piece.symbol,
        model.name,
        job.definition_ids[model.name],
        horizon,
        piece.inputs.series.dates[made.days],
        piece.one_day[model.name].on(made.days).details["run_id"],
        REVISION,
        made,
    )
