"""What makes a step a Prefect task: it logs what it did, and fails when its work has failed."""

import inspect
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from ..tasks.base.outcome import Outcome

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_SECONDS_BETWEEN_COMMITS = 3.0
_MOST_LINES = 200  # of each kind; runs.summary has all notes and failures
_LONGEST_MESSAGE = 2000


class StageFailedError(Exception):
    """Part of a stage's work failed. The rest was stored, and the flow goes on."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome

    def __str__(self) -> str:
        return self.outcome.causes[:_LONGEST_MESSAGE]

    def __repr__(self) -> str:
        return str(self)  # what Prefect logs


def stage(
    run_name: str,
) -> Callable[[Callable[_Arguments, Outcome]], Callable[_Arguments, Outcome]]:
    """Run a step as a task named `run_name`, in which {argument} is filled in.

    The call returns the outcome whether the task completed or failed. No task is cached: what
    needs doing is decided from the store, never from arguments.
    """

    def decorate(step: Callable[_Arguments, Outcome]) -> Callable[_Arguments, Outcome]:
        def logged(name: str, work: Callable[[], Outcome]) -> Outcome:
            outcome = work()
            _log(outcome)
            if outcome.failures:
                raise StageFailedError(outcome)
            return outcome

        logged.__name__ = logged.__qualname__ = step.__name__
        logged.__doc__ = step.__doc__
        as_task = task(task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)(logged)

        @wraps(step)
        def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Outcome:
            name = run_name.format(**inspect.signature(step).bind(*arguments, **options).arguments)
            try:
                # Prefect would take bare arguments apart, settings and all, in search of futures.
                return as_task(name, partial(step, *arguments, **options))
            except StageFailedError as failure:
                return failure.outcome

        return call

    return decorate


def in_groups(
    results: Iterable[_Result], seen: Callable[[_Result], None]
) -> Iterator[list[_Result]]:
    """Gather results for a few seconds at a time: few enough writes, and little to lose."""
    group, since = [], time.monotonic()
    for result in results:
        seen(result)
        group.append(result)
        if time.monotonic() - since > _SECONDS_BETWEEN_COMMITS:
            yield group
            group, since = [], time.monotonic()
    if group:
        yield group


def _log(outcome: Outcome) -> None:
    log = get_run_logger()
    for line in filter(None, [outcome.counted, *outcome.notes[:_MOST_LINES]]):
        log.info("%s", line)
    for name, cause in list(outcome.failures.items())[:_MOST_LINES]:
        log.error("%s: %s", name, cause)
    for trace in outcome.tracebacks[:_MOST_LINES]:
        log.error("%s", trace)
