"""From a frame of forecasts to a frame of verdicts."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from evtcore.backtests import BacktestResult, ModelForecasts, score_models

from ..config import RefusalError
from ._outcomes import known_outcomes
from ._warning import DataWarning

_COLUMNS = ["symbol", "horizon", "model", "level", *BacktestResult._fields]
_COLUMNS += ["missing", "first_date", "last_date"]
_FIGURES = ["var", "es", "volatility", "tail_shape"]


def backtest(
    forecasts: pd.DataFrame, *, benchmark: str | None = None, simulated: bool = True
) -> pd.DataFrame:
    """Test forecasts against the losses that followed them, and compare the models.

    Parameters
    ----------
    forecasts
        What `forecast` returned, or a stretch of it. A workspace's `outcomes` will do too, but it
        lacks the failed days and the `volatility` that two ES tests use.
    benchmark
        The model that the others are compared with. The default is "garch_evt" if it is there,
        and otherwise the first.
    simulated
        Whether to add the finite-sample p-values that need simulation, and the model confidence
        set at every level, as `tailwatch backtest --simulated` does. They are seeded from the
        inputs, so a second call gives the same numbers.

    Returns
    -------
    pandas.DataFrame
        One row per `symbol`, `model`, `level` and `test`, as in a workspace's `backtests`. The test
        saw `hits` hits on `n` days, between the target dates `first_date` and `last_date`; another
        `missing` days had no forecast. `verdict` is "pass" or "reject" at 5%, by the
        `finite_sample_p_value` if there is one and otherwise by the `p_value`, or a zone: "green",
        "yellow" or "red". A score has only a `statistic`, and `reason` says why a test has no
        answer. Forecasts over a horizon add `horizon`, and are tested on periods that do not
        overlap, without the regulatory rules.

    Raises
    ------
    tailwatch.config.RefusalError
        A column is absent, a forecast is there twice, or none has an outcome.

    Warns
    -----
    DataWarning
        Days have been taken out of the frame.

    References
    ----------
    Kupiec (1995) and Christoffersen (1998), for coverage and independence. Acerbi and Székely
    (2014) and Du and Escanciano (2017), for Expected Shortfall. Diebold and Mariano (1995) and
    Hansen, Lunde and Nason (2011), for the comparisons.

    Examples
    --------
    >>> from arch.data import sp500
    >>> from tailwatch.notebook import backtest, forecast
    >>> models = ["garch_evt", "historical"]
    >>> forecasts = forecast(sp500.load(), models, 0.99, start="2008", end="2008")
    >>> kupiec = backtest(forecasts).query("test == 'kupiec'")
    >>> print(kupiec[["model", "n", "hits", "verdict"]].to_string(index=False))
         model   n  hits verdict
     garch_evt 253     4    pass
    historical 253    26  reject
    """
    rows = known_outcomes(forecasts)
    if "tested" in rows:
        rows = rows[(rows["horizon"] == 1) | rows["tested"].eq(True)]
    names = list(rows["model"].unique())
    if not names:
        raise RefusalError("no period is marked `tested`. Forecast from an earlier `start`.")
    if benchmark is None:
        benchmark = "garch_evt" if "garch_evt" in names else names[0]
    elif benchmark not in names:
        raise RefusalError(f"benchmark: unknown model {benchmark!r}; valid: {', '.join(names)}")
    results = []
    for (symbol, horizon), own in rows.groupby(["symbol", "horizon"], sort=False):
        days = own.drop_duplicates("as_of").set_index("as_of").sort_index()
        ends, next_starts = days["target_date"].to_numpy()[:-1], days.index.to_numpy()[1:]
        if (next_starts < ends).any():
            raise RefusalError(
                f"{symbol}: the periods overlap, so their hits depend on each other. Keep the "
                "columns `horizon` and `tested`."
            )
        if len(gaps := ends[next_starts > ends]):
            warnings.warn(
                f"{symbol}: the forecast as of {pd.Timestamp(gaps[0]):%Y-%m-%d} is absent, and the "
                f"frame has {len(gaps):,} such gaps. The tests count no day there as missing, and "
                "take the days on either side as consecutive.",
                DataWarning,
                stacklevel=2,
            )
        results += [(symbol, horizon, *row) for row in _score(own, days, benchmark, simulated)]
    frame = pd.DataFrame(results, columns=_COLUMNS).astype(
        dict.fromkeys(("statistic", "p_value", "finite_sample_p_value"), "float64")
        | dict.fromkeys(("first_date", "last_date"), "datetime64[us]")
    )
    return frame.drop(columns=[] if "horizon" in forecasts else "horizon").reset_index(drop=True)


def _score(
    rows: pd.DataFrame, days: pd.DataFrame, benchmark: str, simulated: bool
) -> Iterator[tuple[Any, ...]]:
    """Yield one symbol's results. `days` has a row for each `as_of`, rising: the arrays' axis."""
    scale, ends = math.sqrt(days["horizon"].iloc[0]), days["target_date"]
    forecasts: dict[float, dict[str, ModelForecasts]] = {}
    for level, at_level in rows.groupby("level"):
        for name, own in at_level.groupby("model", sort=False):
            laid_out = own.set_index("as_of")[_FIGURES].reindex(days.index)
            var, es, volatility, shape = laid_out.to_numpy(float, na_value=np.nan).T
            period = days.index.slice_indexer(own["as_of"].min(), own["as_of"].max())
            figures = ModelForecasts(var, es, scale * volatility, shape, period=period)
            forecasts.setdefault(level, {})[name] = figures
    for name, level, result, span, _ in score_models(
        days["loss"].to_numpy(float),
        forecasts,
        benchmark=benchmark,
        simulated=set(rows["model"]) if simulated else (),
        confidence_sets=simulated,
        regulatory=scale == 1,
    ):
        dates = [ends.iloc[day] for day in span] if span else [pd.NaT, pd.NaT]
        yield name, level, *result, forecasts[level][name].days_not_forecast, *dates
