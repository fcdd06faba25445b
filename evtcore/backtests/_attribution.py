"""The P&L attribution test, of how well a risk model explains a desk's P&L."""

import numpy as np
from numpy.typing import ArrayLike

from .._compile import Floats
from ._counts import REGULATORY_DAYS
from ._record import daily_values
from ._regulatory import short_year
from ._result import BacktestResult, Finding, left_out, undefined
from ._suite import as_result

ATTRIBUTION_TESTS = ("pla_spearman", "pla_kolmogorov_smirnov", "pla")
_FEWEST_DAYS = 30
_ZONES = ("green", "yellow", "red")
# Where green ends, and where red begins.
_CORRELATIONS = (0.80, 0.70)
_DISTANCES = (0.09, 0.12)


def pnl_attribution(hypothetical: ArrayLike, risk_theoretical: ArrayLike) -> list[BacktestResult]:
    """Compare a desk's hypothetical P&L with its risk-theoretical P&L, as FRTB does.

    Parameters
    ----------
    hypothetical, risk_theoretical
        One value a day in date order, in one unit and with one sign; NaN where unknown. The last
        250 days that have both are used.

    Returns
    -------
    list of BacktestResult
        `pla_spearman`, the rank correlation, with ties at their mean rank: green above 0.80, red
        below 0.70. `pla_kolmogorov_smirnov`, the largest distance between the two empirical
        distribution functions: green below 0.09, red above 0.12. `pla`, the worse of those zones,
        whose statistic is 0, 1 or 2 for green, yellow and red. The rule calls yellow amber.

    References
    ----------
    Basel Committee (2019), Minimum capital requirements for market risk, MAR32.34 to MAR32.42.
    Commission Delegated Regulation (EU) 2022/2059, Article 9.
    """
    one = daily_values("hypothetical", hypothetical)
    other = daily_values("risk_theoretical", risk_theoretical, len(one))
    used = np.flatnonzero(np.isfinite(one) & np.isfinite(other))[-REGULATORY_DAYS:]
    days = len(used)
    missing = len(one) - days - (int(used[0]) if days == REGULATORY_DAYS else 0)
    if days < _FEWEST_DAYS:
        findings = [undefined(f"needs {_FEWEST_DAYS} days with both kinds of P&L")] * len(
            ATTRIBUTION_TESTS
        )
    else:
        findings = _findings(one[used], other[used])
    return [
        as_result(test, days, 0, left_out(missing, finding))
        for test, finding in zip(ATTRIBUTION_TESTS, findings, strict=True)
    ]


def _at_most(values: Floats, points: Floats) -> Floats:
    return np.searchsorted(np.sort(values), points, side="right").astype(np.float64)


def _findings(one: Floats, other: Floats) -> list[Finding]:
    days, pooled = len(one), np.concatenate([one, other])
    # Counts are subtracted before dividing, so that 30 days in 250 is 0.12 and not a hair more.
    distance = np.abs(_at_most(one, pooled) - _at_most(other, pooled)).max() / days
    # Days below less days above: twice the mean rank, centred.
    first, second = (_at_most(each, each) - _at_most(-each, -each) for each in (one, other))
    spread = np.sqrt((first @ first) * (second @ second))
    # A P&L that never moves explains nothing.
    correlation = float(first @ second / spread) if spread else 0.0
    by_correlation = int(correlation <= _CORRELATIONS[0]) + int(correlation < _CORRELATIONS[1])
    by_distance = int(distance >= _DISTANCES[0]) + int(distance > _DISTANCES[1])
    worse = max(by_correlation, by_distance)
    return [
        Finding(statistic, verdict=_ZONES[zone], reason=short_year(days))
        for statistic, zone in (
            (correlation, by_correlation),
            (distance, by_distance),
            (worse, worse),
        )
    ]
