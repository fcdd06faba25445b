"""Running jobs on a Dask cluster. Jobs and results travel as messages, so no disk is shared."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from typing import Any
from uuid import UUID

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import SyncPrefectClient
from prefect.runtime import flow_run
from prefect.settings import get_current_settings

from ...config.errors import RefusalError, RunStoppedError
from .workers import Job, Result, Workers

_PATIENCE_SECONDS = 60
_PROBE_SECONDS = 5
# The packages that decide the numbers. Other versions on a worker could change the forecasts.
_MUST_MATCH = ("tailwatch", "arch", "numpy", "scipy", "numba")


@task(name="compute-on-dask", cache_policy=NO_CACHE, persist_result=False)
def _compute(work: Callable[[], Any]) -> Any:
    return work()


def _finds_flow_run(url: str, login: dict[str, str | None], run_id: UUID) -> bool:
    """Run on a worker: tell whether the address leads to our Prefect server from there."""
    patience = {"timeout": _PROBE_SECONDS}
    with SyncPrefectClient(
        url, auth_string=login["auth_string"], api_key=login["key"], httpx_settings=patience
    ) as client:
        return client.read_flow_run(run_id).id == run_id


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
        self._stack = ExitStack()
        self._runner = self._stack.enter_context(DaskTaskRunner(address=address))
        try:
            self._runner.client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
            self._check_versions()
            self._as_tasks = self._workers_reach_prefect()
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

    def _workers_reach_prefect(self) -> bool:
        """Ask the workers, since a Prefect task must report to the server from where it runs."""
        api = get_current_settings().api
        if not (api.url and flow_run.id):
            return False
        secrets = {"auth_string": api.auth_string, "key": api.key}
        login = {name: secret and secret.get_secret_value() for name, secret in secrets.items()}
        answers = self._runner.client.run(
            _finds_flow_run, api.url, login, UUID(flow_run.id), on_error="return"
        )
        return all(answer is True for answer in answers.values())

    def submit(self, function: Callable[[Job], Result], job: Job) -> Callable[[], Result]:
        """Start a job. If its worker dies, Dask gives it to another."""
        # Dask and Prefect would both take a bare job apart in search of futures.
        work = partial(function, job)
        if not self._as_tasks:
            return partial(self._wait, self._runner.client.submit(work, pure=False))
        tracked = self._runner.submit(_compute, {"work": work})

        def result() -> Result:
            try:
                return self._wait(tracked)
            except RunStoppedError:
                raise
            except Exception:
                # A worker that joined after we asked may have no way to Prefect.
                self._as_tasks = self._as_tasks and self._workers_reach_prefect()
                if self._as_tasks:
                    raise
            return self.submit(function, job)()

        return result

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
