"""CPU time of every GPD estimator and threshold rule: python benchmarks/estimators.py."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from evtcore._blocks import Choice, ResidualBlock
from evtcore.gpd import GPD_ESTIMATORS, fit_gpd, gpd_tails
from evtcore.thresholds import THRESHOLD_RULES

SHAPES = (-0.2, 0.2, 0.5)
LEVELS = np.array([0.95, 0.975, 0.99])


def microseconds(work: Callable[[], object]) -> float:
    """Return the least CPU time of three runs; the first may compile."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1e6 * min(times)


def time_estimators(samples: int) -> None:
    """Print the cost of `fit_gpd` on 100 excesses, and how often it warns."""
    generator = np.random.default_rng(1)
    data = [np.expm1(xi * generator.exponential(size=100)) / xi for xi in SHAPES * samples]
    print(f"{'estimator':20}{'mean us':>9}{'worst us':>10}{'no solution':>13}{'infeasible':>12}")
    for name in GPD_ESTIMATORS.names():
        fits = [fit_gpd(excesses, name) for excesses in data]
        times = [microseconds(partial(fit_gpd, excesses, name)) for excesses in data]
        failed = np.mean([not fit.converged for fit in fits])
        infeasible = np.mean([not fit.feasible for fit in fits])
        print(f"{name:20}{np.mean(times):9.0f}{max(times):10.0f}{failed:13.1%}{infeasible:12.1%}")


def time_rules(days: int) -> None:
    """Print the cost per sorted window of 1,000 of a rule, the MLE, VaR and ES together."""
    windows = list(np.random.default_rng(2).standard_t(5, size=(days, 1000)))
    ascending = ResidualBlock.of(windows).ascending

    def forecast(rule: Choice) -> None:
        gpd_tails(ResidualBlock(windows, ascending), Choice("mle"), rule, LEVELS)

    print(f"\n{'rule + mle':20}{'us a day':>9}")
    for rule in THRESHOLD_RULES:
        cost = microseconds(partial(forecast, Choice.of(rule.name, rule.resolve())))
        print(f"{rule.name:20}{cost / days:9.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100, help="samples for each shape")
    parser.add_argument("--days", type=int, default=1000, help="windows for each rule")
    arguments = parser.parse_args()
    time_estimators(arguments.samples)
    time_rules(arguments.days)
