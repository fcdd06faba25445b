"""Refit the coefficients of the `range` filter on your own bars, and print them as TOML.

    python benchmarks/refit_range.py [--until DATE] [--name MODEL] FOLDER_OR_FILE...

It reads whatever `tailwatch ingest` reads. Each form is one smoothed quantile regression of the
next day's loss, pooled over the series, with a free multiple for each series and level. With
`--until`, only losses up to that day are fitted, and the later ones show whether the fit helped.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from evtcore import Filter, LossSeries, Model, forecast
from evtcore.filters import FILTERS, RANGE_TERMS, RangeFilter, filter_input
from tailwatch.config import RefusalError, Settings
from tailwatch.tasks.data.prices import expand
from tailwatch.tasks.data.prices.reading import read_prices

LEVELS = np.array([0.9, 0.95, 0.975, 0.99])
DECAYS = (0.6, 0.7, 0.8, 0.9)
SMOOTHING = 0.05  # of the kink in the quantile loss, as a share of the series' mean absolute loss
FEWEST_DAYS = 250  # of forecasts, for a series to count
BUILT_IN = Settings().known_models["range_evt"]


class Sample(NamedTuple):
    """One series' terms as they were known each evening, and the losses that followed."""

    terms: np.ndarray
    losses: np.ndarray


def read_series(patterns: list[str]) -> dict[str, LossSeries]:
    """Return each symbol's log-losses, with its bars if it has any."""
    series = {}
    for pattern in patterns:
        if not (paths := expand(pattern, Path())):
            raise RefusalError(f"{pattern}: no price file matches.")
        for path in paths:
            reading = read_prices(path)
            for symbol, cause in reading.refused.items():
                print(f"{symbol} is left out: {cause}", file=sys.stderr)
            for each in reading.deliveries:
                if each.symbol in series:
                    raise RefusalError(f"{path}: {each.symbol} is in another file too.")
                if each.basis == "returns":
                    series[each.symbol] = LossSeries(each.dates, each.values, _before(each.dates))
                elif each.bars is None:
                    series[each.symbol] = LossSeries.from_closes(each.dates, each.values)
                else:
                    series[each.symbol] = LossSeries.from_bars(
                        each.dates, *each.bars.T, each.values
                    )
    return series


def _before(dates: np.ndarray) -> np.ndarray:
    return np.append(np.datetime64("NaT"), dates[:-1])


def samples_of(series: LossSeries, form: str) -> dict[float, Sample]:
    """Return a sample per decay, of the days on which this form has most of the weight."""
    options = [{f"{form}_decay": decay, "use_bars": form == "bars"} for decay in DECAYS]
    filters = [RangeFilter(Filter("range", options=each)) for each in options]
    rows, losses = [], []
    for day in range(BUILT_IN.losses_needed - 1, len(series) - 1):
        window = filter_input(series, BUILT_IN.filter, BUILT_IN.window, day)
        if np.count_nonzero(window.losses) < 100:
            continue
        leading = filters[0].forms(window)[0][0]
        if leading.name == form and leading.weight > 0.5:
            views = [leading, *(each.forms(window)[0][0] for each in filters[1:])]
            rows.append([view.terms[-1].copy() for view in views])
            losses.append(series.losses[day + 1])
    if len(rows) < FEWEST_DAYS:
        return {}
    return {decay: Sample(np.array(rows)[:, i], np.array(losses)) for i, decay in enumerate(DECAYS)}


