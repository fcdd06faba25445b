"""What must hold for whatever is in the registry."""

import math
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from pytest import approx

from evtcore.backtests import BACKTESTS, ForecastRecord, compare_models
from evtcore.errors import OptionError, SampleError

IN_LOSS_UNITS = ("loss", "var", "es", "volatility")


def assert_sound(result):
    numbers = result[3:6]
    assert all(x is None or (type(x) is float and math.isfinite(x)) for x in numbers), result
    assert all(p is None or 0.0 <= p <= 1.0 for p in numbers[1:]), result
    assert type(result.n) is type(result.hits) is int and result.hits <= result.n, result
    if result.statistic is None:
        assert result.verdict is None, result
    if result.verdict is None and result.test != "failure_rate":
        assert result.reason, result


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("days", [0, 1, 2, 3, 5, 31, 250])
def test_awkward_samples_give_numbers_or_reasons(backtest, days):
    generator = np.random.default_rng(days)
    ones = np.ones(days)
    losses = [0 * ones, 2 * ones, 2.0 * (np.arange(days) % 2), 1e6 * generator.normal(size=days)]
    losses += [2.0 * (np.arange(days) == day) for day in (0, days - 1)]
    holed = np.where(generator.random(days) < 0.5, np.nan, 1.0)
    extras = [
        {},
        {"es": 2 * ones, "volatility": ones, "tail_shape": -ones},
        {"es": ones, "volatility": 0 * ones, "tail_shape": ones},
        {"es": 3 * holed, "volatility": holed[::-1], "tail_shape": 0.9 * holed[::-1]},
        {"es": -ones, "pit": np.round(generator.random(days))},
        {"es": np.inf * ones, "pit": np.nan * ones},
    ]
    for loss in losses:
        for extra in extras:
            for level, var in ((0.99, ones), (0.9, 0 * ones)):
                results = backtest(level, loss, var, **extra, simulated=True)
                assert list(results) == BACKTESTS.names()
                for result in results.values():
                    assert_sound(result)
                    assert days or result.verdict is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("idle_days", [40, 300])
def test_days_of_holding_only_cash(backtest, correct_model, idle_days):
    model = correct_model(0, 300, 0.95)
    for name in IN_LOSS_UNITS:
        model[name][:idle_days] = 0.0
    model["tail_shape"][:idle_days] = np.nan
    results = backtest(**model, simulated=True)
    assert results["kupiec"].hits == np.count_nonzero(model["loss"] > model["var"])
    forecasts = {
        name: (size * model["var"], size * model["es"]) for name, size in (("a", 1), ("b", 2))
    }
    compared = compare_models(0.95, model["loss"], forecasts, benchmark="a", confidence_set=True)
    assert all(math.isfinite(result.statistic or 0.0) for result in compared["b"])
    for result in results.values():
        assert_sound(result)


@pytest.mark.parametrize("unit", [1e-6, 1e4, 1e12])
def test_no_result_depends_on_the_unit(backtest, correct_model, unit):
    model = correct_model(0, 800, 0.975)
    expected = backtest(**model, simulated=True)
    scaled = backtest(**model | {k: unit * model[k] for k in IN_LOSS_UNITS}, simulated=True)
    assert expected["dynamic_quantile"].verdict is not None
    absolute = scaled["acerbi_szekely_min_bias_absolute"]  # the one statistic in the loss's unit
    scaled[absolute.test] = absolute._replace(statistic=absolute.statistic / unit)
    for name, result in scaled.items():
        assert result[1:6] == approx(expected[name][1:6]) and result[6:] == expected[name][6:]


@pytest.mark.slow
def test_results_do_not_depend_on_the_process_or_on_earlier_work(backtest, correct_model, tmp_path):
    backtest(**correct_model(1, 520, 0.99), simulated=True)
    model = correct_model(2, 517, 0.99)
    np.savez(tmp_path / "model.npz", **model)
    script = (
        "import sys, numpy; from evtcore.backtests import *; m = dict(numpy.load(sys.argv[1]));"
        "print(run_backtests(ForecastRecord(float(m.pop('level')), **m), simulated=True))"
    )
    command = [sys.executable, "-c", script, tmp_path / "model.npz"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == str(list(backtest(**model, simulated=True).values()))


@pytest.mark.slow
def test_p_values_of_a_correct_model_are_not_too_small_or_too_large(backtest, correct_model):
    samples, below = 600, Counter()
    for seed in range(samples):
        for name, result in backtest(**correct_model(seed, 500, 0.95), simulated=True).items():
            if result.finite_sample_p_value is not None:
                below[name, 0.05] += result.finite_sample_p_value <= 0.05
                below[name, 0.5] += result.finite_sample_p_value <= 0.5
    assert len(below) >= 2 * 21
    for (name, size), count in below.items():
        # Tests on whole counts fall short of the nominal size; none may exceed it by much.
        lowest = 0.0 if size == 0.05 else 0.35
        assert lowest <= count / samples <= size + 4 * math.sqrt(size * (1 - size) / samples), name


def test_simulation_changes_no_statistic(backtest, correct_model):
    model = correct_model(3, 700, 0.975)
    plain, simulated = backtest(**model), backtest(**model, simulated=True)
    assert plain.pop("acerbi_szekely_quantile").reason == "needs the simulated tests"
    assert simulated.pop("acerbi_szekely_quantile").verdict
    assert [r.statistic for r in plain.values()] == [r.statistic for r in simulated.values()]


def test_a_name_belongs_to_one_entry_point(correct_model):
    model = correct_model(0, 100, 0.95)
    forecasts = {"m": (model["var"], model["es"])}
    compared = compare_models(0.95, model["loss"], forecasts, benchmark="m", confidence_set=True)
    assert not {result.test for result in compared["m"]} & set(BACKTESTS.names())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((99, [1.0], [1.0]), OptionError, "level must lie between 0 and 1"),
        ((0.99, [1.0], [np.nan]), SampleError, "var must be finite"),
        ((0.99, np.ma.masked_all(1), [1.0]), SampleError, "loss must be finite"),
        ((0.99, [1.0, 2.0], [1.0]), SampleError, "each of the 2 losses"),
        ((0.99, [1.0], [1.0], None, None, None, [97.0]), SampleError, "pit must lie"),
    ],
)
def test_bad_records_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        ForecastRecord(*arguments)
