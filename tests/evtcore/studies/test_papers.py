import math

import numpy as np
import pytest

from evtcore.errors import OptionError, SampleError
from evtcore.studies import STUDIES, Figure, run_study

# Replications here, and the fewest in a full run.
SMALL = {
    "gomes": (100, 1000),
    "gwnlsm": (125, 2000),
    "jockovic": (250, 2000),
    "mlq": (250, 2000),
    "robust": (125, 2000),
}
DETERMINISTIC = {"robust": ("Table 11", "Table 12"), "jockovic": ("Table 6",)}


def closes_of(shared, name):
    return np.loadtxt(shared / f"reference/series/{name}.csv", delimiter=",", skiprows=1, usecols=1)


def missed(figures, widening=1.0):
    judged = [figure for figure in figures if figure.tolerance is not None]
    assert judged
    return [f for f in judged if not abs(f.ours - f.reference) <= widening * f.tolerance]


@pytest.mark.parametrize("name", STUDIES.names())
def test_a_small_run_is_within_its_monte_carlo_error(name):
    small, full = SMALL[name]
    figures = run_study(name, replications=small)
    # Monte Carlo error grows with the square root of the cut in replications.
    assert not missed(figures, math.sqrt(full / small))
    assert all(math.isfinite(figure.ours) for figure in figures)
    assert all(figure.note for figure in figures if figure.tolerance is None)
    if name in DETERMINISTIC:
        assert not missed([each for each in figures if each.source in DETERMINISTIC[name]])


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES.names())
def test_a_full_run_is_within_tolerance(name):
    assert not missed(run_study(name))


def test_ibovespa_second_order_estimates(shared):
    figures = run_study("gomes", replications=2, closes=closes_of(shared, "ibovespa_2004_2016"))
    within = {each.quantity: each.within for each in figures if each.source == "Section 4.3"}
    assert within == {"rho": True, "beta": True}


def test_sp500_description_and_hold_out(shared):
    figures = run_study("mlq", replications=100, closes=closes_of(shared, "sp500_1960_1993"))
    assert [each.within for each in figures if each.source == "Table 1"] == [True] * 5
    gains = [each.ours for each in figures if "left" in each.case and "gain" in each.quantity]
    assert len(gains) == 4
    assert min(gains) > 0


def test_other_prices_do_not_pass_for_the_papers(sp500_closes):
    figures = run_study("mlq", replications=5, closes=sp500_closes)
    assert [each.within for each in figures if each.source == "Table 1"] == [False] * 5


def test_the_seed_decides_the_figures():
    first, again, other = (run_study("mlq", replications=5, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_verdicts():
    verdicts = [Figure("", "", "", 1.0, ours, 0.1).within for ours in (1.05, 0.8, math.nan)]
    assert verdicts == [True, False, False]
    assert Figure("", "", "", 1.0, 1.0, None).within is None


@pytest.mark.parametrize(
    ("name", "arguments", "error", "message"),
    [
        ("gomez", {}, OptionError, "valid: gomes"),
        ("mlq", {"replications": 0}, OptionError, "at least 2"),
        ("mlq", {"seed": -1}, OptionError, "seed"),
        ("robust", {"closes": np.ones(500)}, OptionError, "takes no prices"),
        ("mlq", {"closes": np.ones(500)}, SampleError, "never change"),
        ("mlq", {"closes": [1.0, 2.0]}, SampleError, "at least 201"),
        ("mlq", {"closes": np.arange(500)}, SampleError, "positive"),
    ],
)
def test_refusals(name, arguments, error, message):
    with pytest.raises(error, match=message):
        run_study(name, **arguments)
