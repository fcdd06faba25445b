"""Units of work for a worker: arrays in, arrays out, with no file or database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from evtcore import LossSeries
from evtcore.models import Definition, forecast_days

from ..store import Issued
from ._fingerprints import Fingerprints
from ._planning import Plan

# A job is a few seconds of the default models: long enough to hide the cost of sending it, and
# short enough to keep every worker busy to the end.
_MOST_DAYS, _FEWEST_DAYS = 1536, 128
_COST_OF_A_SYMBOL_IN_DAYS = 8


@dataclass(frozen=True)
class Piece:
    """A run of one symbol's days. `share` is its part of that symbol's work."""

    symbol: str
    series: LossSeries
    wanted: dict[Definition, np.ndarray]
    known_var: dict[str, tuple[np.ndarray, np.ndarray]]
    share: float


@dataclass(frozen=True)
class Job:
    """Pieces that one worker computes in one go."""

    levels: tuple[float, ...]
    definition_ids: Mapping[str, int]
    pieces: list[Piece]


@dataclass
class JobResult:
    """A job's forecasts, the symbols that raised an error, and how many symbols' work it was."""

    issued: list[Issued] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)
    progress: float = 0.0


def split_into_jobs(
    plans: Sequence[Plan],
    models: Mapping[str, Definition],
    definition_ids: Mapping[str, int],
    levels: Sequence[float],
    workers: int,
) -> list[Job]:
    """Cut long histories into runs of days, and bundle short ones."""
    busy = [(p, np.unique(np.concatenate(list(p.wanted.values())))) for p in plans if p.wanted]
    total = sum(len(days) for _, days in busy)
    size = min(max(total // (8 * workers), _FEWEST_DAYS), _MOST_DAYS)
    jobs: list[Job] = []
    room = 0
    for plan, all_days in busy:
        for days in np.array_split(all_days, -(-len(all_days) // size)):
            wanted = {
                models[name]: within
                for name, own in plan.wanted.items()
                if len(within := own[(own >= days[0]) & (own <= days[-1])])
            }
            # Cutting off the future here means that no estimator can look ahead.
            past = plan.series.take(slice(days[-1] + 1))
            known_var = {
                name: (at[at < days[-1]], var[at < days[-1]])
                for name, (at, var) in plan.known_var.items()
            }
            if len(days) > room:
                jobs.append(Job(tuple(levels), definition_ids, []))
                room = size
            room -= len(days) + _COST_OF_A_SYMBOL_IN_DAYS
            jobs[-1].pieces.append(
                Piece(plan.symbol, past, wanted, known_var, len(days) / len(all_days))
            )
    return jobs


def compute(job: Job) -> JobResult:
    """Make a job's forecasts. An error in one symbol does not stop the others."""
    result = JobResult()
    for piece in job.pieces:
        result.progress += piece.share
        try:
            made = forecast_days(piece.series, piece.wanted, np.array(job.levels), piece.known_var)
        except Exception as error:
            result.errors[piece.symbol] = f"{type(error).__name__}: {error}"
            continue
        fingerprints = Fingerprints(piece.series)
        result.issued.extend(
            Issued(
                piece.symbol,
                model.name,
                job.definition_ids[model.name],
                piece.series.dates[days],
                fingerprints.of(model, days),
                made[model.name],
            )
            for model, days in piece.wanted.items()
        )
    return result