def fit(samples: list[Sample], start: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the lowest mean log quantile loss over series and levels, and its coefficients."""
    count = len(start)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        multiples = point[count:].reshape(len(samples), -1)
        total, gradient, by_multiple = 0.0, np.zeros(count), np.empty_like(multiples)
        for i, (terms, losses) in enumerate(samples):
            var = np.exp(terms[:, 0] + terms[:, 1:] @ point[:count])[:, None] * np.exp(multiples[i])
            width = SMOOTHING * np.abs(losses).mean()
            miss = (losses[:, None] - var) / width
            scores = (np.logaddexp(0.0, miss) - (1.0 - LEVELS) * miss).sum(axis=0)
            slopes = (1.0 - LEVELS - expit(miss)) * var / (width * scores)
            total += np.log(scores / len(losses)).sum()
            gradient += slopes.sum(axis=1) @ terms[:, 1:]
            by_multiple[i] = slopes.sum(axis=0)
        return total / multiples.size, np.append(gradient, by_multiple) / multiples.size

    ratios = [losses / np.exp(terms[:, 0] + terms[:, 1:] @ start) for terms, losses in samples]
    multiples = np.log([np.maximum(np.quantile(each, LEVELS), 0.01) for each in ratios])
    bounds = [(-5.0, 5.0)] * count + [(-10.0, 10.0)] * multiples.size
    found = minimize(
        objective, np.append(start, multiples), jac=True, method="L-BFGS-B", bounds=bounds
    )
    if not found.success:
        raise RefusalError(f"the fit did not converge: {found.message}")
    return found.fun, found.x[:count]


def refit(series: dict[str, LossSeries]) -> dict[str, float]:
    """Return the filter's options. A form that no series can inform keeps its defaults."""
    options = {}
    for form in ("bars", "closes"):
        samples = {name: found for name in series if (found := samples_of(series[name], form))}
        print(f"{form}: fitted on {', '.join(samples) or 'no series'}", file=sys.stderr)
        if samples:
            names = [f"{form}_{term}" for term in RANGE_TERMS]
            start = np.array([FILTERS.defaults("range")[name] for name in names])
            fits = {d: fit([each[d] for each in samples.values()], start) for d in DECAYS}
            options[f"{form}_decay"] = best = min(fits, key=lambda decay: fits[decay][0])
            options |= dict(zip(names, fits[best][1].round(2).tolist(), strict=True))
    if not options:
        needed = BUILT_IN.losses_needed + FEWEST_DAYS + 1
        raise RefusalError(f"no series has the {needed} prices that a refit needs.")
    return options


def changes_in_loss(
    series: dict[str, LossSeries], model: Model, after: np.datetime64
) -> Iterator[float]:
    """Yield each series' quantile loss after a day, in percent above that of `range_evt`."""
    for each in series.values():
        days = np.flatnonzero(each.dates[1:] > after)
        if len(days := days[days >= model.losses_needed - 1]) >= FEWEST_DAYS:
            made = forecast(each, [model, BUILT_IN], LEVELS[1:], days)
            miss = each.losses[days + 1, None] - np.array([one.var for one in made.values()])
            scores = (miss * (LEVELS[1:] - (miss <= 0.0)))[:, np.isfinite(miss).all(axis=(0, 2))]
            if scores.size:
                yield 100.0 * np.mean(scores[0].sum(axis=0) / scores[1].sum(axis=0) - 1.0)


def main(argv: list[str] | None = None) -> None:
    """Print a [models] table on stdout, and how it compares with `range_evt` on stderr."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--until", type=date.fromisoformat)
    parser.add_argument("--name", default="range_refitted")
    arguments = parser.parse_args(argv)
    until = np.datetime64(arguments.until or date.max)
    try:
        series = read_series(arguments.files)
        options = refit({name: each.take(each.dates <= until) for name, each in series.items()})
    except RefusalError as refusal:
        parser.exit(2, f"{refusal}\n")
    table = f"models.{json.dumps(arguments.name, ensure_ascii=False)}"
    print(f'[{table}]\nestimator = "shrunken"\nshortest_window = {BUILT_IN.losses_needed}\n')
    print(f'[{table}.filter]\nvolatility = "range"')
    print("\n".join(f"{name} = {value}" for name, value in options.items()))
    model = replace(BUILT_IN, name="refitted", filter=Filter("range", options=options))
    if changes := list(changes_in_loss(series, model, np.datetime64(arguments.until or date.min))):
        days = f"after {until}" if arguments.until else "in sample, which flatters it"
        print(
            f"Quantile loss against range_evt: {np.mean(changes):+.2f}% {days}; "
            f"lower on {np.less(changes, 0).sum()} of {len(changes)} series",
            file=sys.stderr,
        )


if __name__ == "__main__":
    main()
