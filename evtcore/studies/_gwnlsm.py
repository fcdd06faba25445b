"""Chen et al. (2024): far quantiles from the top of 10,000 GPD draws.

The estimators' errors differ by less than the Monte Carlo error of any one of them. Their ratios
on common samples are several times as precise, so it is the ratios that tell them apart.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from .._compile import Floats
from ._experiment import ScoredErrors, caveat, score_case
from ._harness import STUDIES, Figure, Harness, allowance, judged, mean_absolute, rmse
from ._parents import gpd

_SIZE, _REPLICATIONS = 10_000, 2000  # both as in the paper
_METHODS = ("lme", "wnls", "gpwme", "gwnlsm")
# Table 2, by xi, number of excesses and level: the RMSE of each method. With 50 excesses a few
# samples decide an RMSE and its standard error cannot be estimated, so those rows hold the
# paper's ARB, the mean absolute error over the true VaR.
_PRINTED: dict[tuple[float, int], dict[float, tuple[float, ...]]] = {
    (0.2, 200): {
        0.999: (1.0236, 1.1068, 1.0464, 1.0412),
        0.9999: (4.6917, 5.1240, 5.1278, 4.5217),
    },
    (0.2, 50): {0.9999: (0.1559, 0.1718, 0.1675, 0.1534)},
    (0.4, 200): {0.9999: (28.526, 29.282, 30.011, 26.543)},
    (0.4, 50): {0.9999: (0.2684, 0.2800, 0.2800, 0.2542)},
    (0.8, 200): {
        0.99: (3.8021, 3.7820, 3.8128, 4.0488),
        0.9999: (1157.57, 1054.26, 1142.27, 989.23),
    },
    (0.8, 50): {0.9999: (0.5483, 0.5027, 0.4694, 0.4694)},
    (2.0, 200): {0.99: (981.834, 958.756, 961.981, 3257.37)},
}
_RELATIVE_ROUNDING = 7e-4  # at most, in a ratio of two of these figures
_UNCONVERGED = "at xi = 2 the printed gwnlsm error suggests an unconverged search"
_REPEATED = "the printed figure repeats that of gwnlsm"


@STUDIES.register(
    "gwnlsm",
    "RMSE of lme, wnls, gpwme and gwnlsm at levels up to 99.99%",
    source="Chen et al. 2024",
)
def _study(harness: Harness, closes: Floats | None) -> Iterator[Figure]:
    methods = {method: method for method in (*_METHODS, "mle")}
    for (xi, excesses), by_level in _PRINTED.items():
        case = f"GPD({xi:g}), n={_SIZE}, m={excesses}"
        scored = score_case(
            harness, case, methods, gpd(xi), _SIZE, excesses, list(by_level), _REPLICATIONS
        )
        for level, row in by_level.items():
            printed = dict(zip(_METHODS, row, strict=True))
            ours = {method: scored[method, level] for method in methods}
            for method in _METHODS:
                figure, rivals = _figure(case, excesses, method, None, printed, ours)
                if xi == 2.0:
                    yield replace(figure, tolerance=None, note=_UNCONVERGED)
                elif (xi, excesses, method) == (0.8, 50, "gpwme"):
                    yield replace(figure, tolerance=None, note=_REPEATED)
                else:
                    yield judged(figure, rivals)
                    if method != "lme":
                        yield judged(*_figure(case, excesses, method, "lme", printed, ours))


def _figure(
    case: str,
    excesses: int,
    method: str,
    over: str | None,
    printed: Mapping[str, float],
    ours: Mapping[str, ScoredErrors],
) -> tuple[Figure, dict[str, float]]:
    """Return a method's error, or its ratio to that of `over`, and the rivals to that figure."""
    score, errors = ours[method]
    name, measure, unit = ("RMSE", rmse, 1.0)
    if excesses == 50:
        name, measure, unit = ("ARB", mean_absolute, score.true_var)
    quantity, reference = f"{method} {100 * score.level:g}% {name}", printed[method]
    baseline = ours[over].errors / unit if over else None
    rivals = {"mle": measure(ours["mle"].errors / unit, baseline).value}
    if over:
        quantity, reference = f"{quantity} / {over}'s", reference / printed[over]
        rivals["no effect"] = 1.0
    value, error = measure(errors / unit, baseline)
    tolerance = allowance(
        error * reference, len(errors), _REPLICATIONS, _RELATIVE_ROUNDING * reference
    )
    return Figure("Table 2", case, quantity, reference, value, tolerance, caveat(score)), rivals
