import math

import numpy as np
import pytest
from scipy import stats

from evtcore.errors import OptionError, SampleError
from evtcore.gev import block_maxima, fit_gev
from evtcore.gpd import fit_gpd
from evtcore.studies import compare_estimators
from evtcore.weissman import fit_weissman


def samples_seen(**arguments):
    seen = []
    keep = {"keep": lambda sample, levels: seen.append(sample) or levels}
    compare_estimators(keep, **{"replications": 3} | arguments)
    return np.array(seen)


def test_scores_match_theory():
    """The mean of n exponentials is unbiased with a relative error of 1 / sqrt(n)."""
    estimators = {
        "all": lambda sample, levels: -sample.mean() * np.log1p(-levels),
        "quarter": lambda sample, levels: -sample[:25].mean() * np.log1p(-levels),
        "high": lambda sample, levels: 1.1 * stats.expon.ppf(levels),
    }
    whole, quarter, high = compare_estimators(
        estimators, stats.expon(), size=100, levels=[0.99], replications=2000
    )
    assert whole.true_var == pytest.approx(math.log(100))
    assert whole.relative_bias == pytest.approx(0, abs=0.007)
    assert whole.relative_rmse == pytest.approx(0.1, rel=0.05)
    assert quarter.efficiency == pytest.approx(0.5, rel=0.07)
    assert (high.relative_bias, high.bias) == pytest.approx((0.1, 0.1 * math.log(100)))


def gpd_by_hand(sample):
    top = np.sort(sample)[-101:]
    fit = fit_gpd(top[1:] - top[0], "zhang")
    return top[0] + stats.genpareto.isf(0.1, fit.xi, scale=fit.sigma)


def gev_by_hand(sample):
    return fit_gev(block_maxima(sample, 20)).var(0.99, block_length=20, extremal_index=1)


@pytest.mark.parametrize(
    ("spec", "by_hand"),
    [
        ("zhang", gpd_by_hand),
        ("mop:p=0.5", lambda sample: fit_weissman(sample, "mop", k=100, p=0.5).var),
        ("ch_p@algorithm_42:guarded=false", lambda x: fit_weissman(x, guarded=False).var),
        ("gev_mle:block_length=20,extremal_index=1", gev_by_hand),
    ],
)
def test_a_text_names_the_same_estimator_as_python(spec, by_hand):
    estimators = {"text": spec, "function": lambda sample, levels: by_hand(sample)}
    text, function = compare_estimators(estimators, levels=[0.99], replications=5)
    assert (text.bias, text.rmse) == pytest.approx((function.bias, function.rmse))


@pytest.mark.parametrize(
    ("parent", "quantile"),
    [
        ("gpd:xi=0.5,sigma=2", 2 * (0.01**-0.5 - 1) / 0.5),
        ("gev:xi=0.1", ((-math.log(0.99)) ** -0.1 - 1) / 0.1),
        ("burr:xi=1,rho=-0.25", (0.01**-0.25 - 1) ** 4),
        ("pareto:alpha=2", 10.0),
        ("cauchy", math.tan(0.49 * math.pi)),
        ("student_t:df=4", 3.746947),
        ("normal", 2.326348),
    ],
)
def test_parents_have_their_textbook_quantiles(parent, quantile):
    (score,) = compare_estimators("pwmu", parent, levels=[0.99], replications=2)
    assert score.true_var == pytest.approx(quantile, rel=1e-6)


def test_a_short_run_is_the_start_of_a_long_one():
    assert (samples_seen() == samples_seen(replications=6)[:3]).all()
    assert (samples_seen() != samples_seen(seed=1)).all()


def test_contamination_spoils_the_same_samples():
    clean = samples_seen()
    scaled = samples_seen(contamination="scale:share=0.2,factor=3")
    assert set(np.round(scaled / clean, 9).ravel()) == {1.0, 3.0}
    assert np.mean(scaled != clean) == pytest.approx(0.2, abs=0.03)

    mixed = samples_seen(contamination="mixture:share=0.5,xi=-1,sigma=4")
    assert stats.kstest(mixed[mixed != clean], stats.uniform(0, 4).cdf).pvalue > 0.01

    spoiled = samples_seen(contamination="outliers")[0]
    distances = (spoiled[spoiled != clean[0]] - clean[0].mean()) / clean[0].std(ddof=1)
    assert sorted(distances) == pytest.approx([5.0, 5.5])


def test_failures_are_counted_and_left_out():
    def picky(sample, levels):
        if sample[0] < 0:
            raise SampleError("starts low")
        return stats.t(4).ppf(levels) + 1

    estimators = {"picky": picky, "never": "hill@fixed_k:k=900"}
    sometimes, never = compare_estimators(estimators, levels=[0.99], replications=40)
    assert sometimes.failures == np.sum(samples_seen(replications=40)[:, 0] < 0)
    assert (sometimes.rmse, sometimes.failure) == (pytest.approx(1), "starts low")
    assert never.failures == 40
    assert math.isnan(never.rmse)


@pytest.mark.parametrize(
    ("estimators", "arguments", "message"),
    [
        ([], {}, "at least one"),
        (["hil"], {}, "valid: .*mle.*hill.*gev_mle"),
        (["mop:p"], {}, "name=value"),
        (["mop:p=high"], {}, "must be between"),
        (["gev_mle@fixed_k"], {}, "no threshold rule"),
        (["hill@algorithm_42"], {}, "searches over p"),
        (["mle"], {"parent": "gpd:shape=1"}, "valid options: xi, sigma"),
        (["mle"], {"contamination": "outliers:count=1000"}, "larger than 1000"),
        (["mle"], {"k": 2000}, "k must be"),
        (["mle"], {"size": 0}, "size must be"),
        (["mle"], {"levels": [99]}, "between 0 and 1"),
        ({"one": lambda sample, levels: 1.0}, {}, "1 values for 2 levels"),
    ],
)
def test_refusals(estimators, arguments, message):
    with pytest.raises(OptionError, match=message):
        compare_estimators(estimators, **arguments)
