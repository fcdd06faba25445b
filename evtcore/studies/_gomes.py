"""Gomes et al. (2020): mean-of-order-p VaR at the best k, and at the k its algorithms choose."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._compile import Floats
from ..weissman import fit_weissman
from ._harness import STUDIES, Figure, Harness, allowance, judged, rmse
from ._parents import burr, gev, gpd, student_t

_SIZE, _LEVEL = 1000, 0.999
_BEST_K_REPLICATIONS, _ADAPTIVE_REPLICATIONS = 4000, 1000
_PAPER_BEST_K_REPLICATIONS, _PAPER_ADAPTIVE_REPLICATIONS = 100_000, 5000

# The paper's label, our method, and the l of p = l / (16 xi) with the parent's true xi.
_FIXED_ORDERS = {
    "H": ("hill", None),
    "CH": ("ch", None),
    "CH*": ("ch_star", None),
    "PRB*": ("prb_star", None),
    "CH2": ("ch_p", 2),
    "CH4": ("ch_p", 4),
    "CH6": ("ch_p", 6),
    "PRB2": ("prb_p", 2),
    "PRB4": ("prb_p", 4),
}
# Each printed figure, and the half-width of its printed 95% interval. In Tables 1 and 2, H has
# its RMSE and the others their efficiency.
_TABLE_1 = {
    "H": (0.199, 0.0013),
    "CH": (1.079, 0.0032),
    "CH2": (1.868, 0.0137),
    "CH4": (2.158, 0.0141),
    "PRB2": (3.323, 0.0243),
    "PRB4": (1.751, 0.0114),
}
_TABLE_2 = {
    "H": (3.242, 0.0799),
    "CH4": (5.731, 0.1417),
    "CH6": (11.22, 0.3156),
    "PRB2": (11.981, 0.3291),
}
_TABLE_3 = {
    "H": (1.058, 0.0035),
    "CH2": (1.000, 0.0024),
    "CH4": (0.943, 0.0004),
    "PRB2": (0.990, 0.0008),
    "PRB4": (0.928, 0.0009),
}

_ADAPTIVE = {
    "H": "hill",
    "CH": "ch",
    "PRB*": "prb_star",
    "CH*": "ch_star",
    "PRB_p": "prb_p",
    "CH_p": "ch_p",
}
_TABLE_6 = (1.707, 1.789, 1.695, 1.714, 1.932, 1.680)


@STUDIES.register(
    "gomes",
    "Efficiency of the mean-of-order-p VaR estimators, and of Algorithms 4.1 and 4.2",
    source="Gomes et al. 2020",
)
def _study(harness: Harness, closes: Floats | None) -> Iterator[Figure]:
    yield from _generalised_pareto(harness)
    yield from _burr(harness)
    for case, parent, printed in (
        ("EV(0.1)", gev(0.1), (0.7516, 0.3967, 0.1346, 0.3075, 0.1854, 0.1142)),
        ("GP(0.1)", gpd(0.1), (0.9169, 0.5736, 0.2894, 0.4369, 0.4191, 0.1832)),
        ("t(4)", student_t(4.0), (0.6709, 0.1516, 0.1202, 0.1287, 0.1237, 0.1202)),
        ("Burr(1, -0.25)", burr(1.0, -0.25), (4.2695, 1.6269, 0.7053, 1.2468, 0.9543, 0.5629)),
    ):
        samples = harness.samples(f"{case}, chosen k", parent, _SIZE, _ADAPTIVE_REPLICATIONS)
        logs = np.array([_adaptive_log_var(sample) for sample in samples])
        yield from _at_chosen_k(f"{case}, chosen k", logs - np.log(parent.ppf(_LEVEL)), printed)
    if closes is not None:
        yield from _ibovespa(closes)


def _rival(label: str, values: Mapping[str, float]) -> dict[str, float]:
    """Set Hill's estimator against each refinement of it, and the plainest of those against it."""
    other = "CH" if label == "H" else "H"
    return {other: values[other]}


def _at_chosen_k(case: str, errors: Floats, printed: tuple[float, ...]) -> Iterator[Figure]:
    measured = dict(zip(_ADAPTIVE, map(rmse, errors.T), strict=True))
    values = {label: each.value for label, each in measured.items()}
    for (label, (ours, error)), reference in zip(measured.items(), printed, strict=True):
        tolerance = allowance(error * reference, len(errors), _PAPER_ADAPTIVE_REPLICATIONS, 5e-5)
        figure = Figure("Table 5", case, f"{label} RMSE of ln VaR", reference, ours, tolerance)
        yield judged(figure, _rival(label, values))


def _tolerance(harness: Harness, half_width: float) -> float | None:
    """Carry the paper's own interval over to our number of replications."""
    count = harness.replications or _BEST_K_REPLICATIONS
    error = half_width / 1.96 * math.sqrt(_PAPER_BEST_K_REPLICATIONS / count)
    return allowance(error, count, _PAPER_BEST_K_REPLICATIONS, 5e-4)


