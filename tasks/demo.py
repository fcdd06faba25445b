"""The demonstration's prices: the real series that `arch` ships."""

import numpy as np

from ..config import RefusalError, Settings
from .ingestion import store_series
from .store import Workspace, has_run, loss_counts, open_published, open_working, recorded_run


def _shipped() -> dict[str, tuple[np.ndarray, ...]]:
    """Return each series' dates and closes, and for the two indices their open, high and low."""
    from arch.data import nasdaq, sp500, wti

    series: dict[str, tuple[np.ndarray, ...]] = {}
    for symbol, frame in (("SP500", sp500.load()), ("NASDAQ", nasdaq.load())):
        closes = frame["Adj Close"].to_numpy(dtype=float)
        scale = closes / frame["Close"].to_numpy(dtype=float)
        bars = frame[["Open", "High", "Low"]].to_numpy(dtype=float) * scale[:, None]
        series[symbol] = frame.index.to_numpy().astype("datetime64[D]"), closes, bars
    oil = wti.load()["DCOILWTICO"].dropna()
    return series | {"WTI": (oil.index.to_numpy().astype("datetime64[D]"), oil.to_numpy(float))}


def shipped_prices() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the dates and closes of the S&P 500, the NASDAQ Composite and WTI crude oil."""
    return {symbol: (dates, closes) for symbol, (dates, closes, *_) in _shipped().items()}


def load_demo_prices(workspace: Workspace, settings: Settings) -> None:
    """Store the shipped series, but never among a user's own prices."""
    series = _shipped()
    if workspace.published.exists():
        with open_published(workspace) as store:
            if loss_counts(store) and not has_run(store, "demo"):
                raise RefusalError(
                    f"{workspace.root} holds your own prices. Give the demo another --dir."
                )
    wait = settings.execution.lock_wait_seconds
    with recorded_run(workspace, "demo", {}, wait) as run, open_working(workspace) as store:
        store_series(store, settings, run.run_id, series, "arch")
