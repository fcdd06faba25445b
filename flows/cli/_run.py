"""The commands that run a flow: demo, run, backfill, backtest and serve."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...config.errors import RefusalError
from .._result import RunFailedError, RunResult
from ._options import (
    Directory,
    End,
    Format,
    FullCheck,
    Models,
    OutputFormat,
    Start,
    Symbols,
    day_of,
    open_workspace,
)
from ._output import print_table, say
from ._tables import print_outlook, print_verdicts, say_advice

if TYPE_CHECKING:
    from ...tasks.store import Workspace


@contextmanager
def _refusal_recorded(directory: Path) -> Iterator[None]:
    """Nobody watches a nightly run, so one that cannot start must leave a trace."""
    try:
        yield
    except RefusalError as refusal:
        from ...tasks.monitoring.alerts import record_refused_night
        from ...tasks.store import Workspace

        record_refused_night(Workspace.at(directory), refusal)
        raise


def _run_flow(name: str, workspace: "Workspace", **parameters: Any) -> RunResult:
    # We report errors ourselves, without a traceback. Prefect's server still receives its logs.
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from .._runtime.server import prefect_server

    with ExitStack() as stack:
        with _refusal_recorded(workspace.root) if name == "nightly" else nullcontext():
            stack.enter_context(prefect_server())
        from .. import _flows

        try:
            return getattr(_flows, name)(str(workspace.root), **parameters)
        except RunFailedError as failure:
            return failure.result


def _finish(result: RunResult) -> None:
    say("\n".join(result.lines()))
    if result.failures:
        raise typer.Exit(1)


def demo(
    directory: Directory = Path("tailwatch-demo"), output: OutputFormat = Format.TABLE
) -> None:
    """Run the whole pipeline on the S&P 500, NASDAQ and WTI series that arch ships, and a book."""
    from ...tasks.output.report import write_report
    from ...tasks.tools.demo import load_demo_prices

    workspace, settings = open_workspace(directory)
    say(f"Loading prices into {workspace.root}. The first run also compiles the numerical kernels.")
    load_demo_prices(workspace, settings)
    workspace, settings = open_workspace(directory)  # the demo may have written its own settings
    result = _run_flow("backfill", workspace)
    page = write_report(workspace, settings)
    print_outlook(workspace, settings, [], [], output)
    say_advice(workspace, settings)
    say(f"Report: {page}\nDatabase: {workspace.published}")
    _finish(result)


def run(
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
    full_check: FullCheck = False,
) -> None:
    """Run the nightly flow: sources, missing forecasts, backtests, alerts and the report."""
    from ...tasks.data.symbols import require_database

    with _refusal_recorded(directory):
        workspace, settings = open_workspace(directory)
    if not settings.has_feeds:
        require_database(workspace)
    result = _run_flow("nightly", workspace, full_check=full_check)
    print_outlook(workspace, settings, [], [], output)
    _finish(result)


def backfill(
    directory: Directory = Path(),
    start: Start = None,
    end: End = None,
    symbols: Symbols = None,
    models: Models = None,
    force: Annotated[
        bool, typer.Option("--force", help="Recompute forecasts that are not stale too.")
    ] = False,
    output: OutputFormat = Format.TABLE,
) -> None:
    """Forecast a range of history (default: all of it), then backtest."""
    from ...tasks.base.arguments import require_order
    from ...tasks.data.symbols import choose_models, require_database

    workspace, settings = open_workspace(directory)
    require_order(day_of(start), day_of(end))
    choose_models(settings, models or [])
    require_database(workspace)
    selection = {"start": day_of(start), "end": day_of(end), "symbols": symbols, "models": models}
    result = _run_flow("backfill", workspace, force=force, **selection)
    print_outlook(workspace, settings, symbols or [], models or [], output)
    say_advice(workspace, settings)
    _finish(result)


def backtest(
    directory: Directory = Path(),
    start: Start = None,
    end: End = None,
    symbols: Symbols = None,
    models: Models = None,
    as_issued: Annotated[
        bool, typer.Option("--as-issued", help="Score forecasts as first issued, not as revised.")
    ] = False,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Simulate p-values for every model.")
    ] = False,
    output: OutputFormat = Format.TABLE,
) -> None:
    """Test the stored forecasts and print the verdicts. With --model, print every test."""
    from ...tasks.base.arguments import require_order
    from ...tasks.data.symbols import require_database
    from ...tasks.risk.backtesting import is_narrowed
    from ...tasks.store import open_published
    from ...tasks.store.queries.forecasts import verdicts

    workspace, _ = open_workspace(directory)
    require_order(day_of(start), day_of(end))
    require_database(workspace)
    selection = {"start": day_of(start), "end": day_of(end), "symbols": symbols, "models": models}
    result = _run_flow("backtest", workspace, as_issued=as_issued, simulated=simulated, **selection)
    request = result.run_id if is_narrowed(day_of(start), day_of(end), models, as_issued) else None
    with open_published(workspace) as store:
        table = verdicts(store, symbols or [], models or [], request)
    if output is Format.TABLE:
        print_verdicts(table, every_test=bool(models))
    else:
        print_table(*table, output)
    _finish(result)


def serve(directory: Directory = Path()) -> None:
    """Run the nightly flow on the schedule in tailwatch.toml, until stopped."""
    from ...tasks.data.symbols import require_database

    workspace, settings = open_workspace(directory)
    if not settings.has_feeds:
        require_database(workspace)
    from .._runtime.schedule import serve_workspace

    serve_workspace(workspace, settings, say)
