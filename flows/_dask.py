"""Running jobs on a Dask cluster. Jobs and results travel as messages, so no disk is shared."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from typing import Any
from urllib.parse import urlsplit

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.settings import get_current_settings

from ..config.errors import RefusalError, RunStoppedError
from ._workers import Job, Result, Workers

_PATIENCE_SECONDS = 60
# The packages that decide the numbers. Other versions on a worker could change the forecasts.
_MUST_MATCH = ("tailwatch", "arch", "numpy", "scipy", "numba")


@task(name="compute-on-dask", cache_policy=NO_CACHE, persist_result=False)
def _compute(work: Callable[[], Any]) -> Any:
    return work()


def _is_local(address: str) -> bool:
    host = urlsplit(address if "//" in address else f"//{address}").hostname
    return host in ("127.0.0.1", "localhost", "::1")


class DaskWorkers(Workers):
    """The workers of a running scheduler, reached through prefect-dask."""

    def __init__(self, address: str) -> None:
        try:
            from prefect_dask import DaskTaskRunner
        except ImportError:
            raise RefusalError(
                "execution.dask_address needs the `dask` extra: in the tailwatch checkout, run "
                'pip install ".[dask]"'
            ) from None
        # A Prefect task reports to the server, which other machines cannot reach on 127.0.0.1.
        url = get_current_settings().api.url
        self._workers_reach_prefect = url and (_is_local(address) or not _is_local(url))
        self._stack = ExitStack()
        self._runner = self._stack.enter_context(DaskTaskRunner(address=address))
        try:
            self._runner.client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
            self._check_versions()
        except (OSError, ValueError) as error:
            self.close()
            raise RunStoppedError(
                f"no Dask worker answers at {address} ({error}). Start the cluster, or correct "
                "execution.dask_address."
            ) from None
        except BaseException:
            self.close()
            raise
        self.count = sum(self._runner.client.nthreads().values())

    def _check_versions(self) -> None:
        for package in _MUST_MATCH:
            found = self._runner.client.run(version, package, on_error="return")
            for worker, theirs in found.items():
                if theirs != version(package):
                    raise RunStoppedError(
                        f"the Dask worker {worker} has {package} "
                        f"{theirs if isinstance(theirs, str) else 'missing'}, and this machine has "
                        f"{version(package)}. Install the same versions on both."
                    )

    def submit(self, function: Callable[[Job], Result], job: Job) -> Callable[[], Result]:
        """Start a job. If its worker dies, Dask gives it to another."""
        # Dask and Prefect would both take a bare job apart in search of futures.
        work = partial(function, job)
        if self._workers_reach_prefect:
            tracked = self._runner.submit(_compute, {"work": work})
            return lambda: self._wait(tracked)
        future = self._runner.client.submit(work, pure=False)
        return lambda: self._wait(future)

    def _wait(self, future: Any) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        last_seen = time.monotonic()
        try:
            while time.monotonic() - last_seen < _PATIENCE_SECONDS:
                try:
                    return future.result(timeout=5)
                except TimeoutError:
                    if self._runner.client.nthreads():
                        last_seen = time.monotonic()
            cause = f"it has had no worker for {_PATIENCE_SECONDS} s"
        except (OSError, CancelledError, KilledWorker) as error:
            cause = type(error).__name__
        raise RunStoppedError(f"the Dask cluster was lost ({cause}). Run again: it resumes.")

    def close(self) -> None:
        """Disconnect, which cancels unfinished jobs."""
        self._stack.close()
