"""The Basel traffic light, its capital multipliers and the FRTB desk limits."""

import numpy as np
from scipy.special import bdtr, chdtrc

from ..errors import OptionError
from ._coverage import chance_of_at_least, kupiec_statistics
from ._record import ForecastRecord, tail_probability
from ._result import Finding, undefined
from ._suite import BACKTESTS

REGULATORY_DAYS = 250
_YELLOW_FROM, _RED_FROM = 0.95, 0.9999
# By hit count from 4 or fewer to 10 or more.
_MULTIPLIERS_1996 = (3.00, 3.40, 3.50, 3.65, 3.75, 3.85, 4.00)
_MULTIPLIERS_FRTB = (1.50, 1.70, 1.76, 1.83, 1.88, 1.92, 2.00)
_DESK_LIMITS = {0.01: 12, 0.025: 30}


def zone(hits: int, days: int, probability: float) -> str:
    """Return the Basel zone, from the binomial probability of at most this many hits."""
    # On a few days even no hit at all has a probability above 95%, yet it is no evidence.
    cumulative = bdtr(hits, days, probability) if hits else 0.0
    return "green" if cumulative < _YELLOW_FROM else "yellow" if cumulative < _RED_FROM else "red"


def rolling_table(window: int, level: float) -> list[tuple[int, float, float, str]]:
    """Return (hits, Kupiec statistic, its chi-square p-value, zone) for 0 to `window` hits."""
    if window < 1:
        raise OptionError(f"window must be at least 1 day, not {window!r}")
    probability = tail_probability(level)
    return [
        (hits, float(statistic), float(chdtrc(1, statistic)), zone(hits, window, probability))
        for hits, statistic in enumerate(kupiec_statistics(window, probability))
    ]


def _last_year(record: ForecastRecord) -> tuple[int, int]:
    days = min(record.days, REGULATORY_DAYS)
    return days, int(np.count_nonzero(record.hit_days >= record.days - days))


@BACKTESTS.register(
    "traffic_light", "The Basel zone of the last 250 days", source="Basel Committee (1996)"
)
def traffic_light(record: ForecastRecord, simulated: bool) -> Finding:
    """Give the zone. The statistic is the hit count; the p-value, the chance of as many."""
    days, hits = _last_year(record)
    p_value = chance_of_at_least(hits, days, record.tail_probability)
    reason = f"on {days} of the usual {REGULATORY_DAYS} days" if days < REGULATORY_DAYS else None
    verdict = zone(hits, days, record.tail_probability)
    return Finding(hits, p_value, p_value, verdict, reason, (days, hits))


def _multiplier(record: ForecastRecord, multipliers: tuple[float, ...]) -> Finding:
    if record.tail_probability != 0.01:
        return undefined("set for the 99% level only")
    days, hits = _last_year(record)
    if days < REGULATORY_DAYS:
        return undefined(f"needs {REGULATORY_DAYS} days")
    multiplier = multipliers[min(max(hits, 4), 10) - 4]
    return Finding(multiplier, verdict=zone(hits, days, 0.01), sample=(days, hits))


@BACKTESTS.register(
    "basel_multiplier", "The 1996 capital multiplier, 3 to 4", source="Basel Committee (1996)"
)
def basel_multiplier(record: ForecastRecord, simulated: bool) -> Finding:
    """Look up the multiplier for the last 250 days' hits at 99%."""
    return _multiplier(record, _MULTIPLIERS_1996)


@BACKTESTS.register(
    "frtb_multiplier", "The FRTB capital multiplier, 1.5 to 2", source="Basel Committee (2019)"
)
def frtb_multiplier(record: ForecastRecord, simulated: bool) -> Finding:
    """Look up the multiplier for the last 250 days' hits at 99%."""
    return _multiplier(record, _MULTIPLIERS_FRTB)


@BACKTESTS.register(
    "frtb_desk",
    "At most 12 hits at 99%, or 30 at 97.5%, in the last 250 days",
    source="Basel Committee (2019)",
)
def frtb_desk(record: ForecastRecord, simulated: bool) -> Finding:
    """Compare the hit count, which is the statistic, with the desk's limit."""
    limit = _DESK_LIMITS.get(record.tail_probability)
    if limit is None:
        return undefined("set for the 99% and 97.5% levels only")
    days, hits = _last_year(record)
    if days < REGULATORY_DAYS and hits <= limit:
        return undefined(f"needs {REGULATORY_DAYS} days")
    verdict = "pass" if hits <= limit else "reject"
    return Finding(hits, verdict=verdict, reason=f"the limit is {limit}", sample=(days, hits))
