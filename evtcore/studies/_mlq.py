"""The paper on maximum Lq-likelihood for VaR: its gain over maximum likelihood."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._compile import Floats
from ..errors import SampleError
from ..gev import HoldOut, block_maxima, hold_out
from ..gpd import fit_gpd
from ._harness import STUDIES, Figure, Harness, allowance, judged, ratio_of_means
from ._parents import gpd

_REPLICATIONS, _INDEPENDENT_REPLICATIONS = 2000, 2000
_DISTORTION = 0.94
_PROBABILITIES = (0.01, 0.05)
# The paper shows these ratios only as curves. The figures, by number of excesses, are those of
# an independent simulation of its experiment.
_RATIOS = {25: (1.78, 1.27), 50: (1.75, 1.13), 100: (1.49, 0.90), 200: (1.09, 0.62)}

_EXTREMES, _PAPER_SPLITS, _SPLITS_PER_BATCH = 100, 500, 25
# By tail, at the 90th and 95th percentiles: the error of maximum likelihood, then the percent
# gain at distortion 0.95.
_TABLE_2 = {"left": ((0.3836, 1.3706), (61.6, 33.9)), "right": ((0.2759, 0.5583), (13.6, 23.9))}
_TABLE_3 = {"left": ((1.4190, 7.0898), (46.7, 50.3)), "right": ((0.522, 1.7555), (-1.2, 4.4))}
_SERIES = "S&P 500 1960-93"


@STUDIES.register(
    "mlq",
    "Mean squared error of maximum likelihood over that of maximum Lq-likelihood",
    source="Ferrari and Paterlini 2009",
)
def _study(harness: Harness, closes: Floats | None) -> Iterator[Figure]:
    for size, references in _RATIOS.items():
        yield from _tail_probability(harness, size, references)
    if closes is not None:
        # The paper says log-returns, but its Table 1 describes simple returns in percent.
        returns = 100.0 * (closes[1:] / closes[:-1] - 1.0)
        yield from _description(returns)
        for tail, sign in (("left", -1.0), ("right", 1.0)):
            yield from _prediction(harness, tail, sign * returns)


def _tail_probability(
    harness: Harness, size: int, references: tuple[float, ...]
) -> Iterator[Figure]:
    from scipy.stats import genpareto

    case, parent = f"GPD(0.5), m={size}, distortion {_DISTORTION}", gpd(0.5)
    fits = [
        (fit_gpd(sample, "mle"), fit_gpd(sample, "mlq", distortion=_DISTORTION))
        for sample in harness.samples(case, parent, size, _REPLICATIONS)
    ]
    shapes = np.array([[fit.xi for fit in pair] for pair in fits])
    scales = np.array([[fit.sigma for fit in pair] for pair in fits])
    fell_back = sum(not fit.converged for pair in fits for fit in pair)
    note = "the paper only plots this" + (f"; {fell_back} fits fell back" if fell_back else "")
    for probability, reference in zip(_PROBABILITIES, references, strict=True):
        estimates = genpareto.sf(parent.isf(probability), shapes, scale=scales)
        ours, error = ratio_of_means(*((estimates - probability) ** 2).T)
        tolerance = allowance(error * reference, len(fits), _INDEPENDENT_REPLICATIONS, 0.005)
        quantity = f"MSE ratio, {probability:.0%} tail"
        figure = Figure("Independent run", case, quantity, reference, ours, tolerance, note)
        yield judged(figure, {"no effect": 1.0})


def _description(returns: Floats) -> Iterator[Figure]:
    centred = returns - returns.mean()
    for quantity, printed, ours in (
        ("returns", 8414.0, len(returns)),
        ("minimum", -20.388, returns.min()),
        ("maximum", 9.099, returns.max()),
        ("standard deviation", 0.871, returns.std(ddof=1)),
        ("skewness", -1.510, np.mean(centred**3) / np.mean(centred**2) ** 1.5),
    ):
        yield Figure("Table 1", _SERIES, quantity, printed, float(ours), 0.001)


def _prediction(harness: Harness, tail: str, values: Floats) -> Iterator[Figure]:
    length = len(values) // _EXTREMES
    if length < 2:
        raise SampleError(f"the hold-out needs {2 * _EXTREMES + 1} prices, not {len(values) + 1}")
    # Blocks are counted from the first day here, which comes closer to the printed errors.
    maxima = block_maxima(values[: length * _EXTREMES], length)
    top = np.sort(values)[-_EXTREMES - 1 :]
    for source, family, sample, printed in (
        ("Table 2", "gev", maxima, _TABLE_2[tail]),
        ("Table 3", "gpd", top[top > top[0]] - top[0], _TABLE_3[tail]),
    ):
        case = f"{_SERIES}, {tail} tail, {family}"
        batches = _hold_outs(harness, case, sample, family)
        yield from _scores(source, case, batches, *printed, by_blocks=family == "gev")


def _hold_outs(harness: Harness, case: str, sample: Floats, family: str) -> list[HoldOut]:
    """Run the splits in independent batches, whose spread gives the error of a gain."""
    splits = harness.replications or _REPLICATIONS
    parts = np.array_split(np.arange(splits), max(1, splits // _SPLITS_PER_BATCH))
    seeds = np.random.SeedSequence(harness.seed).generate_state(splits).tolist()
    size_from = {int(part[0]): len(part) for part in parts}
    return [
        hold_out(sample, family, distortions=[0.95], splits=size_from[split], seed=seeds[split])
        for split in harness.track(range(splits), case)
        if split in size_from
    ]


def _scores(
    source: str,
    case: str,
    batches: list[HoldOut],
    errors: tuple[float, float],
    gains: tuple[float, float],
    by_blocks: bool,
) -> Iterator[Figure]:
    unknown = "the paper's block layout is not stated" if by_blocks else "cause unknown"
    kept = sum(each.splits - each.dropped for each in batches)
    dropped = sum(each.dropped for each in batches)
    totals = np.array([each.error * (each.splits - each.dropped) for each in batches])
    for column, probability in enumerate(batches[0].probabilities):
        at = f"{100 * probability:g}th percentile"
        plain, distorted = totals[:, :, column].T
        ours = float(plain.sum() / kept)
        yield Figure(source, case, f"MLE error, {at}", errors[column], ours, None, unknown)

        gain = float(100.0 * (plain.sum() / distorted.sum() - 1.0))
        figure = Figure(source, case, f"% gain at 0.95, {at}", gains[column], gain, None, unknown)
        if by_blocks:
            error = ratio_of_means(plain, distorted).relative_error * (100.0 + gains[column])
            tolerance = allowance(error, kept, _PAPER_SPLITS, 0.05, len(batches))
            note = f"{dropped} splits dropped" if dropped else ""
            figure = judged(replace(figure, tolerance=tolerance, note=note), {"no gain": 0.0})
        yield figure
