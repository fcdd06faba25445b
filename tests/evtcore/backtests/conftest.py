import numpy as np
import pytest

from evtcore.backtests import ForecastRecord, run_backtests


@pytest.fixture(scope="session")
def backtest():
    """Run every test on the arguments of a record, and key the results by name."""

    def run(*arrays, simulated=False, **named):
        results = run_backtests(ForecastRecord(*arrays, **named), simulated=simulated)
        return {result.test: result for result in results}

    return run


@pytest.fixture(scope="session")
def with_hits():
    """Losses and a constant VaR with hits on the given days, counted from 0."""

    def build(days, hit_days):
        loss = np.zeros(days)
        loss[list(hit_days)] = 2.0
        return loss, np.ones(days)

    return build


@pytest.fixture(scope="session")
def correct_model():
    """Laplace losses with a known volatility, whose tail is exactly exponential."""

    def build(seed, days, level):
        generator = np.random.default_rng(seed)
        volatility = 0.01 * np.exp(0.5 * np.sin(np.arange(days) / 40.0))
        var = -np.log(2.0 * (1.0 - level)) * volatility
        return {
            "level": level,
            "loss": volatility * generator.laplace(size=days),
            "var": var,
            "es": var + volatility,
            "volatility": volatility,
            "tail_shape": np.zeros(days),
        }

    return build
