"""The GWNLSM paper (Symmetry, 2024): far quantiles from the top 2% of 10,000 GPD draws."""

from collections.abc import Iterator

from .._compile import Floats
from ._experiment import caveat, score_case
from ._harness import STUDIES, Figure, Harness
from ._parents import gpd

_SIZE, _EXCESSES, _REPLICATIONS = 10_000, 200, 2000
_METHODS = ("lme", "wnls", "gpwme", "gwnlsm")
# Table 2, by xi and level: the RMSE of each method, and the relative tolerance.
_PRINTED: dict[float, dict[float, tuple[tuple[float, ...], float | None]]] = {
    0.2: {
        0.999: ((1.0236, 1.1068, 1.0464, 1.0412), 0.08),
        0.9999: ((4.6917, 5.1240, 5.1278, 4.5217), 0.10),
    },
    0.4: {0.9999: ((28.526, 29.282, 30.011, 26.543), 0.10)},
    0.8: {
        0.99: ((3.8021, 3.7820, 3.8128, 4.0488), 0.10),
        0.9999: ((1157.57, 1054.26, 1142.27, 989.23), 0.15),
    },
    2.0: {0.99: ((981.834, 958.756, 961.981, 3257.37), None)},
}
_UNCONVERGED = "at xi = 2 the printed gwnlsm error suggests an unconverged search"


@STUDIES.register(
    "gwnlsm",
    "RMSE of lme, wnls, gpwme and gwnlsm at levels up to 99.99%",
    source="GWNLSM paper, Symmetry 2024",
)
def _study(harness: Harness, closes: Floats | None) -> Iterator[Figure]:
    methods = {method: method for method in _METHODS}
    for xi, by_level in _PRINTED.items():
        case = f"GPD({xi:g}), n={_SIZE}, m={_EXCESSES}"
        for score in score_case(
            harness, case, methods, gpd(xi), _SIZE, _EXCESSES, list(by_level), _REPLICATIONS
        ):
            printed, share = by_level[score.level]
            reference = printed[_METHODS.index(score.estimator)]
            yield Figure(
                "Table 2",
                case,
                f"{score.estimator} {100 * score.level:g}% RMSE",
                reference,
                score.rmse,
                share * reference if share else None,
                caveat(score) if share else _UNCONVERGED,
            )
