"""How often each backtest rejects a correct model and three wrong ones, as Markdown tables.

    python benchmarks/size_and_power.py [--samples 2000] [--speed]

Losses follow a GARCH(1,1) with Student t(6) shocks. The models are:

correct    the true VaR, ES and volatility, with the tail shape that the pipeline would store
too low    the same with VaR, ES and volatility 20% too low
clustered  constant VaR and ES that are right on average but ignore volatility
thin tail  the true VaR, with ES only half as far beyond it as it should be
"""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from evtcore._compile import Floats
from evtcore._tail_shape import matching_shape
from evtcore.backtests import BacktestResult, ForecastRecord, compare_models, run_backtests

DEGREES = 6.0
ALPHA, BETA = 0.10, 0.88
UNIT_VARIANCE = np.sqrt((DEGREES - 2.0) / DEGREES)
MODELS = ("correct", "too low", "clustered", "thin tail")
POWER_CASES = ((0.99, 250), (0.99, 1000))
SIZE_CASES = (*POWER_CASES, (0.99, 2500), (0.975, 250), (0.975, 1000), (0.95, 1000), (0.95, 2500))
Counts = dict[str, Counter[str]]


def simulate(generator: np.random.Generator, samples: int, days: int) -> tuple[Floats, Floats]:
    """Return losses and their true volatilities, one sample per row, after a burn-in."""
    shocks = generator.standard_t(DEGREES, (days + 500, samples)) * UNIT_VARIANCE
    variance = np.ones_like(shocks)
    for day in range(1, len(shocks)):
        growth = ALPHA * shocks[day - 1] ** 2 + BETA
        variance[day] = 1.0 - ALPHA - BETA + growth * variance[day - 1]
    volatility = np.sqrt(variance[500:]).T.copy()
    return volatility * shocks[500:].T, volatility


def shock_tail(level: float) -> Floats:
    """Return the shocks' VaR, ES and median beyond VaR."""
    var, median = stats.t.ppf([level, (1.0 + level) / 2.0], DEGREES)
    es = stats.t.pdf(var, DEGREES) * (DEGREES + var**2) / ((DEGREES - 1.0) * (1.0 - level))
    return UNIT_VARIANCE * np.array([var, es, median])


def records(model: str, level: float, losses: Floats, truth: Floats) -> Iterator[ForecastRecord]:
    """Yield the model's forecasts beside each sample."""
    var, es, median = shock_tail(level)
    if model == "clustered":
        var, median = np.quantile(losses, [level, (1.0 + level) / 2.0])
        es, truth = losses[losses > var].mean(), np.ones_like(truth)
    shape = np.full(losses.shape[1], matching_shape(var, es, median))
    if model == "thin tail":
        es = (var + es) / 2.0
    for loss, volatility in zip(losses, truth * (0.8 if model == "too low" else 1.0), strict=True):
        yield ForecastRecord(level, loss, var * volatility, es * volatility, volatility, shape)


def tally(counts: Counts, results: list[BacktestResult], column: str) -> None:
    """Count the adverse verdicts, and apart from them the textbook p-values at or below 5%."""
    for result in results:
        count = counts[result.test]
        if result.verdict is not None:
            count[column] += result.verdict not in ("pass", "green")
        if result.p_value is not None:
            count[f"{column} textbook"] += result.p_value <= 0.05


def compare(
    generator: np.random.Generator, record: ForecastRecord, correct: ForecastRecord
) -> list[BacktestResult]:
    """Compare a model with a correct benchmark, after giving both the same kind of noise.

    With independent noise, two correct models are equally good without being identical.
    """
    forecasts = {}
    for name, source in (("model", record), ("benchmark", correct)):
        noise = np.exp(0.1 * generator.standard_normal(record.days))
        forecasts[name] = (source.var * noise, source.es * noise)
    return compare_models(
        record.level, record.loss, forecasts, benchmark="benchmark", confidence_set=True
    )["model"]


