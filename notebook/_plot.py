"""The picture of a model's forecasts against the losses."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..config import RefusalError
from ..tasks.base.text import level_name
from ._outcomes import known_outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    forecasts: pd.DataFrame,
    model: str | None = None,
    level: float | None = None,
    *,
    symbol: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the losses under one model's VaR and ES, and mark the hits.

    Each forecast is drawn at its `target_date`, beside the loss that it was for.

    Parameters
    ----------
    forecasts
        What `forecast` returned, or a workspace's `outcomes`.
    model
        The default is the first in the frame.
    level
        The default is the highest.
    symbol
        Needed if the frame has several.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its title counts the hits, and any days without a forecast. `.figure.savefig` saves it.

    Raises
    ------
    tailwatch.config.RefusalError
        The frame lacks a column, the model, the level or the symbol, or has several horizons.

    References
    ----------
    Kupiec (1995), for whether the hits are too many or too few; `backtest` runs that test.

    Examples
    --------
    >>> from arch.data import sp500
    >>> from tailwatch.notebook import forecast, plot
    >>> forecasts = forecast(sp500.load(), "garch_evt", start="2018", symbol="SP500")
    >>> plot(forecasts).get_title("left")
    'SP500, garch_evt at 99%: 6 hits in 250 days, 2.5 expected'
    """
    import matplotlib.pyplot as plt
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import PercentFormatter

    rows = _only(known_outcomes(forecasts), "symbol", symbol)
    rows = _only(rows, "model", rows["model"].iloc[0] if model is None else model)
    rows = _only(rows, "level", rows["level"].max() if level is None else level)
    rows = _only(rows, "horizon", None).sort_values("target_date")
    dates, hits = rows["target_date"], rows[rows["loss"] > rows["var"]]
    if ax is None:
        _, ax = plt.subplots(figsize=(10, 4), layout="constrained")
    width = min(max(400 / len(rows), 0.5), 3.0)
    ax.vlines(dates, 0, rows["loss"], color="0.7", linewidth=width, label="Loss")
    ax.plot(dates, rows["var"], color="C0", linewidth=1.1, zorder=3, label="VaR")
    if rows["es"].notna().any():
        ax.plot(dates, rows["es"], color="C1", linewidth=0.6, alpha=0.8, label="ES")
    ax.scatter(hits["target_date"], hits["loss"], s=16, color="C3", zorder=4, label="Hit")
    ax.xaxis.set_major_locator(locator := AutoDateLocator())
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    # A frame that does not state its unit may be in money.
    if "unit" in rows and (rows["unit"] == "log").all():
        ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    horizon = rows["horizon"].iloc[0]
    ax.set_ylabel("Daily loss" if horizon == 1 else f"Loss over {horizon} days")
    ax.set_title(_title(rows, len(hits)), loc="left", parse_math=False)
    ax.margins(x=0.01)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=4, frameon=False)
    return ax


def _only(rows: pd.DataFrame, column: str, wanted: Any) -> pd.DataFrame:
    """Return the rows with one value of a column. None stands for the only one."""
    present = rows[column].unique().tolist()
    if wanted is None and len(present) == 1:
        return rows
    if wanted not in present:
        cause = f"have more than one {column}" if wanted is None else f"lack {column} {wanted!r}"
        raise RefusalError(
            f"the forecasts {cause}; choose from {', '.join(map(str, present))}, "
            f"as in `plot(forecasts, {column}={present[0]!r})`"
        )
    return rows[rows[column] == wanted]


def _title(rows: pd.DataFrame, hits: int) -> str:
    first, made = rows.iloc[0], int(rows["var"].notna().sum())
    periods = "days" if first["horizon"] == 1 else "overlapping periods"
    title = (
        f"{first['symbol']}, {first['model']} at {level_name(first['level'])}: {hits:,} "
        f"{'hit' if hits == 1 else 'hits'} in {made:,} {periods}, "
        f"{made * (1 - first['level']):,.1f} expected"
    )
    return title + (f"; {len(rows) - made:,} more had no forecast" if made < len(rows) else "")
