"""The paper on robust M-estimators of the GPD (2020): its S&P 500 fits, and two outliers."""

from collections.abc import Iterator

import numpy as np

from .._compile import Floats
from ..gpd import GpdFit, fit_gpd, pot_var
from ._harness import STUDIES, Figure, Harness, judged, root_mean_square
from ._parents import additive_outliers, gpd

_SIZE, _EXCESSES, _LEVEL, _REPLICATIONS = 1000, 40, 0.95, 2000
_UNMOVED = "the printed value is the usual starting point of the search"
# Table 12, with the sign of xi made uniform, and why a row does not reproduce.
_FITS = {
    "zhang": (0.0217, 0.0073, ""),
    "pz": (0.1545, 0.0068, ""),
    "wpz": (0.1279, 0.0069, ""),
    "pwmu": (0.0608, 0.0070, ""),
    "pwmb": (0.0408, 0.0072, ""),
    "pickands": (0.0413, 0.0068, ""),
    "optimal_m": (0.1312, 0.0071, "it minimises W2, yet the printed W2 exceeds that of pz"),
    "weighted_optimal_m": (0.1311, 0.0071, "it starts from optimal_m, which is not matched"),
    "mle": (0.0, 0.0075, _UNMOVED),
    "mple": (0.0, 0.0075, _UNMOVED),
    "mdpd": (0.01, 0.0075, _UNMOVED),
    "med": (0.1185, 0.0066, "the printed value is near the root, not at it"),
}
# Table 3, column ZJ, by the paper's k.
_VAR_BIAS = {-1.0: 0.25, -0.5: 0.21, 0.5: 0.19, 0.9: 0.19}
# Table 2 at k = 0.2.
_SHAPE_RMSE = {
    "optimal_m": 0.15,
    "weighted_optimal_m": 0.21,
    "zhang": 0.18,
    "pz": 0.15,
    "wpz": 0.28,
    "mle": 0.33,
}
_ARTEFACT = "the printed table comes from a bounded parent and a wrong true value"


@STUDIES.register(
    "robust",
    "GPD fits to S&P 500 gains, and M-estimators under two additive outliers",
    source="Robust M-estimator paper, 2020",
)
def _study(harness: Harness, closes: Floats | None) -> Iterator[Figure]:
    excesses = _sp500_excesses()
    yield from _description(excesses)
    yield from _fits(excesses)
    for shape, printed in _VAR_BIAS.items():
        yield from _var_bias(harness, shape, printed)
    yield from _shape_errors(harness)


def _sp500_excesses() -> Floats:
    """Return the 41 largest daily log gains of 2010 to 15 February 2018, less the 42nd."""
    from arch.data import sp500

    closes = sp500.load()["Close"].loc["2009-12-31":"2018-02-15"].to_numpy()
    top = np.sort(np.diff(np.log(closes)))[-42:]
    return top[1:] - top[0]


def _description(excesses: Floats) -> Iterator[Figure]:
    from scipy.stats import kurtosis, skew

    for quantity, printed, ours, last_digit in (
        ("mean", 0.00746, excesses.mean(), 1e-5),
        ("median", 0.00479, np.median(excesses), 1e-5),
        ("standard deviation", 0.00728, excesses.std(ddof=1), 1e-5),
        ("skewness", 1.324, skew(excesses, bias=False), 1e-3),
        ("excess kurtosis", 0.95, kurtosis(excesses, bias=False), 1e-2),
    ):
        yield Figure("Table 11", "S&P 500 gains", quantity, printed, float(ours), last_digit)


def _fits(excesses: Floats) -> Iterator[Figure]:
    source, case = "Table 12", "S&P 500 gains"
    for method, (xi, sigma, why_not) in _FITS.items():
        fit = fit_gpd(excesses, method)
        on_xi, on_sigma = (None, None) if why_not else (2e-4, 5e-5)
        yield Figure(source, case, f"{method} xi", xi, fit.xi, on_xi, why_not)
        yield Figure(source, case, f"{method} sigma", sigma, fit.sigma, on_sigma, why_not)
    fit = fit_gpd(excesses, "zhang")
    fitted, count = gpd(fit.xi, fit.sigma).cdf(excesses), len(excesses)
    positions = (np.arange(count) + 0.5) / count
    cramer = 1.0 / (12 * count) + np.sum((fitted - positions) ** 2)
    anderson = -count - 2.0 * np.sum(positions * np.log(fitted * (1.0 - fitted[::-1])))
    yield Figure(source, case, "zhang W2", 0.030, float(cramer), 1e-3)
    yield Figure(source, case, "zhang A2", 0.252, float(anderson), 1e-3)


def _spoiled_tails(harness: Harness, case: str, xi: float) -> Iterator[tuple[float, Floats]]:
    """Yield each clean sample's threshold, and the excesses over it once outliers are in."""
    spoil = additive_outliers(2, 5.0)

    def clean_and_spoiled(sample: Floats, generator: np.random.Generator) -> Floats:
        return np.array([sample, spoil(sample, generator)])

    for clean, spoiled in harness.samples(case, gpd(xi), _SIZE, _REPLICATIONS, clean_and_spoiled):
        threshold = float(np.sort(clean)[-_EXCESSES - 1])
        yield threshold, spoiled[spoiled > threshold] - threshold


def _var(threshold: float, fit: GpdFit, excesses: int) -> float:
    # The paper reads a 95% VaR from a 96% threshold.
    return pot_var(
        _LEVEL,
        threshold=threshold,
        xi=fit.xi,
        sigma=fit.sigma,
        zeta=excesses / _SIZE,
        allow_below_threshold=True,
    )


def _var_bias(harness: Harness, shape: float, printed: float) -> Iterator[Figure]:
    """Score Zhang's estimator as the paper describes, then with the errors that match it."""
    quantity = "zhang 95% VaR bias"
    case = f"k={shape:g}, as described"
    truth = gpd(shape).ppf(_LEVEL)
    errors = [
        _var(threshold, fit_gpd(excesses, "zhang"), len(excesses)) - truth
        for threshold, excesses in _spoiled_tails(harness, case, shape)
    ]
    yield Figure("Table 3", case, quantity, printed, float(np.mean(errors)), None, _ARTEFACT)

    case = f"k={shape:g}, errors replayed"
    supposed = GpdFit(shape, 1.0, "truth")
    by_method = [
        [
            _var(threshold, fit_gpd(excesses, method), len(excesses))
            - _var(threshold, supposed, _EXCESSES)
            for method in ("zhang", "mle")
        ]
        for threshold, excesses in _spoiled_tails(harness, case, -abs(shape))
    ]
    ours, plain = np.mean(by_method, axis=0).tolist()
    note = "parent xi = -|k|; the true VaR taken with scale 1 above the threshold"
    # The tolerance is not Monte Carlo error: it allows for our guess at what the paper did.
    yield judged(Figure("Table 3", case, quantity, printed, ours, 0.03, note), {"mle": plain})


def _shape_errors(harness: Harness) -> Iterator[Figure]:
    case, xi = "k=0.2, as described", 0.2
    shapes = [
        [fit_gpd(excesses, method).xi for method in _SHAPE_RMSE]
        for _, excesses in _spoiled_tails(harness, case, xi)
    ]
    errors = root_mean_square(np.array(shapes) - xi).tolist()
    for (method, printed), ours in zip(_SHAPE_RMSE.items(), errors, strict=True):
        yield Figure("Table 2", case, f"{method} RMSE of xi", printed, ours, None, _ARTEFACT)