def study(samples: int) -> Counts:
    """Run every test on every case."""
    counts: Counts = defaultdict(Counter)
    for level, days in SIZE_CASES:
        generator = np.random.default_rng([days, round(level * 1000)])
        losses, truth = simulate(generator, samples, days)
        correct = list(records("correct", level, losses, truth))
        for model in MODELS if (level, days) in POWER_CASES else MODELS[:1]:
            column = f"{model} {level} {days}"
            for index, record in enumerate(records(model, level, losses, truth)):
                tally(counts, run_backtests(record, simulated=True), column)
                if model == "correct":
                    tally(counts, run_backtests(record), f"{column} unsimulated")
                # The confidence set costs as much as all else together several times over.
                if index % 4 == 0:
                    tally(counts, compare(generator, record, correct[index]), column)
    return counts


def print_tables(counts: Counts, samples: int) -> None:
    """Print rates in percent of all samples, so that a withheld verdict is not a rejection."""
    comparisons = ("diebold_mariano", "diebold_mariano_fz", "model_confidence_set")

    def table(title: str, columns: dict[str, str]) -> None:
        print(f"\n{title}\n\n| Test | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
        for test, count in counts.items():
            total = len(range(0, samples, 4)) if test in comparisons else samples
            cells = [
                f"{100 * count[key] / total:.1f}" if key in count else "–"
                for key in columns.values()
            ]
            if set(cells) != {"–"}:
                print(f"| `{test}` | {' | '.join(cells)} |")

    sizes = {f"{level:.1%}, {days}": f"correct {level} {days}" for level, days in SIZE_CASES}
    table(
        "Size and power at 99%",
        {f"{m} {days}": f"{m} {level} {days}" for m in MODELS for level, days in POWER_CASES},
    )
    table("Size of the verdict", sizes)
    table("Size of the textbook p-value", {name: f"{key} textbook" for name, key in sizes.items()})
    table("Size without simulation", {name: f"{key} unsimulated" for name, key in sizes.items()})


def print_speed() -> None:
    """Print the CPU cost per series for 500 symbols of 1,500 to 2,500 days at three levels."""
    generator = np.random.default_rng(0)
    losses, truth = simulate(generator, 500, 2500)
    series: list[ForecastRecord] = []
    for row, days in enumerate(generator.integers(1500, 2501, len(losses))):
        for level in (0.95, 0.975, 0.99):
            series += records("correct", level, losses[row, None, :days], truth[row, None, :days])

    def ten_models(record: ForecastRecord) -> dict[str, tuple[Floats, Floats]]:
        return {str(s): (s * record.var, s * record.es) for s in np.linspace(1.0, 1.1, 10)}

    def unsimulated(record: ForecastRecord, models: dict[str, tuple[Floats, Floats]]) -> None:
        for var, es in models.values():
            run_backtests(replace(record, var=var, es=es))

    def comparison(record: ForecastRecord, models: dict, confidence_set: bool = False) -> None:
        compare_models(
            record.level, record.loss, models, benchmark="1.0", confidence_set=confidence_set
        )

    for name, work, calls, chosen in (
        ("run_backtests", unsimulated, 10, series[:300]),
        ("run_backtests, simulated", lambda r, _: run_backtests(r, simulated=True), 1, series),
        ("compare_models, 10 models", comparison, 1, series),
        ("the same with the confidence set", lambda r, m: comparison(r, m, True), 1, series[:60]),
    ):
        work(series[-1], ten_models(series[-1]))  # compiles and imports
        seconds = 0.0
        for record in chosen:
            models, start = ten_models(record), time.process_time()
            work(record, models)
            seconds += time.process_time() - start
        print(f"{name}: {1000 * seconds / (calls * len(chosen)):.2f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Size and power of the backtests.")
    parser.add_argument("--samples", type=int, default=2000, help="samples per case")
    parser.add_argument("--speed", action="store_true", help="measure the cost per series instead")
    arguments = parser.parse_args()
    if arguments.speed:
        print_speed()
    else:
        print_tables(study(arguments.samples), arguments.samples)
