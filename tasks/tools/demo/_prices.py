"""The demonstration's prices: the real series that `arch` ships."""

import numpy as np


def shipped_bars() -> dict[str, tuple[np.ndarray, ...]]:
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
    return {symbol: (dates, closes) for symbol, (dates, closes, *_) in shipped_bars().items()}
