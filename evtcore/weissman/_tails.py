"""Weissman VaR and ES for a run of days."""

from .._blocks import Choice, ResidualBlock, Status, TailBlock
from .._compile import Floats
from ..errors import SampleError
from ..thresholds._rules import choose_thresholds
from ._estimators import ALGORITHMS, check_pairing
from ._window import Estimate, Search, fit_window, no_mean, shortfall


def weissman_tails(
    block: ResidualBlock, estimator: Choice, rule: Choice, levels: Floats
) -> TailBlock:
    """Estimate each window's VaR and ES at ascending `levels`, in the unit of the windows.

    Algorithms 4.1 and 4.2 choose k afresh for each level; any other rule gives one k for all.
    A window that cannot be fitted is recorded in the notes, never raised. `sigma` is xi times
    the threshold: the scale of the generalised Pareto law that a Pareto tail amounts to.
    """
    check_pairing(estimator, rule)
    tails = TailBlock.empty(len(block), len(levels))
    probabilities = [1.0 - float(level) for level in levels]
    if rule.name in ALGORITHMS:
        guarded = rule.options.get("guarded", True)
        searches = [Search(None, rule.name == "algorithm_42", guarded)] * len(block)
    else:
        chosen = choose_thresholds(block, rule, levels)
        tails.notes.absorb(chosen.notes)
        searches = [Search(k) for k in chosen.k.tolist()]

    for day, (ascending, search) in enumerate(zip(block.ascending, searches, strict=True)):
        if tails.notes.status[day] == Status.FAILED:
            continue
        try:
            fit = fit_window(ascending, estimator, search, probabilities)
        except SampleError as error:
            tails.notes.add(day, Status.FAILED, str(error))
            continue
        for status, reason in fit.notes:
            tails.notes.add(day, status, reason)
        _store(tails, day, fit.estimates, probabilities)
    return tails


def _store(
    tails: TailBlock, day: int, estimates: list[Estimate], probabilities: list[float]
) -> None:
    """Write one day, making VaR and ES rise with the level.

    Each level has its own k and p, so neighbours can cross. The higher level is then read from
    the lower level's Pareto tail, which rises strictly because its xi is positive.
    """
    kept = estimates[0]
    for column, estimate in enumerate(estimates):
        if column and _crosses(kept, estimate):
            ratio = probabilities[column - 1] / probabilities[column]
            estimate = kept._replace(var=kept.var * ratio**kept.xi)
            tails.notes.add(
                day,
                Status.FLAGGED,
                f"VaR or ES at level {1.0 - probabilities[column]:.6g} did not exceed the level "
                "below, so that level's tail was extended to it",
            )
        kept = estimate
        tails.var[day, column] = kept.var
        tails.es[day, column] = shortfall(kept.var, kept.xi)
        tails.shape[day, column] = kept.xi
        if kept.xi >= 1.0:
            tails.notes.add(day, Status.FLAGGED, no_mean(kept.xi))
    tails.threshold[day] = kept.threshold
    tails.k[day] = kept.k
    tails.xi[day] = kept.xi
    tails.sigma[day] = kept.xi * kept.threshold


def _crosses(lower: Estimate, higher: Estimate) -> bool:
    if higher.var <= lower.var:
        return True
    return shortfall(higher.var, higher.xi) <= shortfall(lower.var, lower.xi)
