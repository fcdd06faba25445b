import numpy as np
import pytest
from scipy import stats

from evtcore.errors import OptionError, SampleError
from evtcore.gev import hold_out

EXCESSES = stats.genpareto(0.3).rvs(100, random_state=np.random.default_rng(0))
MAXIMA = stats.genextreme(-0.2).rvs(100, random_state=np.random.default_rng(0))


@pytest.mark.parametrize(
    ("family", "sample", "distribution", "fixed"),
    [("gpd", EXCESSES, stats.genpareto, {"floc": 0}), ("gev", MAXIMA, stats.genextreme, {})],
)
def test_likelihood_row_matches_a_plain_loop_over_scipy(family, sample, distribution, fixed):
    generator, squares = np.random.default_rng(4), []
    for _ in range(6):
        train, test = np.split(generator.permutation(np.sort(sample)), 2)
        predicted = distribution.ppf([0.9, 0.95], *distribution.fit(train, **fixed))
        squares.append((predicted - np.quantile(test, [0.9, 0.95])) ** 2)
    result = hold_out(sample, family, splits=6, seed=4)
    assert result.distortions == (1.0, 0.995, 0.975, 0.95)
    assert result.error[0] == pytest.approx(np.mean(squares, axis=0), rel=1e-3)
    assert result.standard_error[0] == pytest.approx(stats.sem(squares), rel=1e-3)


def test_a_harmful_distortion_is_not_chosen():
    excesses = stats.genpareto(0.5).rvs(4000, random_state=np.random.default_rng(0))
    result = hold_out(excesses, "gpd", distortions=[0.8], splits=5)
    assert result.best == {0.9: 1.0, 0.95: 1.0}
    assert (result.gain[1] < -0.5).all()


@pytest.mark.parametrize(
    ("sample", "family", "arguments", "error", "message"),
    [
        (EXCESSES, "normal", {}, OptionError, "valid: gev, gpd"),
        (EXCESSES, "gpd", {"distortions": [2.0]}, OptionError, "distortion"),
        (EXCESSES, "gpd", {"probabilities": [95]}, OptionError, "between 0 and 1"),
        (EXCESSES, "gpd", {"splits": 1}, OptionError, "2 splits"),
        (EXCESSES[:10], "gpd", {}, SampleError, "needs 20"),
        (MAXIMA, "gpd", {}, SampleError, "must be positive"),
        (np.ones(50), "gev", {}, SampleError, "only 0 of 500"),
    ],
)
def test_refusals(sample, family, arguments, error, message):
    with pytest.raises(error, match=message):
        hold_out(sample, family, **arguments)
