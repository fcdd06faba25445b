import numpy as np
import pytest
from scipy import stats

from evtcore.backtests import ForecastRecord
from evtcore.backtests._shortfall import min_bias_relative
from evtcore.backtests._worst_ranks import acerbi_szekely_quantile


@pytest.mark.parametrize(
    ("test", "level", "published"),
    [
        (acerbi_szekely_quantile, 0.99, -0.10117),
        (min_bias_relative, 0.95, -0.056072),
    ],
)
@pytest.mark.slow
def test_the_critical_values_are_those_of_matlab(test, level, published):
    """MathWorks' esbacktestbysim example has 1,966 days of a t(10) law, and 1,000 scenarios.

    Its figures and these each have a standard error of about 5%.
    """
    days, law = 1966, stats.t(10)
    var = law.ppf(level)
    es = law.pdf(var) / (1 - level) * (10 + var**2) / 9
    statistics = []
    for loss in np.random.default_rng(0).standard_t(10, (1000, days)):
        pit = np.full(days, 0.5)
        pit[loss > 1.0] = law.cdf(loss[loss > 1.0])
        record = ForecastRecord(level, loss, np.full(days, var), es=np.full(days, es), pit=pit)
        statistics.append(test(record, test is acerbi_szekely_quantile).statistic)
    assert np.quantile(statistics, 0.05) == pytest.approx(published, rel=0.15)
