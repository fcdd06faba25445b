"""Jocković (2012): moments, probability-weighted moments and elemental percentiles.

The paper's gamma is -xi, and its PWM is `pwmb`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .._compile import Floats
from ..gpd import pot_var
from ._experiment import caveat, score_case
from ._harness import STUDIES, Contamination, Figure, Harness, allowance, judged, rmse
from ._parents import gpd, gpd_mixture, scale_mixture

_REPLICATIONS, _PAPER_REPLICATIONS, _ROUNDING = 2000, 1000, 0.005
_UNSTABLE = "a few samples dominate it, so no tolerance is fair"


class _Row(NamedTuple):
    """Printed relative bias and RMSE."""

    method: str
    bias: float
    rmse: float
    stable: bool = True


class _Case(NamedTuple):
    table: int
    size: int
    xi: float
    level: float
    rows: tuple[_Row, ...]


_CASES = (
    _Case(2, 15, 0.0, 0.99, (
        _Row("mom", -0.09, 0.36),
        _Row("pwmb", -0.01, 0.45),
    )),
    _Case(2, 15, -0.6, 0.99, (
        _Row("mom", 0.01, 0.21),
        _Row("pwmb", 0.04, 0.26),
        _Row("epm", 0.10, 0.29),
    )),
    _Case(3, 15, -0.2, 0.95, (
        _Row("mom", -0.06, 0.22),
        _Row("pwmb", -0.05, 0.23),
        _Row("epm", 0.11, 0.34),
    )),
    _Case(4, 15, -0.2, 0.95, (
        _Row("mom", 0.08, 0.30),
        _Row("pwmb", 0.10, 0.31),
        _Row("epm", 0.36, 0.66),
    )),
    _Case(5, 45, 0.2, 0.99, (
        _Row("mom", -0.09, 0.30),
        _Row("pwmb", -0.01, 0.35),
        _Row("epm", 0.49, 1.17),
    )),
    _Case(2, 15, 0.2, 0.99, (_Row("epm", 2.10, 7.68, stable=False),)),
    _Case(5, 45, 1.0, 0.95, (_Row("mom", 0.87, 6.32, stable=False),)),
)  # fmt: skip

# Table 6: threshold, excesses, method, gamma, sigma, and VaR at 95% and 99%.
_RETURNS = 1156
_APPLICATION = (
    (0.04, 75, "epm", 0.0984, 0.0292, 0.0475, 0.0899),
    (0.04, 75, "mom", 0.2448, 0.0328, 0.0483, 0.0893),
    (0.04, 75, "pwmb", 0.2549, 0.0331, 0.0484, 0.0893),
    (0.06, 43, "epm", 0.0020, 0.0220, 0.0535, 0.0889),
    (0.06, 43, "mom", 0.1495, 0.0236, 0.0529, 0.0882),
    (0.06, 43, "pwmb", 0.2380, 0.0254, 0.0522, 0.0887),
    (0.08, 14, "epm", 0.0431, 0.0247, 0.0440, 0.0848),
    (0.08, 14, "mom", 0.2158, 0.0256, 0.0378, 0.0849),
    (0.08, 14, "pwmb", 0.2868, 0.0271, 0.0329, 0.0852),
)


@STUDIES.register(
    "jockovic",
    "Bias and RMSE of mom, pwmb and epm quantiles in small samples, clean and mixed",
    source="Jocković 2012",
)
def _study(harness: Harness, closes: Floats | None) -> Iterator[Figure]:
    for case in _CASES:
        yield from _simulated(harness, case)
    yield from _application()


def _contamination(case: _Case) -> tuple[str, Contamination | None]:
    if case.table == 3:
        return ", 10% at twice the shape", gpd_mixture(0.1, 2.0 * case.xi)
    if case.table == 4:
        return ", 10% at twice the scale", scale_mixture(0.1, 2.0)
    return "", None


def _simulated(harness: Harness, case: _Case) -> Iterator[Figure]:
    words, contamination = _contamination(case)
    name = f"GPD({case.xi:g}), m={case.size}{words}"
    methods = {row.method: row.method for row in case.rows} | {"mle": "mle"}
    scored = score_case(
        harness, name, methods, gpd(case.xi), case.size, case.size, [case.level], _REPLICATIONS,
        contamination,
    )  # fmt: skip
    plain = scored["mle", case.level].score
    for row in case.rows:
        score, errors = scored[row.method, case.level]
        # The printed bias and RMSE give the spread of one estimate.
        on_bias = math.sqrt((row.rmse**2 - row.bias**2) / len(errors))
        on_rmse = rmse(errors).relative_error * row.rmse
        for what, printed, ours, error, rival in (
            ("bias", row.bias, score.relative_bias, on_bias, plain.relative_bias),
            ("RMSE", row.rmse, score.relative_rmse, on_rmse, plain.relative_rmse),
        ):
            quantity = f"{row.method} {case.level:.0%} relative {what}"
            figure = Figure(f"Table {case.table}", name, quantity, printed, ours, None, _UNSTABLE)
            if row.stable:
                tolerance = allowance(error, len(errors), _PAPER_REPLICATIONS, _ROUNDING)
                figure = replace(figure, tolerance=tolerance, note=caveat(score))
                figure = judged(figure, {"mle": rival})
            yield figure


def _application() -> Iterator[Figure]:
    for threshold, excesses, method, gamma, sigma, *printed in _APPLICATION:
        for level, reference in zip((0.95, 0.99), printed, strict=True):
            var = partial(
                pot_var,
                level,
                threshold=threshold,
                sigma=sigma,
                zeta=excesses / _RETURNS,
                allow_below_threshold=True,
            )
            case, ours = f"printed parameters, u={threshold:g}", var(xi=-gamma)
            note = "under the threshold" if ours < threshold else ""
            yield judged(
                Figure("Table 6", case, f"{method} {level:.0%} VaR", reference, ours, 4e-4, note),
                {"an exponential tail": var(xi=0.0)},
            )
