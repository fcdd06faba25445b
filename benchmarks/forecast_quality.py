"""Score models against `garch_evt` on price files, each forecast made from earlier days only.

    python benchmarks/forecast_quality.py [--dir WORKSPACE] [--model NAME]... [FILE]...

A file has the columns `date` and `close` or `log_return`. With no file it uses the series that
arch ships. `--dir` names a folder whose tailwatch.toml defines further models.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from evtcore import LossSeries, forecast
from evtcore.backtests import ForecastRecord, compare_models, run_backtests
from tailwatch.config import Settings, load_settings
from tailwatch.tasks.demo import shipped_prices

BENCHMARK = "garch_evt"


def read_series(files: list[Path]) -> dict[str, LossSeries]:
    """Return each file's losses, or those of the shipped series."""
    series = {}
    for file in files:
        frame = pd.read_csv(file, parse_dates=["date"])
        closes = frame["close"] if "close" in frame else np.exp(frame["log_return"].cumsum())
        series[file.stem] = LossSeries.from_closes(frame["date"], closes)
    return series or {name: LossSeries.from_closes(*p) for name, p in shipped_prices().items()}


def score(name: str, series: LossSeries, settings: Settings, models: list[str]) -> list[dict]:
    """Return a row per model and level, on the days that all models have."""
    definitions = [settings.known_models[model] for model in dict.fromkeys([BENCHMARK, *models])]
    days = np.arange(max(model.losses_needed for model in definitions) - 1, len(series) - 1)
    made = forecast(series, definitions, settings.forecast.levels, days)
    loss, rows = series.losses[days + 1], []
    for column, level in enumerate(settings.forecast.levels):
        pairs = {m: (each.var[:, column], each.es[:, column]) for m, each in made.items()}
        compared = compare_models(level, loss, pairs, benchmark=BENCHMARK)
        scores = {m: {r.test: r.statistic for r in results} for m, results in compared.items()}
        for model, (var, _) in pairs.items():
            has = np.isfinite(var)
            tests = {r.test: r for r in run_backtests(ForecastRecord(level, loss[has], var[has]))}
            own, base = scores[model], scores[BENCHMARK]
            rows.append(
                {
                    "series": name,
                    "model": model,
                    "level": level,
                    "days": has.sum(),
                    "quantile loss %": 100 * (own["quantile_loss"] / base["quantile_loss"] - 1),
                    "Fissler-Ziegel": own["fissler_ziegel"] - base["fissler_ziegel"],
                    "hits / expected": tests["kupiec"].hits / (has.sum() * (1 - level)),
                    "Kupiec rejections": int(tests["kupiec"].p_value < 0.05),
                }
            )
    return rows


def main() -> None:
    """Print the scores of the first model by series and by level, then of every model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--dir", type=Path)
    parser.add_argument("--model", action="append")
    arguments = parser.parse_args()
    settings = load_settings(arguments.dir) if arguments.dir else Settings()
    models = arguments.model or list(settings.active_models)
    table = pd.DataFrame(
        row
        for name, series in read_series(arguments.files).items()
        for row in score(name, series, settings, models)
    )
    summary = dict.fromkeys(table.columns[3:], "mean") | {"Kupiec rejections": "sum"}
    first = table[table["model"] == models[0]]
    for rows, key in ((first, "series"), (first, "level"), (table, "model")):
        print(rows.groupby(key, sort=False).agg(summary).round(4).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
