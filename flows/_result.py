"""What a flow returns or raises."""

from collections import Counter
from dataclasses import dataclass

from ..tasks.base.outcome import Outcome

# Notes that a long list of others must not push out of the summary.
_LEADING_NOTES = ("limit exceeded:", "better model:", "hand-over:")


@dataclass(frozen=True)
class RunResult:
    """What a flow did, as it is recorded in the table `runs`.

    Attributes
    ----------
    run_id
        The run's number, which every row that it wrote carries.
    counts
        Counters by name, such as "fits" (one per symbol, model and day) and "forecasts" (one per
        fit and level).
    notes
        Sentences about what needs no action, or fails no run.
    failures
        The cause of each failure, by the name of the symbol, source or step.

    Examples
    --------
    >>> from tailwatch.flows import RunResult
    >>> RunResult(7, {}, [], {"vendor": "no reply"}).lines()
    ['Run 7: nothing to do.', 'FAILED vendor: no reply']
    """

    run_id: int
    counts: dict[str, int]
    notes: list[str]
    failures: dict[str, str]

    def lines(self, most: int = 15) -> list[str]:
        """Return a summary in words, with at most `most` notes and as many failures."""
        counted = Outcome(counts=Counter(self.counts)).counted
        lines = [f"Run {self.run_id}: {counted or 'nothing to do'}."]
        failures = [f"FAILED {name}: {cause}" for name, cause in self.failures.items()]
        notes = sorted(self.notes, key=lambda note: not note.startswith(_LEADING_NOTES))
        for group in (notes, failures):
            lines += group[:most]
            if len(group) > most:
                lines.append(f"... and {len(group) - most} more, in runs.summary")
        return lines


def result_of(run_id: int, outcome: Outcome) -> RunResult:
    """Return what a flow gives its caller."""
    counts = {name.replace(" ", "_"): int(count) for name, count in outcome.counts.items()}
    return RunResult(run_id, counts, outcome.notes, outcome.failures)


class RunFailedError(Exception):
    """The run finished and published, but a symbol or source failed (exit status 1)."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return Outcome(self.result.failures).causes

    def __repr__(self) -> str:
        return f"RunFailedError({str(self)!r})"  # what Prefect logs
