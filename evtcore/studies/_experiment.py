"""A Monte Carlo comparison of VaR estimators on a known parent."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._blocks import Choice, ResidualBlock, Status, TailBlock
from .._compile import Floats
from .._registry import Registry
from ..errors import OptionError, SampleError
from ..gev import GEV_ESTIMATORS, gev_tails
from ..gpd import GPD_ESTIMATORS, fit_gpd, gpd_tails, pot_var
from ..thresholds import THRESHOLD_RULES
from ..weissman import WEISSMAN_ESTIMATORS, check_pairing, weissman_tails
from ._harness import Contamination, Harness, Tracker, root_mean_square
from ._parents import CONTAMINATIONS, PARENTS


def name_of(spec: str) -> str:
    """Return the method's name."""
    return spec.partition(":")[0].strip()


def parse_choice(spec: str, registry: Registry[Any]) -> Choice:
    """Resolve `name` or `name:option=value,...` against a registry."""
    method = registry[name_of(spec)]
    given = {}
    for item in filter(None, spec.partition(":")[2].split(",")):
        key, equals, text = (part.strip() for part in item.partition("="))
        if not equals or key in given:
            raise OptionError(f"in {spec!r}, write each option once, as name=value")
        given[key] = _value(text)
    return Choice.of(method.name, method.resolve(given))


def build(spec: str, registry: Registry[Any]) -> Any:
    """Call the registered function with the options in the text."""
    choice = parse_choice(spec, registry)
    return registry[choice.name].function(**choice.options)


def _value(text: str) -> bool | int | float | str:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


# A user's estimator is estimator(sample, ascending levels). It may raise SampleError.
UserEstimator = Callable[[Floats, Floats], ArrayLike]
# Returns the VaRs and whether a fallback method was used, or raises SampleError.
Estimator = Callable[[ResidualBlock, Floats], tuple[Floats, bool]]


def from_function(function: UserEstimator) -> Estimator:
    """Wrap a user's function."""

    def estimate(block: ResidualBlock, levels: Floats) -> tuple[Floats, bool]:
        var = np.asarray(function(block.in_time_order[0].copy(), levels.copy()), dtype=np.float64)
        if var.size != levels.size:
            raise OptionError(f"an estimator returned {var.size} values for {levels.size} levels")
        return var.reshape(levels.shape), False

    return estimate


def from_spec(spec: str, size: int, k: int) -> Estimator:
    """Build `name[:options][@rule[:options]]` on the code that makes the daily forecasts.

    Without a rule the k largest values are used; when k is the sample's size, a GPD estimator
    takes the whole sample as excesses over zero.
    """
    own, _, rule_text = spec.partition("@")
    name = name_of(own)
    if name in GEV_ESTIMATORS:
        if rule_text:
            raise OptionError(f"{name} fits block maxima, so it takes no threshold rule")
        return partial(_first_day, partial(gev_tails, estimator=parse_choice(own, GEV_ESTIMATORS)))
    if name not in GPD_ESTIMATORS and name not in WEISSMAN_ESTIMATORS:
        valid = GPD_ESTIMATORS.names() + WEISSMAN_ESTIMATORS.names() + GEV_ESTIMATORS.names()
        raise OptionError(f"unknown estimator {name!r}; valid: {', '.join(valid)}")
    if name in GPD_ESTIMATORS and not rule_text and k == size:
        return partial(_whole_sample, parse_choice(own, GPD_ESTIMATORS))
    rule = parse_choice(rule_text or f"fixed_k:k={k}", THRESHOLD_RULES)
    if name in GPD_ESTIMATORS:
        choice = parse_choice(own, GPD_ESTIMATORS)
        return partial(_first_day, partial(gpd_tails, estimator=choice, rule=rule))
    choice = parse_choice(own, WEISSMAN_ESTIMATORS)
    check_pairing(choice, rule)
    return partial(_first_day, partial(weissman_tails, estimator=choice, rule=rule))


def _first_day(
    tails_of: Callable[..., TailBlock], block: ResidualBlock, levels: Floats
) -> tuple[Floats, bool]:
    tails = tails_of(block, levels=levels)
    status = tails.notes.status.item(0)
    if status == Status.FAILED:
        raise SampleError(tails.notes.reasons[0])
    return tails.var[0], status == Status.FALLBACK


def _whole_sample(choice: Choice, block: ResidualBlock, levels: Floats) -> tuple[Floats, bool]:
    sample = block.ascending[0]
    fit = fit_gpd(sample, choice.name, n=len(sample), **choice.options)
    var = [pot_var(level, threshold=0.0, xi=fit.xi, sigma=fit.sigma, zeta=1.0) for level in levels]
    return np.array(var), not fit.converged


_SIZES = (5, 10_000_000)


@dataclass(frozen=True)
class Score:
    """How one estimator did at one level, against the uncontaminated parent's `true_var`.

    The errors are estimate minus truth, over the replications that gave an estimate; the
    relative ones are divided by the truth. `efficiency` is the first estimator's RMSE over this
    one's, on the replications where both gave one. `fallbacks` counts the estimates in which
    a fallback method was used, and `failure` is the reason for the last of the `failures`.
    """

    estimator: str
    level: float
    true_var: float
    bias: float
    rmse: float
    relative_bias: float
    relative_rmse: float
    efficiency: float
    fallbacks: int
    failures: int
    failure: str


