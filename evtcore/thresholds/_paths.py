"""Rules that put the threshold where the path of Weissman VaR over k is most stable."""

from .._blocks import Choice, Status
from .._compile import Floats
from .._registry import Option
from .._threshold_rules import THRESHOLD_RULES, TailCount
from ..weissman import Search, fit_window

_SOURCE = "Gomes et al. 2020"
_OPTIONS = {"guarded": Option(True, "true or false")}
_CORRECTED = Choice("ch_p", (("p", 0.0), ("correct_quantile", False)))


@THRESHOLD_RULES.register(
    "algorithm_41", "The k at which the VaR path is most stable", source=_SOURCE, options=_OPTIONS
)
def _algorithm_41(ascending: Floats, tail_probability: float, guarded: bool = True) -> TailCount:
    return _stable_count(ascending, tail_probability, over_p=False, guarded=guarded)


@THRESHOLD_RULES.register(
    "algorithm_42",
    "The order p and the k at which the VaR path is most stable",
    source=_SOURCE,
    options=_OPTIONS,
)
def _algorithm_42(ascending: Floats, tail_probability: float, guarded: bool = True) -> TailCount:
    return _stable_count(ascending, tail_probability, over_p=True, guarded=guarded)


def _stable_count(
    ascending: Floats, tail_probability: float, *, over_p: bool, guarded: bool
) -> TailCount:
    fit = fit_window(ascending, _CORRECTED, Search(None, over_p, guarded), [tail_probability])
    fallback = "; ".join(reason for status, reason in fit.notes if status is Status.FALLBACK)
    return TailCount(fit.estimates[0].k, fallback)
