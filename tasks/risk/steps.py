"""The shape of every step that computes from the store, and how its work is divided."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import ClassVar, NamedTuple

from ...config import Settings, load_plugins
from ..base.outcome import Outcome
from ..data.symbols import Symbol
from ..store import Store
from ..store.bulk import Columns, concatenated
from ..store.journal import ALL_HISTORY, Subject, due

# About 20 ten-year histories. Their forecasts fit in some 100 MB, however many symbols there are.
_BATCH_DAYS = 50_000
_BATCH_SYMBOLS = 200
# A window of losses takes about as much memory as this many days of forecasts.
_DAYS_FOR_A_WINDOW = 100
# The size of a job, in days of forecasting, and what each of its chunks costs before its first day.
_FEWEST_JOB_DAYS, _MOST_JOB_DAYS, _DAYS_FOR_A_CHUNK = 128, 1536, 8


class Chunk(NamedTuple):
    """A part of one symbol's work, which a worker does with no file or database.

    `compute` must be picklable. It returns rows for `Step.save`, and adds any failure that it can
    work around to the outcome that it is given. `days` is its cost, in days of forecasting with
    the default models, by which small chunks are sent together.
    """

    symbol: str
    days: int
    compute: Callable[[Outcome], Columns]


class Step(ABC):
    """Work that follows the journal: find what is due, prepare it, compute it and save it.

    The runner records a symbol as done in the transaction that saves its last chunk, unless one of
    its chunks failed. So an interrupted or failed step resumes, and a finished one is not repeated.
    """

    name: ClassVar[str]  # under which its progress is stored
    title: ClassVar[str]  # of its progress bar
    reads: ClassVar[tuple[Subject, ...]]

    def __init__(
        self, store: Store, settings: Settings, run_id: int, symbols: Mapping[str, Symbol]
    ) -> None:
        self.store, self.settings, self.run_id, self.symbols = store, settings, run_id, symbols
        self.outcome = Outcome()

    @abstractmethod
    def settings_key(self) -> str | None:
        """Return text that changes with every setting and revision of code behind the results.

        The step starts from scratch when it does. With None, its progress is not recorded.
        """

    def due(self) -> dict[str, date]:
        """Return the symbols that have work, each with its first changed date."""
        return due(self.store, self.name, self.settings_key(), self.reads, self.symbols)

    @abstractmethod
    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Archive what is stale of some due symbols, and return the work that is left."""

    def save(self, rows: Columns) -> None:
        """Store the rows of some chunks, in the runner's transaction. A step may have no chunks."""
        raise NotImplementedError(f"the step {self.name!r} has rows, and no way to save them")


def batches(counts: Mapping[str, int]) -> Iterator[list[str]]:
    """Group symbols, in order, so that each group's history fits comfortably in memory."""
    batch: list[str] = []
    days = 0
    for symbol, count in counts.items():
        batch.append(symbol)
        days += count
        if days >= _BATCH_DAYS or len(batch) == _BATCH_SYMBOLS:
            yield batch
            batch, days = [], 0
    if batch:
        yield batch


def batches_of_work(
    symbols: Mapping[str, Symbol], since: Mapping[str, date]
) -> Iterator[dict[str, date]]:
    """Group the symbols that have work from a date on, so that none is read from much earlier.

    With only a few days' work, many more fit in a group.
    """
    newest = max((day for day in since.values() if day < date.max), default=date.max)
    groups: dict[int, dict[str, int]] = {}
    for symbol, day in since.items():
        age, count = max((newest - day).days, 0), symbols[symbol].history_length
        size = count if day == ALL_HISTORY else min(count, age + _DAYS_FOR_A_WINDOW)
        groups.setdefault(-1 if day == ALL_HISTORY else (age // 30).bit_length(), {})[symbol] = size
    for group in groups.values():
        for batch in batches(group):
            yield {symbol: since[symbol] for symbol in batch}


def job_days(total: int, workers: int) -> int:
    """Return the days in one job, out of a batch's `total`.

    A job is at most a few seconds of the default models: long enough to hide the cost of sending
    it, and short enough to keep every worker busy to the end.
    """
    return min(max(total // (8 * workers), _FEWEST_JOB_DAYS), _MOST_JOB_DAYS)


def bundled(chunks: Sequence[Chunk], workers: int) -> list[list[Chunk]]:
    """Group chunks into the jobs that are sent to a worker."""
    jobs: list[list[Chunk]] = []
    size, room = job_days(sum(chunk.days for chunk in chunks), workers), -1
    for chunk in chunks:
        if chunk.days > room:
            jobs.append([])
            room = size
        room -= chunk.days + _DAYS_FOR_A_CHUNK
        jobs[-1].append(chunk)
    return jobs


class JobResult(NamedTuple):
    """A job's rows in a few long arrays, the symbol of each chunk, and the symbols that failed."""

    rows: Columns
    symbols: list[str]
    failed: set[str]
    outcome: Outcome


def compute_job(plugins: Sequence[str], chunks: Sequence[Chunk]) -> JobResult:
    """Compute some chunks on a worker. An error in one does not stop the others."""
    load_plugins(plugins)
    parts, failed, outcome = [], set(), Outcome()
    for chunk in chunks:
        own = Outcome()
        try:
            parts.append(chunk.compute(own))
        except Exception as error:
            own.failures[chunk.symbol] = f"{type(error).__name__}: {error}"
            own.tracebacks.append(traceback.format_exc())
        if own.failures:
            failed.add(chunk.symbol)
        outcome.include(own)
    return JobResult(concatenated(parts), [chunk.symbol for chunk in chunks], failed, outcome)
