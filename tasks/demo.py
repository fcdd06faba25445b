"""The demonstration's prices: the real series that `arch` ships."""

import numpy as np

from ..config import RefusalError, Settings
from .ingestion import store_series
from .store import Workspace, has_run, loss_counts, open_published, open_working, recorded_run


def shipped_prices() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the dates and closes of the S&P 500, the NASDAQ Composite and WTI crude oil."""
    from arch.data import nasdaq, sp500, wti

    closes = {
        "SP500": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "WTI": wti.load()["DCOILWTICO"].dropna(),
    }
    return {
        symbol: (series.index.to_numpy().astype("datetime64[D]"), series.to_numpy(dtype=float))
        for symbol, series in closes.items()
    }


def load_demo_prices(workspace: Workspace, settings: Settings) -> None:
    """Store the shipped series, but never among a user's own prices."""
    series = shipped_prices()
    if workspace.published.exists():
        with open_published(workspace) as store:
            if loss_counts(store) and not has_run(store, "demo"):
                raise RefusalError(
                    f"{workspace.root} holds your own prices. Give the demo another --dir."
                )
    wait = settings.execution.lock_wait_seconds
    with recorded_run(workspace, "demo", {}, wait) as run, open_working(workspace) as store:
        store_series(store, settings, run.run_id, series, "arch")
