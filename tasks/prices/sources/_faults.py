"""Faults that pass, and trying again after them."""

from collections.abc import Callable
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt

from ....config import Source
from ....config.errors import RefusalError

_Result = TypeVar("_Result")
_LONGEST_WAIT = 120.0


class PassingFaultError(RefusalError):
    """A fault that may be gone in a moment. `wait` is the seconds that the server asked for."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


def with_retries(source: Source, attempt: Callable[[], _Result]) -> _Result:
    """Call `attempt`, and again after each passing fault, waiting twice as long each time."""

    def wait(state: RetryCallState) -> float:
        asked = getattr(state.outcome and state.outcome.exception(), "wait", 0.0)
        backoff = source.backoff_seconds * 2.0 ** (state.attempt_number - 1)
        return min(max(asked, backoff), _LONGEST_WAIT)

    retrying = Retrying(
        retry=retry_if_exception_type(PassingFaultError),
        stop=stop_after_attempt(source.retries + 1),
        wait=wait,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except PassingFaultError as fault:
        tries = "once" if source.retries == 0 else f"{source.retries + 1} times"
        raise PassingFaultError(f"{fault}; tried {tries}. The next run tries again.") from None
