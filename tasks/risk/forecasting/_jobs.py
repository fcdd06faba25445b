"""Units of work for a worker: arrays in, arrays out, with no file or database."""

import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from evtcore.models import REVISION, Definition

from ....config import Settings, load_plugins
from ...base.outcome import Outcome
from ...store.forecasts import Issued
from ._dividing import bundled, days_within
from ._inputs import Inputs
from ._packing import Packed, pack, unpack
from ._planning import CUT_SHORT, Plan

# A job is a few seconds of the default models: long enough to hide the cost of sending it, and
# short enough to keep every worker busy to the end.
_MOST_DAYS, _FEWEST_DAYS = 1536, 128


@dataclass(frozen=True)
class Piece:
    """A run of one symbol's days. `share` is its part of that symbol's work."""

    symbol: str
    inputs: Inputs
    fingerprints: dict[Definition, np.ndarray]
    wanted: dict[Definition, np.ndarray]
    known_var: dict[str, tuple[np.ndarray, np.ndarray]]
    suspect: dict[str, np.ndarray]
    share: float


@dataclass(frozen=True)
class Job:
    """Pieces that one worker computes in one go."""

    levels: tuple[float, ...]
    definition_ids: Mapping[str, int]
    plugins: tuple[str, ...]
    pieces: list[Piece]


@dataclass
class JobResult:
    """A job's forecasts, the errors that it met, and how many symbols' work it was."""

    issued: list[Issued] = field(default_factory=list)
    outcome: Outcome = field(default_factory=Outcome)
    progress: float = 0.0

    def __getstate__(self) -> tuple[list[Packed], Outcome, float]:
        return pack(self.issued), self.outcome, self.progress

    def __setstate__(self, state: tuple[list[Packed], Outcome, float]) -> None:
        packed, self.outcome, self.progress = state
        self.issued = unpack(packed)


def split_into_jobs(
    plans: Sequence[Plan],
    settings: Settings,
    definition_ids: Mapping[str, int],
    workers: int,
) -> list[Job]:
    """Cut long histories into runs of days, and bundle short ones."""
    busy = [(p, np.unique(np.concatenate(list(p.wanted.values())))) for p in plans if p.wanted]
    total = sum(len(days) for _, days in busy)
    size = min(max(total // (8 * workers), _FEWEST_DAYS), _MOST_DAYS)
    pieces = []
    for plan, all_days in busy:
        for days in np.array_split(all_days, -(-len(all_days) // size)):
            within = days_within(plan.wanted, days[0], days[-1])
            wanted = {settings.known_models[name]: own for name, own in within.items()}
            past = plan.inputs.until(days[-1])
            marks = {model: plan.inputs.fingerprints(model, own) for model, own in wanted.items()}
            known_var = {
                name: (at[at < days[-1]], var[at < days[-1]])
                for name, (at, var) in plan.known_var.items()
            }
            share = len(days) / len(all_days)
            piece = Piece(plan.symbol, past, marks, wanted, known_var, plan.suspect, share)
            pieces.append((piece, len(days)))
    levels, plugins = tuple(settings.forecast.levels), tuple(settings.plugins)
    return [Job(levels, definition_ids, plugins, own) for own in bundled(pieces, size)]


def compute(job: Job) -> JobResult:
    """Make a job's forecasts. An error in one model or symbol does not stop the others."""
    load_plugins(job.plugins)
    result = JobResult()
    for piece in job.pieces:
        result.progress += piece.share
        try:
            result.issued += _issue(job, piece, result.outcome)
        except Exception as error:
            result.outcome.failures[piece.symbol] = f"{type(error).__name__}: {error}"
            result.outcome.tracebacks.append(traceback.format_exc())
    return result


def _issue(job: Job, piece: Piece, outcome: Outcome) -> list[Issued]:
    cut_short: dict[str, list[int]] = {}

    def on_error(model: str, days: np.ndarray, trace: str) -> None:
        cut_short.setdefault(model, []).extend(days.tolist())
        outcome.failures[f"model {model}"] = (
            f"{trace.strip().splitlines()[-1]} (on {piece.symbol}; the traceback is in the run's "
            "log). Mend the model or take it out of forecast.models; every run tries it again."
        )
        outcome.include(Outcome(tracebacks=[trace]))

    made = piece.inputs.forecast(piece.wanted, job.levels, piece.known_var, on_error)
    issued = []
    for model, days in piece.wanted.items():
        parts = (model, *getattr(model, "members", ()))
        failed = [day for part in parts for day in cut_short.get(part.name, ())]
        stopped = np.isin(days, failed) if failed else np.zeros(len(days), bool)
        suspect = piece.suspect.get(model.name)
        issued.append(
            Issued(
                piece.symbol,
                model.name,
                job.definition_ids[model.name],
                piece.inputs.series.dates[days],
                piece.fingerprints[model],
                np.where(stopped, CUT_SHORT, REVISION),
                np.full(len(days), None) if suspect is None else suspect[days],
                made[model.name],
            )
        )
    return issued
