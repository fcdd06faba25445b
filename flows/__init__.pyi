from ._flows import backfill as backfill, backtest as backtest, nightly as nightly
from ._result import RunFailedError as RunFailedError, RunResult as RunResult
