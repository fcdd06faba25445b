"""The list of commands."""

import typer

app = typer.Typer(
    help="Daily Value-at-Risk and Expected Shortfall: prices in, forecasts and backtests out.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


@app.callback()
def _options() -> None:
    pass
