"""`tailwatch study`: the papers' experiments, the hold-out, and comparisons of your own."""

import math
import sys
from collections.abc import Iterable, Iterator
from dataclasses import astuple, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...config.errors import RefusalError
from ._options import Directory, Format, OutputFormat
from ._output import print_table, say

if TYPE_CHECKING:
    from ...tasks.prices import Delivery

_OWN_STUDIES = {
    "holdout": "Choose the distortion of mlq or gev_mlq by repeated hold-out on your prices",
    "custom": "Compare the estimators you name on a parent, contamination and size of your choice",
}
# An option that a study would ignore is refused, so nobody reads a result as honouring it.
_OPTIONS_OF = {
    "holdout": ("prices", "family", "distortion", "level", "k", "block_length"),
    "custom": ("estimator", "parent", "contamination", "size", "k", "level"),
}
_HOLD_OUT_EXTREMES = 100
_SLACK_DAYS = 7


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def study(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the studies.")] = None,
    replications: Annotated[int | None, _option("N", "Default: the study's full number.")] = None,
    seed: Annotated[int, _option("N", "The same seed gives the same figures.")] = 0,
    prices: Annotated[
        Path | None, _option("FILE", "gomes, mlq, holdout: a date,close file of one symbol.")
    ] = None,
    estimator: Annotated[
        list[str] | None,
        _option("SPEC", "custom: name[:option=value,...][@rule[:option=value,...]]; repeatable."),
    ] = None,
    parent: Annotated[
        str | None, _option("SPEC", "custom: such as gpd:xi=0.3 (default student_t:df=4).")
    ] = None,
    contamination: Annotated[
        str | None, _option("SPEC", "custom: scale, mixture or outliers, with options.")
    ] = None,
    size: Annotated[int | None, _option("N", "custom: the sample size (default 1000).")] = None,
    k: Annotated[
        int | None,
        typer.Option(
            "--k", metavar="N", help="Losses in the tail (custom: a tenth; holdout by gpd: 100)."
        ),
    ] = None,
    level: Annotated[
        list[float] | None,
        _option("L", "custom: a VaR level. holdout: a percentile of the extremes. Repeatable."),
    ] = None,
    family: Annotated[str | None, _option("NAME", "holdout: gpd (the default) or gev.")] = None,
    distortion: Annotated[
        list[float] | None, _option("D", "holdout: a distortion to try; repeatable.")
    ] = None,
    block_length: Annotated[
        int | None, _option("N", "holdout by gev: days in a block (default: to give 100 blocks).")
    ] = None,
    output: OutputFormat = Format.TABLE,
    directory: Directory = Path(),
) -> None:
    """Repeat a paper's experiment, or compare estimators by simulation. Nothing is stored."""
    from evtcore.errors import EvtError
    from evtcore.studies import PRICE_SERIES, STUDIES

    options: dict[str, Any] = {
        "prices": prices,
        "estimator": estimator,
        "parent": parent,
        "contamination": contamination,
        "size": size,
        "k": k,
        "level": level,
        "family": family,
        "distortion": distortion,
        "block_length": block_length,
    }
    given = {key: value for key, value in options.items() if value is not None}
    summaries = {each.name: each.summary for each in STUDIES} | _OWN_STUDIES
    if name is None and not given:
        print_table(["study", "summary"], summaries.items(), output)
        return
    if name not in summaries:
        problem = f"unknown study {name!r}" if name else "name a study"
        raise RefusalError(f"{problem}; valid: {', '.join(summaries)}")
    accepted = _OPTIONS_OF.get(name, ("prices",) if name in PRICE_SERIES else ())
    for key in given:
        if key not in accepted:
            valid = ", ".join(_flag(each) for each in ("replications", "seed", *accepted))
            raise RefusalError(f"the study {name} does not take {_flag(key)}; it takes {valid}")
    run: Any = {"holdout": _hold_out, "custom": _custom}.get(name, partial(_paper, name))
    try:
        run(replications, seed, output, **given)
    except EvtError as error:
        raise RefusalError(str(error)) from None


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _progress(steps: range, case: str) -> Iterator[int]:
    """Show a bar on a terminal, and otherwise a line for each case."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    if sys.stderr.isatty():
        yield from track(steps, escape(case), console=Console(stderr=True), transient=True)
    else:
        say(f"{case}: {len(steps):,} replications")
        yield from steps


def _present(row: Iterable[Any]) -> list[Any]:
    return [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]


def _paper(
    name: str, replications: int | None, seed: int, output: Format, prices: Path | None = None
) -> None:
    from evtcore.studies import PRICE_SERIES, STUDIES, run_study

    closes = _closes_between(prices, *PRICE_SERIES[name]) if prices else None
    figures = run_study(
        name, replications=replications, seed=seed, closes=closes, tracker=_progress
    )
    verdicts = {True: "yes", False: "NO", None: None} if output is Format.TABLE else {}
    columns = ["source", "case", "quantity", "reference", "ours", "tolerance", "within", "note"]
    rows = [
        _present([*astuple(figure)[:-1], verdicts.get(figure.within, figure.within), figure.note])
        for figure in figures
    ]
    print_table(columns, rows, output, STUDIES[name].source)
    judged = [figure.within for figure in figures if figure.within is not None]
    say(
        f"{sum(judged)} of {len(judged)} figures are within tolerance; "
        f"{len(figures) - len(judged)} more have none, for the reason in their note."
    )
    if replications is not None:
        say("The tolerances are set for the full number of replications.")
    if name in PRICE_SERIES and prices is None:
        say("For the tables on {} closes, {} to {}, give --prices.".format(*PRICE_SERIES[name]))


def _one_series(path: Path) -> "Delivery":
    from ...tasks.prices.reading import read_prices

    reading = read_prices(path)
    if len(reading.deliveries) + len(reading.refused) != 1:
        raise RefusalError(f"{path} holds several symbols; give a date,close file of one")
    series = reading.deliveries[0]
    if series.issues:
        first = series.issues[0]
        say(f"{path}: {len(series.issues)} data issues, the first on {first.date}: {first.detail}")
    return series


def _closes_between(path: Path, index: str, first: str, last: str) -> Any:
    import numpy as np

    series = _one_series(path)
    start, end, slack = np.datetime64(first), np.datetime64(last), np.timedelta64(_SLACK_DAYS, "D")
    if not len(series.dates) or series.dates[0] > start + slack or series.dates[-1] < end - slack:
        raise RefusalError(f"{path} must hold the {index} closes from {first} to {last}")
    return series.values[(series.dates >= start) & (series.dates <= end)]


def _custom(
    replications: int | None,
    seed: int,
    output: Format,
    estimator: list[str] | None = None,
    level: list[float] | None = None,
    **settings: Any,
) -> None:
    from evtcore.studies import Score, compare_estimators

    if not estimator:
        raise RefusalError("name the estimators, as in --estimator mle --estimator zhang")
    if level:
        settings["levels"] = level
    if replications is not None:
        settings["replications"] = replications
    scores = compare_estimators(estimator, seed=seed, tracker=_progress, **settings)
    rows = [_present(astuple(score)) for score in scores]
    print_table([field.name for field in fields(Score)], rows, output)


def _hold_out(
    replications: int | None,
    seed: int,
    output: Format,
    prices: Path | None = None,
    family: str = "gpd",
    distortion: list[float] | None = None,
    level: list[float] | None = None,
    k: int | None = None,
    block_length: int | None = None,
) -> None:
    from evtcore.gev import hold_out

    if prices is None:
        raise RefusalError("the study holdout needs --prices FILE, a date,close file")
    sample = _extremes(prices, family, k, block_length)
    settings: dict[str, Any] = {
        "distortions": distortion,
        "probabilities": level,
        "splits": replications,
    }
    given = {key: value for key, value in settings.items() if value is not None}
    result = hold_out(sample, family, seed=seed, track=partial(_progress, case="hold-out"), **given)
    tables = (result.error, result.standard_error, result.gain)
    rows = [
        [at, each, *(table.item(row, column) for table in tables), result.best[at] == each]
        for column, at in enumerate(result.probabilities)
        for row, each in enumerate(result.distortions)
    ]
    columns = ["percentile", "distortion", "squared_error", "standard_error", "gain", "best"]
    print_table(columns, rows, output)
    say(
        f"Fitted {family} to halves of {len(sample)} extreme log-losses; {result.dropped} of "
        f"{result.splits} splits failed. A distortion below 1 lowers VaR beyond the data."
    )


def _extremes(path: Path, family: str, k: int | None, block_length: int | None) -> Any:
    import numpy as np

    from evtcore.gev import block_maxima

    if family not in ("gpd", "gev"):
        raise RefusalError(f"unknown family {family!r}; valid: gpd, gev")
    if (k if family == "gev" else block_length) is not None:
        raise RefusalError("--k belongs to --family gpd, and --block-length to --family gev")
    losses = -np.diff(np.log(_one_series(path).values))
    if family == "gev":
        default = max(2, len(losses) // _HOLD_OUT_EXTREMES)
        return block_maxima(losses, default if block_length is None else block_length)
    k = _HOLD_OUT_EXTREMES if k is None else k
    if not 0 < k <= len(losses) // 2:
        raise RefusalError(
            f"--k must be from 1 to half of the {len(losses)} losses in {path}, not {k}"
        )
    top = np.sort(losses)[-k - 1 :]
    return top[top > top[0]] - top[0]
