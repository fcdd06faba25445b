"""CPU time of every GPD estimator and threshold rule; with --accuracy, their errors instead."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from evtcore import Choice
from evtcore._blocks import ResidualBlock
from evtcore.diagnostics import risk_intervals, threshold_ladder
from evtcore.gpd import GPD_ESTIMATORS, fit_gpd, gpd_tails, pot_var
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


def pareto(xi: float, samples: int) -> np.ndarray:
    """Return seeded, sorted samples of 1,000 from a GPD of unit scale."""
    return np.sort(np.expm1(xi * np.random.default_rng(3).exponential(size=(samples, 1000))) / xi)


def score_estimators(xi: float = 0.2, level: float = 0.999) -> None:
    """Print the relative bias and RMSE of VaR from the 100 largest of 1,000."""
    truth, samples = ((1.0 - level) ** -xi - 1.0) / xi, pareto(xi, 2000)
    print(f"{'VaR ' + str(level):20}{'bias':>8}{'RMSE':>8}")
    for name in GPD_ESTIMATORS.names():
        errors = []
        for sample in samples:
            fit = fit_gpd(sample[-100:] - sample[-101], name, n=1000)
            var = pot_var(level, threshold=sample[-101], xi=fit.xi, sigma=fit.sigma, zeta=0.1)
            errors.append(var / truth - 1.0)
        print(f"{name:20}{np.mean(errors):+8.1%}{np.sqrt(np.mean(np.square(errors))):8.1%}")


def score_tests() -> None:
    """Print the size of the Anderson-Darling test and the rules' choices on exact GPD data."""
    for xi in SHAPES:
        ladders = [threshold_ladder(sample, 0.99) for sample in pareto(xi, 5000)]
        rejected = np.mean([ladder.p_value <= 0.05 for ladder in ladders], axis=0)
        print(f"\nxi {xi}: rejected at 5%: k = 250 {rejected[0]:.1%}, k = 30 {rejected[-1]:.1%}")
        for rule in ladders[0].stops:
            stops = [ladder.stops[rule] for ladder in ladders]
            lowest, none = (stops.count(k) / len(stops) for k in (250, None))
            print(f"{rule:20}keeps the lowest {lowest:.1%}, rejects all {none:.1%}")


def score_intervals(xi: float = 0.2) -> None:
    """Print how often the 90% intervals of the MLE hold the true 99% VaR and ES."""
    var = (0.01**-xi - 1.0) / xi
    es = (var + 1.0) / (1.0 - xi)
    found = [
        risk_intervals(sample, 100, [0.99], replications=199, seed=1000 + seed)[0]
        for seed, sample in enumerate(pareto(xi, 1000))
    ]
    held = np.mean(
        [(i.var_low <= var <= i.var_high, i.es_low <= es <= i.es_high) for i in found], 0
    )
    print(f"\n90% intervals hold VaR in {held[0]:.1%} of samples and ES in {held[1]:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100, help="samples for each shape")
    parser.add_argument("--days", type=int, default=1000, help="windows for each rule")
    parser.add_argument("--accuracy", action="store_true", help="measure errors, not time")
    arguments = parser.parse_args()
    if arguments.accuracy:
        score_estimators()
        score_tests()
        score_intervals()
    else:
        time_estimators(arguments.samples)
        time_rules(arguments.days)