class ScoredErrors(NamedTuple):
    """A score, and the error in each replication, which is NaN where the fit failed."""

    score: Score
    errors: Floats


def compare_estimators(
    estimators: Sequence[str] | Mapping[str, str | UserEstimator],
    parent: Any = "student_t",
    *,
    size: int = 1000,
    k: int | None = None,
    levels: Sequence[float] = (0.99, 0.999),
    contamination: str | Contamination | None = None,
    replications: int = 1000,
    seed: int = 0,
    tracker: Tracker | None = None,
) -> list[Score]:
    """Run estimators on the same seeded samples, and score their VaR.

    Parameters
    ----------
    estimators
        Texts of the form `name[:option=value,...][@rule[:option=value,...]]`, such as "zhang"
        or "ch_p@algorithm_42:guarded=false". A mapping gives them labels, and may also hold
        functions `(sample, ascending levels) -> VaRs`, which raise SampleError to fail.
    parent
        A name in `PARENTS` with options, such as "gpd:xi=0.3", or a frozen SciPy distribution.
    size, k
        The sample size, and the number of largest values that an estimator without a rule uses
        (default: a tenth). With k equal to size, the whole sample is the excesses over zero.
    contamination
        A name in `CONTAMINATIONS` with options, or a function `(sample, generator) -> sample`.
    tracker
        A function `(range, label) -> iterable` that wraps the replications, to show progress.

    Returns
    -------
    list of Score
        The bias and error of each estimator at each level.
    """
    harness = Harness(replications, seed, tracker)
    distribution = build(parent, PARENTS) if isinstance(parent, str) else parent
    if isinstance(contamination, str):
        contamination = build(contamination, CONTAMINATIONS)
    if isinstance(estimators, str):
        estimators = [estimators]
    named = estimators if isinstance(estimators, Mapping) else {spec: spec for spec in estimators}
    k = max(size // 10, min(size, 10)) if k is None else k
    scored = score_case(
        harness, "simulation", named, distribution, size, k, levels, replications, contamination
    )
    return [each.score for each in scored.values()]


def score_case(
    harness: Harness,
    case: str,
    estimators: Mapping[str, str | UserEstimator],
    parent: Any,
    size: int,
    k: int,
    levels: Sequence[float],
    full: int,
    contamination: Any = None,
) -> dict[tuple[str, float], ScoredErrors]:
    """Score each estimator and, within it, each level in ascending order."""
    _check(len(estimators), size, k, levels)
    ascending = np.unique(np.asarray(levels, dtype=np.float64))
    truth = np.asarray(parent.ppf(ascending), dtype=np.float64)
    functions = [
        from_spec(each, size, k) if isinstance(each, str) else from_function(each)
        for each in estimators.values()
    ]
    rows, fallbacks, reasons = [], [0] * len(functions), [""] * len(functions)
    for sample in harness.samples(case, parent, size, full, contamination):
        if not np.isfinite(sample).all():
            raise SampleError("the parent's draws overflow; choose a lighter tail")
        block = ResidualBlock.of([sample])
        row = np.full((len(functions), len(ascending)), np.nan)
        for index, function in enumerate(functions):
            try:
                var, fell_back = function(block, ascending)
                if not np.isfinite(var).all():
                    raise SampleError("the estimate is not finite")
            except SampleError as error:
                reasons[index] = str(error)
            else:
                row[index] = var - truth
                fallbacks[index] += fell_back
        rows.append(row)

    errors = np.array(rows)
    return {
        (label, float(level)): _score(
            label,
            float(level),
            float(truth[column]),
            errors[:, index, column],
            errors[:, 0, column],
            fallbacks[index],
            reasons[index],
        )
        for index, label in enumerate(estimators)
        for column, level in enumerate(ascending)
    }


def _check(estimators: int, size: int, k: int, levels: Sequence[float]) -> None:
    if not estimators:
        raise OptionError("name at least one estimator")
    if not _SIZES[0] <= size <= _SIZES[1]:
        raise OptionError(f"size must be from {_SIZES[0]} to {_SIZES[1]:,}, not {size}")
    if not 1 <= k <= size:
        raise OptionError(f"k must be from 1 to the sample size {size}, not {k}")
    if not len(levels) or not all(0.0 < level < 1.0 for level in levels):
        raise OptionError(f"levels must lie between 0 and 1, such as 0.99, not {list(levels)}")


def _score(
    label: str,
    level: float,
    truth: float,
    errors: Floats,
    baseline: Floats,
    fallbacks: int,
    reason: str,
) -> ScoredErrors:
    fitted = ~np.isnan(errors)
    paired = fitted & ~np.isnan(baseline)
    bias = rmse = efficiency = math.nan
    with np.errstate(all="ignore"):
        if fitted.any():
            bias, rmse = float(errors[fitted].mean()), float(root_mean_square(errors[fitted]))
        if paired.any():
            ratio = root_mean_square(baseline[paired]) / root_mean_square(errors[paired])
            efficiency = float(ratio)
    unit = abs(truth) or math.nan
    failures = int((~fitted).sum())
    score = Score(
        label, level, truth, bias, rmse, bias / unit, rmse / unit, efficiency, fallbacks, failures,
        reason,
    )  # fmt: skip
    return ScoredErrors(score, errors)


def caveat(score: Score) -> str:
    """Say how many replications were not the named estimator's own work."""
    counts = {"failed": score.failures, "fell back": score.fallbacks}
    return ", ".join(f"{count} fits {what}" for what, count in counts.items() if count)
