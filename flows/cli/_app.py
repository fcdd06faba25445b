"""The list of commands."""

from importlib.metadata import version
from typing import Annotated

import typer

from . import (
    _diagnose,
    _ingest,
    _query as _reading,
    _remove,
    _report,
    _run as _running,
    _setup,
    _study,
    _validate,
    _whatif,
)

app = typer.Typer(
    help="Daily Value-at-Risk and Expected Shortfall: prices in, forecasts and backtests out.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tailwatch {version('tailwatch')}")
        raise typer.Exit()


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


app.command()(_running.demo)
app.command()(_setup.init)
app.command()(_ingest.ingest)
app.command()(_remove.remove)
app.command()(_running.run)
app.command()(_running.backfill)
app.command()(_running.backtest)
app.command()(_report.report)
app.command()(_validate.validate)
app.command()(_reading.status)
app.command()(_diagnose.diagnose)
app.command()(_whatif.whatif)
app.command()(_study.study)
app.command()(_reading.sql)
app.command()(_reading.export)
app.command()(_setup.methods)
app.command()(_running.serve)
