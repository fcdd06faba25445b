"""The Prefect flows `nightly`, `backfill` and `backtest`, and the command line."""

import os
from typing import TYPE_CHECKING, Any

from ._result import RunFailedError, RunResult
from ._runtime.proxies import exempt_this_machine

if TYPE_CHECKING:
    from ._flows import backfill, backtest, nightly

__all__ = ["RunFailedError", "RunResult", "backfill", "backtest", "nightly"]

# Prefect reads these when it is imported, and hands them to any server that it starts.
for _name, _value in {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
}.items():
    os.environ.setdefault(_name, _value)
exempt_this_machine()


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that commands which need no flow do not import Prefect.
    if name in __all__:
        from . import _flows

        return getattr(_flows, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
