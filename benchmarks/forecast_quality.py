"""Score models against `garch_evt` on price files, each forecast made from earlier days only.

    python benchmarks/forecast_quality.py [--dir WORKSPACE] [--model NAME]... [[CLASS=]FILE]...

A file has the columns `date` and `close` or `log_return`, and may have `open`, `high` and `low`.
With no file it uses the closes that arch ships. `--dir` names a folder whose tailwatch.toml
defines further models, and `--closes-only` hides the bars.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from evtcore import LossSeries, forecast
from evtcore.backtests import ForecastRecord, compare_models, run_backtests
from tailwatch.config import Settings, load_settings
from tailwatch.tasks.tools.demo import shipped_prices

BENCHMARK = "garch_evt"
RESAMPLES = 2000


def read_series(files: list[str], closes_only: bool) -> Iterator[tuple[str, str, LossSeries]]:
    """Yield each file's asset class, name and losses, or those of the shipped series."""
    if not files:
        for name, prices in shipped_prices().items():
            yield "unnamed", name, LossSeries.from_closes(*prices)
    for given in files:
        kind, _, file = ("", "", given) if Path(given).exists() else given.partition("=")
        frame = pd.read_csv(file or given, parse_dates=["date"])
        closes = frame["close"] if "close" in frame else np.exp(frame["log_return"].cumsum())
        bars = frame.reindex(columns=["open", "high", "low"]) * (np.nan if closes_only else 1.0)
        series = LossSeries.from_bars(frame["date"], *bars.to_numpy().T, closes)
        yield kind or "unnamed", file, series


def score(series: LossSeries, settings: Settings, models: list[str]) -> Iterator[dict]:
    """Yield a row per model and level. Losses are compared on the days that all models have."""
    definitions = [settings.known_models[model] for model in dict.fromkeys([BENCHMARK, *models])]
    days = np.arange(max(model.losses_needed for model in definitions) - 1, len(series) - 1)
    made = forecast(series, definitions, settings.forecast.levels, days)
    loss = series.losses[days + 1]
    quarters = series.dates[days + 1].astype("datetime64[M]").astype(np.int64) // 3
    for column, level in enumerate(settings.forecast.levels):
        pairs = {m: (each.var[:, column], each.es[:, column]) for m, each in made.items()}
        compared = compare_models(level, loss, pairs, benchmark=BENCHMARK)
        scores = {m: {r.test: r.statistic for r in results} for m, results in compared.items()}
        miss = pd.DataFrame({m: loss - var for m, (var, _) in pairs.items()}, quarters).dropna()
        by_quarter = (miss * (level - (miss <= 0.0))).groupby(level=0).sum()
        for model, (var, _) in pairs.items():
            has = np.isfinite(var)
            tests = {r.test: r for r in run_backtests(ForecastRecord(level, loss[has], var[has]))}
            own, base = scores[model], scores[BENCHMARK]
            yield {
                "model": model,
                "level": level,
                "days": has.sum(),
                "quantile loss %": 100 * (own["quantile_loss"] / base["quantile_loss"] - 1),
                "Fissler-Ziegel": own["fissler_ziegel"] - base["fissler_ziegel"],
                "hits / expected": tests["kupiec"].hits / (has.sum() * (1 - level)),
                "Kupiec rejections": int(tests["kupiec"].p_value < 0.05),
                "by quarter": (by_quarter[model], by_quarter[BENCHMARK]),
            }


def resampled(table: pd.DataFrame) -> np.ndarray:
    """Return each row's quantile loss % under a Bayesian bootstrap (Rubin 1981) of quarters.

    A calendar quarter has one weight in all series, so a crisis that they share counts once.
    """
    quarters = sorted({quarter for own, _ in table["by quarter"] for quarter in own.index})
    draws = np.random.default_rng(0).standard_exponential((len(quarters), RESAMPLES))
    weights = pd.DataFrame(draws, quarters)
    totals = np.array(
        [[each @ weights.loc[each.index] for each in pair] for pair in table["by quarter"]]
    )
    return 100 * (totals[:, 0] / totals[:, 1] - 1)


def summary(table: pd.DataFrame, draws: np.ndarray, keys: list[str]) -> pd.DataFrame:
    """Return plain means over each group's series and levels, with 95% intervals."""
    means = ["days", "quantile loss %", "Fissler-Ziegel", "hits / expected"]
    groups = table.groupby(keys, sort=False)
    found = groups.agg(dict.fromkeys(means, "mean") | {"Kupiec rejections": "sum"}).round(3)
    limits = (np.quantile(draws[rows.index].mean(axis=0), [0.025, 0.975]) for _, rows in groups)
    found.insert(2, "95% interval", [f"{low:.1f} to {high:.1f}" for low, high in limits])
    return found


def main() -> None:
    """Print the first model's scores by series, then every model's by level, class and in all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--dir", type=Path)
    parser.add_argument("--model", action="append")
    parser.add_argument("--closes-only", action="store_true")
    arguments = parser.parse_args()
    settings = load_settings(arguments.dir) if arguments.dir else Settings()
    models = arguments.model or list(settings.active_models)
    table = pd.DataFrame(
        {"class": kind, "series": name, **row}
        for kind, name, series in read_series(arguments.files, arguments.closes_only)
        for row in score(series, settings, models)
    )
    draws = resampled(table)
    print(summary(table[table["model"] == models[0]], draws, ["series"]).to_string(), end="\n\n")
    for keys in (["model", "level"], ["model", "class"], ["model"]):
        found = summary(table, draws, keys)
        print(found.sort_index(level="model", sort_remaining=False).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
