"""Which model forecasts best? Scores and tests on the days that the models have in common."""

import zlib
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from .._compile import Floats
from ..errors import OptionError
from ._record import daily_values, tail_probability
from ._result import SIGNIFICANCE, BacktestResult, Finding, judged, undefined
from ._suite import as_result

_FEWEST_DAYS = 30
_RESAMPLES = 1000


def quantile_scores(probability: float, loss: Floats, var: Floats) -> Floats:
    """Return each day's pinball loss (Koenker and Bassett, 1978), in the unit of the loss."""
    excess = loss - var
    return np.maximum(excess, 0.0) - probability * excess


def fissler_ziegel_scores(probability: float, loss: Floats, var: Floats, es: Floats) -> Floats:
    """Return each day's FZ0 score (Patton, Ziegel and Chen, 2019). ES must be positive.

    A change of unit adds one constant to every score, so differences do not depend on it.
    """
    return (np.maximum(loss - var, 0.0) / probability + var) / es + np.log(es) - 1.0


def _newey_west_variance(values: Floats) -> float:
    """Return the long-run variance with Bartlett weights, in one pass through moving sums."""
    days = len(values)
    width = int(4.0 * (days / 100.0) ** (2.0 / 9.0)) + 1
    totals = np.zeros(days + 2 * width - 1)
    np.cumsum(values - values.mean(), out=totals[width : width + days])
    sums = totals[width:] - totals[:-width]
    return float(sums @ sums) / (width * days)


def _diebold_mariano(scores: Floats, benchmark: Floats) -> Finding:
    """Test, one-sided, whether a model scores worse than the benchmark (1995)."""
    difference = scores - benchmark
    variance = _newey_west_variance(difference)
    if variance <= 1e-24 * float(benchmark @ benchmark) / len(benchmark):
        return undefined("its scores differ from the benchmark's by the same amount every day")
    statistic = difference.mean() / np.sqrt(variance / len(difference))
    better = "significantly better than the benchmark" if ndtr(statistic) <= SIGNIFICANCE else None
    return judged(statistic, ndtr(-statistic), reason=better)


def _confidence_set(scores: dict[str, Floats]) -> dict[str, Finding]:
    """Return each model's p-value for the set of Hansen, Lunde and Nason (2011)."""
    from arch.bootstrap import MCS

    distinct, column = np.unique(np.array(list(scores.values())), axis=0, return_inverse=True)
    if len(distinct) < 2:
        return dict.fromkeys(scores, undefined("there is no different model to compare with"))
    seed = zlib.crc32(repr(distinct.shape).encode())
    confidence_set = MCS(distinct.T, SIGNIFICANCE, reps=_RESAMPLES, method="max", seed=seed)
    confidence_set.compute()
    p_values = confidence_set.pvalues["Pvalue"].sort_index().to_numpy()
    return {name: judged(None, p_values[index]) for name, index in zip(scores, column, strict=True)}


def _against_benchmark(scores: dict[str, Floats], benchmark: str, days: int) -> dict[str, Finding]:
    if benchmark not in scores:
        return dict.fromkeys(scores, undefined("the benchmark has no such forecasts"))
    if days < _FEWEST_DAYS:
        return dict.fromkeys(scores, undefined(f"needs {_FEWEST_DAYS} common days"))
    return {
        name: undefined("this is the benchmark")
        if name == benchmark
        else _diebold_mariano(score, scores[benchmark])
        for name, score in scores.items()
    }


def compare_models(
    level: float,
    loss: Floats,
    forecasts: Mapping[str, tuple[Floats, Floats | None]],
    *,
    benchmark: str,
    confidence_set: bool = False,
) -> dict[str, list[BacktestResult]]:
    """Score each model's (VaR, ES), and test it against the benchmark and the other models.

    All arrays share one date axis, with NaN where there is no forecast or outcome. Only days on
    which every model has a forecast count; a model with none at all is set aside. The results are
    `quantile_loss` and `fissler_ziegel` (mean scores; lower is better), `diebold_mariano` and
    `diebold_mariano_fz` on those scores ("reject": worse than the benchmark) and, on request,
    `model_confidence_set` on quantile loss ("reject": outside the 95% set of best models).
    """
    probability = tail_probability(level)
    loss = daily_values("loss", loss)
    if forecasts and benchmark not in forecasts:
        raise OptionError(f"the benchmark {benchmark!r} is not among: {', '.join(forecasts)}")
    var, es = {}, {}
    for name, (model_var, model_es) in forecasts.items():
        var[name] = daily_values(f"VaR of {name}", model_var, len(loss))
        if model_es is not None:
            es[name] = daily_values(f"ES of {name}", model_es, len(loss))

    results: dict[str, list[BacktestResult]] = {name: [] for name in forecasts}
    known = np.isfinite(loss)
    has_var = {name: known & np.isfinite(values) for name, values in var.items()}
    has_es = {name: has_var[name] & (es[name] > 0.0) & (es[name] < np.inf) for name in es}
    for joint, present in ((False, has_var), (True, has_es)):
        names = [name for name in present if present[name].any()]
        common = np.all([present[name] for name in names], axis=0) & known
        days = int(common.sum()) if names else 0
        outcome, scores, hits = loss[common], {}, {}
        for name in names if days else ():
            forecast = var[name][common]
            hits[name] = int(np.count_nonzero(outcome > forecast))
            if joint:
                scores[name] = fissler_ziegel_scores(
                    probability, outcome, forecast, es[name][common]
                )
            else:
                scores[name] = quantile_scores(probability, outcome, forecast)
        score, test = (
            ("fissler_ziegel", "diebold_mariano_fz")
            if joint
            else ("quantile_loss", "diebold_mariano")
        )
        findings = {
            score: {name: Finding(values.mean()) for name, values in scores.items()},
            test: _against_benchmark(scores, benchmark, days),
        }
        if confidence_set and not joint:
            findings["model_confidence_set"] = (
                _confidence_set(scores)
                if days >= _FEWEST_DAYS
                else dict.fromkeys(scores, undefined(f"needs {_FEWEST_DAYS} common days"))
            )
        for name in forecasts:
            missing = undefined(
                "the models have no day in common"
                if name in names
                else f"no day has both {'a positive ES' if joint else 'a forecast'} and an outcome"
            )
            for title, by_model in findings.items():
                sample = (days, hits[name]) if name in hits else (0, 0)
                results[name].append(as_result(title, *sample, by_model.get(name, missing)))
    return results
