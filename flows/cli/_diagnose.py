"""The `diagnose` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ._options import AsOf, Directory, Format, OutputFormat

if TYPE_CHECKING:
    from ...tasks.diagnose import Diagnosis


def diagnose(
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL", help="The symbol to explain.")],
    as_of: AsOf = None,
    model: Annotated[
        str | None, typer.Option("--model", help="The model (default: the headline).")
    ] = None,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Explain why VaR is this number: an HTML page, and every estimator side by side."""
    from ...config import load_settings
    from ...tasks.diagnose import diagnose as explain
    from ...tasks.store import Workspace
    from ._output import print_table, say

    workspace = Workspace.at(directory)
    settings = load_settings(workspace.root)
    diagnosis = explain(workspace, settings, symbol, model, as_of.date() if as_of else None)
    if output is Format.TABLE:
        _print_for_reading(diagnosis)
    else:
        subject = diagnosis.subject
        key = {"symbol": symbol, "model": diagnosis.focus, "as_of": subject.as_of}
        rows = [key | row for row in diagnosis.estimators]
        print_table(list(rows[0]), [list(row.values()) for row in rows], output)
    if diagnosis.subject.warning:
        say(diagnosis.subject.warning)
    say(f"Wrote {diagnosis.page}")


def _shown(value: float | None, form: str) -> str | None:
    return None if value is None or value != value else format(value, form)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


def _print_for_reading(diagnosis: "Diagnosis") -> None:
    """Print the highest level only, which fits a terminal; the page and CSV have them all."""
    from ._output import print_table

    subject = diagnosis.subject
    level = subject.levels[-1]
    print_table(
        ["model", "var", "es", "note"],
        [
            [name, _shown(made.var[0, -1], ".3%"), _shown(made.es[0, -1], ".3%"), made.reasons[0]]
            for name, made in subject.forecasts.items()
        ],
        title=f"{subject.symbol} at the close of {subject.as_of}, level {level}",
    )
    print_table(
        ["estimator", "rule", "k", "xi", "sigma", "var", "es", "ad_p", "cvm_p", "status"],
        [
            [
                *(row[name] for name in ("estimator", "rule", "k")),
                *(_rounded(row[name]) for name in ("xi", "sigma")),
                *(_shown(row[f"{name}_{level}"], ".3%") for name in ("var", "es")),
                *(_rounded(row[name]) for name in ("anderson_darling_p", "cramer_von_mises_p")),
                row["status"],
            ]
            for row in diagnosis.estimators
        ],
        title=f"Every estimator on the residuals of {diagnosis.focus}",
    )
