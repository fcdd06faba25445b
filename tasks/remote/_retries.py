"""Faults that pass, and trying again after them."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt

from ...config.errors import RefusalError

_Result = TypeVar("_Result")
_LONGEST_WAIT = 120.0


class PassingFaultError(RefusalError):
    """A fault that may be gone in a moment.

    `wait` is the seconds that the server asked for, and `tries` how often it was met in a row.
    """

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.cause, self.wait, self.tries = cause, wait, 1

    @property
    def outlasts_the_run(self) -> bool:
        """Whether the server asked for a longer pause than a run will wait."""
        return self.wait > _LONGEST_WAIT

    @property
    def stops_requests(self) -> bool:
        """Whether the server wants no other request from this run either."""
        return self.outlasts_the_run

    def __str__(self) -> str:
        tries = "once" if self.tries == 1 else f"{self.tries} times"
        pause = _LONGEST_WAIT < self.wait < float("inf")
        asked = f" and asked for a pause of {self.wait:,.0f} s" if pause else ""
        return f"{self.cause}{asked}; tried {tries}. The next run tries again."


class RateLimitError(PassingFaultError):
    """The server wants fewer requests. An infinite `wait` stands for a quota that is used up."""

    @property
    def stops_requests(self) -> bool:
        """Always: further requests would count against the same limit."""
        return True


class _Patience(Protocol):
    @property
    def retries(self) -> int: ...
    @property
    def backoff_seconds(self) -> float: ...


def with_retries(settings: _Patience, attempt: Callable[[], _Result]) -> _Result:
    """Call `attempt`, and again after each passing fault, waiting twice as long each time.

    No attempt comes sooner than the server asked.
    """

    def wait(state: RetryCallState) -> float:
        asked = getattr(state.outcome and state.outcome.exception(), "wait", 0.0)
        backoff = settings.backoff_seconds * 2.0 ** (state.attempt_number - 1)
        return max(asked, min(backoff, _LONGEST_WAIT))

    retrying = Retrying(
        retry=retry_if_exception(
            lambda error: isinstance(error, PassingFaultError) and not error.outlasts_the_run
        ),
        stop=stop_after_attempt(settings.retries + 1),
        wait=wait,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except PassingFaultError as fault:
        fault.tries = retrying.statistics["attempt_number"]
        raise
