"""Checks on open, high and low. A bad bar is reported, and never costs its day the close."""

from collections.abc import Iterator

import numpy as np

from evtcore.filters import FORESIGHT_DAYS, FORESIGHT_LIMIT

from ...store.prices import PriceRows
from ._delivery import UNITS, Delivery, Floats, Issue, as_date, runs, stretch

_SLACK = 1e-4  # by which rounding may put a close outside its bar


def usable_bars(delivery: Delivery, issues: list[Issue]) -> Floats | None:
    """Return a delivery's bars with NaN for what cannot be a price, which `issues` is told."""
    bars = delivery.bars
    if bars is None or delivery.basis in ("returns", "pnl"):
        return None
    impossible = np.isinf(bars) if delivery.basis in UNITS else np.isinf(bars) | (bars <= 0)
    if not impossible.any():
        return bars
    days = delivery.dates[impossible.any(axis=1)]
    detail = (
        f"an open, high or low of zero or less was left out {_extent(days)}; the close was kept"
    )
    issue = stretch(delivery.symbol, days[0], days[-1], "bar_not_positive", detail)
    issues.append(issue._replace(origin=delivery.origin))
    return np.where(impossible, np.nan, bars)


def check_bars(symbol: str, prices: PriceRows, losses: Floats) -> Iterator[Issue]:
    """Yield one finding for each kind of defect. `losses` are those between the prices."""
    if prices.bars is None:
        return
    _, high, low = prices.bars.T
    closes, slack = prices.closes, _SLACK * np.abs(prices.closes)
    outside = (high >= low) & ((closes > high + slack) | (closes < low - slack))
    for kind, found, seen, advice in (
        ("bar_inverted", high < low, "the high is below the low", "check the file's headings"),
        ("bar_misses_close", outside, "the close lies outside its bar", "the close was kept"),
        ("bar_without_range", high == low, "the high equals the low", "the close was kept"),
    ):
        if len(days := prices.dates[found]):
            yield stretch(symbol, days[0], days[-1], kind, f"{seen} {_extent(days)}; {advice}")
    yield from _past_the_close(symbol, prices, losses)


def _extent(days: np.ndarray) -> str:
    return "on this day" if len(days) == 1 else f"on {len(days):,} days, to {as_date(days[-1])}"


def _past_the_close(symbol: str, prices: PriceRows, losses: Floats) -> Iterator[Issue]:
    """Find bars that take in trading after their close: their middle foretells the next move."""
    _, high, low = prices.full_bars[:-1].T
    rows = np.flatnonzero(high > low)
    if len(rows) < FORESIGHT_DAYS:
        return
    closes = prices.closes[rows]
    lean = (high + low)[rows] / 2 - closes
    correlation = _rolling_correlation(
        _ranks(lean / closes if (closes > 0).all() else lean), _ranks(-losses[rows])
    )
    if not (suspect := correlation > FORESIGHT_LIMIT).any():
        return
    for first, last in runs(np.convolve(suspect, np.ones(FORESIGHT_DAYS)) > 0):
        peak = correlation[first : last + 2 - FORESIGHT_DAYS].max()
        start, end = prices.dates[rows[[first, last]]]
        detail = (
            f"the bars to {end} seem to run past their close: their middle has a rank correlation "
            f"of up to {peak:.2f} with the next day's move. The closes are not affected"
        )
        yield stretch(symbol, start, end, "bar_past_close", detail)


def _ranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[places] / len(values))


def _rolling_correlation(x: Floats, y: Floats) -> Floats:
    totals = np.cumsum(np.pad([x, y, x * x, y * y, x * y], ((0, 0), (1, 0))), axis=1)
    mean_x, mean_y, xx, yy, xy = (
        totals[:, FORESIGHT_DAYS:] - totals[:, :-FORESIGHT_DAYS]
    ) / FORESIGHT_DAYS
    spread = np.sqrt(np.maximum((xx - mean_x**2) * (yy - mean_y**2), 1e-12))
    return np.asarray((xy - mean_x * mean_y) / spread)
