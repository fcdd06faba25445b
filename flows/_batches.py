"""Planning, computing and saving forecasts, a batch of symbols at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..tasks.base.outcome import Outcome
from ._runtime.pool import current_workers
from ._runtime.progress import progress
from ._stage import in_groups


def forecast_in_batches(
    title: str,
    batches: Sequence[list[str]],
    prepare: Callable[[list[str]], tuple[Sequence[Any], Outcome]],
    compute: Callable[[Any], Any],
    save: Callable[[list[Any]], Outcome],
) -> Outcome:
    """Run each batch's jobs on the workers, and commit their results as they come.

    Progress is in symbols: each of a job's `pieces` has its `share`, and a result its `progress`.
    """
    outcome = Outcome()
    with progress(title, sum(map(len, batches))) as advance:

        def jobs() -> Iterator[Any]:
            for batch in batches:
                planned, retired = prepare(batch)
                outcome.include(retired)
                advance(len(batch) - sum(each.share for job in planned for each in job.pieces))
                yield from planned

        results = current_workers().map(compute, jobs())
        for group in in_groups(results, lambda result: advance(result.progress)):
            outcome.include(save(group))
    return outcome
