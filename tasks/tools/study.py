"""The work of `tailwatch study`: the papers' experiments, the hold-out, and custom comparisons."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evtcore.errors import EvtError
from evtcore.gev import block_maxima, hold_out
from evtcore.studies import PRICE_SERIES, STUDIES, Score, compare_estimators, run_study

from ...config.errors import NeedsOptionError, RefusalError
from ..data.prices import Delivery
from ..data.prices.reading import read_prices

_SUMMARIES = {each.name: each.summary for each in STUDIES} | {
    "holdout": "Choose the distortion of mlq or gev_mlq by repeated hold-out on your prices",
    "custom": "Compare the estimators you name on a parent, contamination and size of your choice",
}
# An option that a study would ignore is refused, so nobody reads a result as honouring it.
_OPTIONS_OF = dict.fromkeys(PRICE_SERIES, "prices") | {
    "holdout": "prices family distortion level k block_length",
    "custom": "estimator parent contamination size k level",
}
_HOLD_OUT_EXTREMES = 100
_SLACK = np.timedelta64(7, "D")
_Tracker = Callable[[range, str], Iterable[int]]


class Findings(NamedTuple):
    """A table, the remarks that follow it, and how many figures a full run missed."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    notes: Sequence[str] = ()
    title: str = ""
    missed: int = 0


def conduct(name: str | None, tracker: _Tracker, seed: int, **given: Any) -> Findings:
    """Run a study with the options that the user gave; with neither, list the studies."""
    if name is None and given.keys() <= {"replications"}:
        return Findings(["study", "summary"], list(_SUMMARIES.items()))
    if name not in _SUMMARIES:
        problem = f"unknown study {name!r}" if name else "name a study"
        raise RefusalError(f"{problem}; valid: {', '.join(_SUMMARIES)}")
    accepted = ["replications", "seed", *_OPTIONS_OF.get(name, "").split()]
    if unknown := [key for key in given if key not in accepted]:
        flag, *valid = ("--" + key.replace("_", "-") for key in (unknown[0], *accepted))
        raise RefusalError(f"the study {name} does not take {flag}; it takes {', '.join(valid)}")
    run: Any = {"holdout": _hold_out, "custom": _custom}.get(name, partial(_paper, name))
    try:
        findings: Findings = run(tracker=tracker, seed=seed, **given)
    except EvtError as error:
        raise RefusalError(str(error)) from None
    return findings


def _paper(name: str, prices: str | None = None, **settings: Any) -> Findings:
    notes: list[str] = []
    if prices is not None:
        index, first, last = PRICE_SERIES[name]
        series, notes = _one_series(prices)
        dates, start, end = series.dates, np.datetime64(first), np.datetime64(last)
        if not len(dates) or dates[0] > start + _SLACK or dates[-1] < end - _SLACK:
            raise RefusalError(f"{prices} must hold the {index} closes from {first} to {last}")
        settings["closes"] = series.values[(dates >= start) & (dates <= end)]
    figures = run_study(name, **settings)
    columns = ["source", "case", "quantity", "reference", "ours", "tolerance", "within", "note"]
    rows = [[getattr(figure, column) for column in columns] for figure in figures]
    judged = [figure.within for figure in figures if figure.within is not None]
    notes.append(
        f"{sum(judged)} of {len(judged)} figures are within tolerance; "
        f"{len(figures) - len(judged)} more have no verdict, for the reason in their note."
    )
    missed = judged.count(False)
    if "replications" in settings:
        # A short run misjudges its own error too often for a miss to fail the command.
        missed = 0
        notes.append("A short run can miss by chance. Leave out --replications to settle a miss.")
    if name in PRICE_SERIES and prices is None:
        index, first, last = PRICE_SERIES[name]
        notes.append(f"For the tables on {index} closes, {first} to {last}, give --prices.")
    return Findings(columns, rows, notes, STUDIES[name].source, missed)


def _one_series(path: str) -> tuple[Delivery, list[str]]:
    """Return a file's closes, and a note of any issues with them."""
    try:
        reading = read_prices(Path(path))
    except NeedsOptionError as refusal:
        raise RefusalError(
            f"{refusal} Only `tailwatch ingest` has such options: a study needs a date,close file."
        ) from None
    if len(reading.deliveries) != 1 or reading.refused:
        raise RefusalError(f"{path} holds several symbols; give a date,close file of one")
    series = reading.deliveries[0]
    return series, [
        f"{path}: {len(series.issues)} data issues, the first on {first.date}: {first.message}"
        for first in series.issues[:1]
    ]


def _custom(estimator: Sequence[str] = (), **settings: Any) -> Findings:
    if not estimator:
        raise RefusalError("name the estimators, as in --estimator mle --estimator zhang")
    if "level" in settings:
        settings["levels"] = settings.pop("level")
    scores = compare_estimators(estimator, **settings)
    return Findings([field.name for field in fields(Score)], [astuple(each) for each in scores])


def _hold_out(
    tracker: _Tracker,
    prices: str | None = None,
    family: str = "gpd",
    k: int | None = None,
    block_length: int | None = None,
    **settings: Any,
) -> Findings:
    if prices is None:
        raise RefusalError("the study holdout needs --prices FILE, a date,close file")
    if family not in ("gpd", "gev"):
        raise RefusalError(f"unknown family {family!r}; valid: gpd, gev")
    if (k if family == "gev" else block_length) is not None:
        raise RefusalError("--k belongs to --family gpd, and --block-length to --family gev")
    series, notes = _one_series(prices)
    losses = -np.diff(np.log(series.values))
    if family == "gev":
        default = max(2, len(losses) // _HOLD_OUT_EXTREMES)
        sample = block_maxima(losses, default if block_length is None else block_length)
    else:
        sample = _excesses(losses, _HOLD_OUT_EXTREMES if k is None else k, prices)
    names = {"distortion": "distortions", "level": "probabilities", "replications": "splits"}
    given = {names.get(key, key): value for key, value in settings.items()}
    result = hold_out(sample, family, track=lambda steps: tracker(steps, "hold-out"), **given)
    tables = (result.error, result.standard_error, result.gain)
    rows = [
        [at, each, *(table.item(row, column) for table in tables), result.best[at] == each]
        for column, at in enumerate(result.probabilities)
        for row, each in enumerate(result.distortions)
    ]
    columns = ["percentile", "distortion", "squared_error", "standard_error", "gain", "best"]
    notes.append(
        f"Fitted {family} to halves of {len(sample)} extreme log-losses; {result.dropped} of "
        f"{result.splits} splits failed. A distortion below 1 lowers VaR beyond the data."
    )
    return Findings(columns, rows, notes)


def _excesses(losses: NDArray[np.float64], k: int, path: str) -> NDArray[np.float64]:
    if not 0 < k <= len(losses) // 2:
        raise RefusalError(
            f"--k must be from 1 to half of the {len(losses)} losses in {path}, not {k}"
        )
    top = np.sort(losses)[-k - 1 :]
    return top[top > top[0]] - top.item(0)