def _efficiencies(
    harness: Harness,
    source: str,
    case: str,
    table: Mapping[str, tuple[float, float]],
    errors: Mapping[str, float],
) -> Iterator[Figure]:
    for label, (printed, half_width) in table.items():
        if label == "H":
            quantity, ours, rival = "H relative RMSE", errors["H"], _rival("H", errors)
        else:
            quantity, ours, rival = f"{label} efficiency", errors["H"] / errors[label], {"H": 1.0}
        tolerance = _tolerance(harness, half_width)
        yield judged(Figure(source, case, quantity, printed, ours, tolerance), rival)


def _generalised_pareto(harness: Harness) -> Iterator[Figure]:
    case = "GP(0.1), best k"
    means, errors = _at_best_k(harness, case, gpd(0.1), 0.1)
    yield from _efficiencies(harness, "Table 1", case, _TABLE_1, errors)
    for label, printed in (("CH*", 1.813), ("PRB*", 1.621)):
        ours = errors["H"] / errors[label]
        note = "not reached with p estimated from the sample"
        yield Figure("Table 1", case, f"{label} efficiency", printed, ours, None, note)
    for label, (printed, half_width) in _TABLE_3.items():
        quantity, tolerance = f"{label} mean / true VaR", _tolerance(harness, half_width)
        figure = Figure("Table 3", case, quantity, printed, means[label], tolerance)
        yield judged(figure, _rival(label, means))


def _burr(harness: Harness) -> Iterator[Figure]:
    case = "Burr(1, -0.25), best k"
    _, errors = _at_best_k(harness, case, burr(1.0, -0.25), 1.0)
    yield from _efficiencies(harness, "Table 2", case, _TABLE_2, errors)
    for label, printed, twin in (("CH*", 5.731, "CH4"), ("PRB*", 8.469, "PRB4")):
        ours = errors["H"] / errors[label]
        note = f"the printed row repeats that of {twin}"
        yield Figure("Table 2", case, f"{label} efficiency", printed, ours, None, note)


def _at_best_k(
    harness: Harness, case: str, parent: Any, xi: float
) -> tuple[dict[str, float], dict[str, float]]:
    """Return each estimator's mean and RMSE of VaR / true VaR at the k of least RMSE."""
    # Tables 1 to 4 are matched by this ratio, and not by the k / (n q) of the paper's text.
    log_ratio = np.log(np.arange(2, _SIZE + 1) / ((_SIZE + 1) * (1.0 - _LEVEL)))
    truth = parent.ppf(_LEVEL)
    totals, squares = np.zeros((2, len(_FIXED_ORDERS), _SIZE - 1))
    count = 0
    for sample in harness.samples(case, parent, _SIZE, _BEST_K_REPLICATIONS):
        paths = []
        for method, multiple in _FIXED_ORDERS.values():
            options: dict[str, Any] = {"p": multiple / (16.0 * xi)} if multiple else {}
            # Any k will do here: only the path over all k is read.
            paths.append(fit_weissman(sample, method, level=_LEVEL, k=100, **options).path.xi)
        with np.errstate(over="ignore"):
            relative = np.sort(sample)[-2::-1] * np.exp(np.array(paths) * log_ratio) / truth
            totals += relative
            squares += (relative - 1.0) ** 2
        count += 1
    means, errors = {}, {}
    for row, label in enumerate(_FIXED_ORDERS):
        best = np.nanargmin(squares[row])
        means[label] = float(totals[row, best] / count)
        errors[label] = float(np.sqrt(squares[row, best] / count))
    return means, errors


def _adaptive_log_var(sample: Floats) -> Floats:
    fits = [fit_weissman(sample, name, level=_LEVEL, guarded=False) for name in _ADAPTIVE.values()]
    return np.log([fit.var for fit in fits])


def _ibovespa(closes: Floats) -> Iterator[Figure]:
    """Standardise percent losses by the paper's own GARCH(1,1), and fit the positive ones."""
    losses = -100.0 * np.diff(np.log(closes))
    variance, standardised = float(losses.var()), np.empty(len(losses))
    for day, loss in enumerate(losses):
        standardised[day] = loss / np.sqrt(variance)
        variance = 0.0622088 + 0.910216 * variance + 0.0695197 * loss**2
    case = "IBOVESPA 2004-16"
    second = fit_weissman(standardised, "hill", level=_LEVEL).second_order
    note = "most return series give nearly this, so it checks the formula and not the prices"
    yield Figure("Section 4.3", case, "rho", -0.723, second.rho, 0.005, note)
    yield Figure("Section 4.3", case, "beta", 1.027, second.beta, 0.005, note)
    estimates = _adaptive_log_var(standardised[standardised > 0.0]).tolist()
    note = "rough only: a quantile given a loss, on another vendor's prices"
    for label, printed, ours in zip(_ADAPTIVE, _TABLE_6, estimates, strict=True):
        yield Figure("Table 6", case, f"{label} ln VaR", printed, ours, None, note)
