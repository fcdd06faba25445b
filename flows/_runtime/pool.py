"""The workers that the stages of one flow share, since starting them costs seconds."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import cache

from ...config import Settings
from .workers import LocalWorkers, Workers

_CONNECT: ContextVar[Callable[[], Workers]] = ContextVar("workers")


@contextmanager
def worker_pool(settings: Settings) -> Iterator[None]:
    """Let the stages in this block use the local pool or the Dask cluster, then release it."""
    with ExitStack() as stack:

        @cache
        def connect() -> Workers:
            if address := settings.execution.dask_address:
                from .dask import DaskWorkers

                return stack.enter_context(closing(DaskWorkers(address)))
            return stack.enter_context(closing(LocalWorkers(settings.execution.workers)))

        stack.callback(_CONNECT.reset, _CONNECT.set(connect))
        yield


def current_workers() -> Workers:
    """Return the workers of the enclosing `worker_pool`, connecting on first use."""
    return _CONNECT.get()()
