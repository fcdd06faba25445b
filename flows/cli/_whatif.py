"""`tailwatch whatif`."""

import math
import re
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import RefusalError
from ._options import Directory, Format, OutputFormat
from ._output import print_table, say

_Trades = Annotated[
    list[str],
    typer.Option(
        "--trade",
        metavar="SYMBOL=VALUE",
        help="The value to buy in the book's currency, negative to sell; may be repeated.",
    ),
]


def whatif(
    book: Annotated[str, typer.Argument(metavar="BOOK", help="A name under [books].")],
    trades: _Trades,
    more: Annotated[
        list[str] | None, typer.Argument(metavar="SYMBOL=VALUE", help="Further trades.")
    ] = None,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Show a book's VaR and ES before and after some trades. Nothing is stored."""
    from ...config import load_settings
    from ...tasks.monitoring.health import judge
    from ...tasks.risk.books.whatif import what_if
    from ...tasks.store import Workspace, open_published

    amounts, workspace = _amounts([*trades, *(more or [])]), Workspace.at(directory)
    settings = load_settings(workspace.root)
    with open_published(workspace) as store:
        result = what_if(store, settings, book, amounts)
        problems = judge(store, workspace, settings, just_updated=True).problems
    for problem in problems:
        if problem.symbol == book or problem.symbol in amounts:
            say(f"warning: {problem.code}: {problem.symbol}: {problem.message}")
    for note in result.notes:
        say(f"note: {note}")
    columns = ["level", "var_before", "var_after", "var_change", "es_before", "es_after"]
    rows = [(level, was, now, now - was, *rest) for level, was, now, *rest in result.risks]
    title = (
        f"{book} at the close of {result.as_of}, one day, by {result.model}, in {result.currency}"
    )
    print_table(columns, rows, output, title)
    if output is Format.TABLE:
        print_table(
            ["symbol", "value_before", "value_after", "part_of_var_before", "part_of_var_after"],
            result.holdings,
            title=f"What is traded, and its part of the VaR at {settings.alert_level:g}",
        )
        uses = [(name, days, f"{was:.0%}", f"{now:.0%}") for name, days, was, now in result.limits]
        if uses:
            print_table(["limit", "horizon", "used_before", "used_after"], uses, title="Limits")
    for name, days, _, now in result.limits:
        if now > 1:
            say(f"warning: the {days}-day limit of {name} would be exceeded, at {now:.0%}")


def _amounts(trades: list[str]) -> dict[str, float]:
    amounts: dict[str, float] = {}
    for trade in trades:
        symbol, _, text = trade.rpartition("=")  # a symbol such as EURUSD=X has one of its own
        try:
            amount = float(text)
        except ValueError:
            amount = math.nan
        # 250.000 is a quarter of a million to much of the world.
        if not (symbol and math.isfinite(amount)) or re.fullmatch(
            r"[-+]?[1-9]\d{0,2}\.\d{3}", text
        ):
            raise RefusalError(
                f"--trade {trade!r}: write a symbol and an amount with no separators, such as "
                "SAP=250000 to buy or SAP=-250000 to sell."
            )
        amounts[symbol] = amounts.get(symbol, 0.0) + amount
    return amounts
