"""`tailwatch whatif`."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import RefusalError
from ...tasks.base.text import share_of_value
from ._options import BookName, Directory, Format, OutputFormat, flag, open_workspace, option
from ._output import print_table, say

_Values = Annotated[
    list[str] | None,
    typer.Option(
        "--trade",
        metavar="SYMBOL=VALUE",
        help="The value to buy in the book's currency, negative to sell; may be repeated.",
    ),
]
_Quantities = Annotated[
    list[str] | None,
    option("SYMBOL=UNITS", "The shares or contracts to buy, negative to sell; may be repeated."),
]
_Files = Annotated[
    list[Path] | None,
    typer.Option("--trades", metavar="FILE", help="A file of symbol, and quantity or value."),
]


def whatif(
    book: BookName,
    trades: _Values = None,
    more: Annotated[
        list[str] | None, typer.Argument(metavar="SYMBOL=VALUE", help="Further trades.")
    ] = None,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
    quantity: _Quantities = None,
    files: _Files = None,
    subscription: Annotated[str | None, option("AMOUNT", "Cash that investors pay in.")] = None,
    redemption: Annotated[str | None, option("AMOUNT", "Cash that investors take out.")] = None,
    pro_rata: Annotated[bool, flag("--pro-rata", "Spread that cash over all holdings.")] = False,
) -> None:
    """Show a book's VaR and ES before and after some trades or a flow. Nothing is stored."""
    from ...tasks.monitoring.health import judge
    from ...tasks.risk.books.trades import Trades
    from ...tasks.risk.books.whatif import HoldingChange, what_if
    from ...tasks.store import open_published

    if not (trades or more or quantity or files or subscription or redemption):
        raise RefusalError("give --trade, --quantity, --trades, --subscription or --redemption.")
    if more and quantity:
        raise RefusalError(f"{more[0]} could be a value or a quantity. Put its option before it.")
    if pro_rata and not (subscription or redemption):
        raise RefusalError("--pro-rata spreads a --subscription or a --redemption; give one.")
    asked = Trades(
        _amounts("--trade", [*(trades or []), *(more or [])]),
        _amounts("--quantity", quantity or []),
        _flow("--subscription", subscription) - _flow("--redemption", redemption),
        pro_rata,
    )
    workspace, settings = open_workspace(directory)
    for path in files or ():
        asked.add_file(path, settings, book)
    with open_published(workspace) as store:
        result = what_if(store, settings, book, asked)
        problems = judge(store, workspace, settings, just_updated=True).problems
    for problem in problems:
        if problem.symbol in (book, *asked.symbols):
            say(f"warning: {problem.code}: {problem.symbol}: {problem.message}")
    for note in result.notes:
        say(f"note: {note}")

    def share(var: float, value: float) -> float | str | None:
        part = share_of_value(var, value)
        return f"{part:.2%}" if part is not None and output is Format.TABLE else part

    columns = ["level", "var_before", "var_after", "var_change", "es_before", "es_after"]
    rows = [
        (level, was, now, now - was, *rest, *map(share, (was, now), result.net_values))
        for level, was, now, *rest in result.risks
    ]
    title = (
        f"{book} at the close of {result.as_of}, one day, by {result.model}, in {result.currency}"
    )
    print_table([*columns, "var_of_value_before", "var_of_value_after"], rows, output, title)
    if output is Format.TABLE:
        if result.holdings:
            title = f"What is traded, and its part of the VaR at {settings.alert_level:g}"
            print_table(HoldingChange._fields, result.holdings, title=title)
        uses = [(name, days, f"{was:.0%}", f"{now:.0%}") for name, days, was, now in result.limits]
        if uses:
            print_table(["limit", "horizon", "used_before", "used_after"], uses, title="Limits")
    for name, days, _, now in result.limits:
        if now > 1:
            say(f"warning: the {days}-day limit of {name} would be exceeded, at {now:.0%}")


def _number(text: str) -> float:
    """Return a plain number, or NaN. 250.000 is a quarter of a million to much of the world."""
    try:
        return math.nan if re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", text) else float(text)
    except ValueError:
        return math.nan


def _flow(name: str, text: str | None) -> float:
    if not 0 <= (amount := _number(text or "0")) < math.inf:
        raise RefusalError(f"{name} {text!r}: write a positive amount with no separators.")
    return amount


def _amounts(name: str, trades: list[str]) -> defaultdict[str, float]:
    amounts = defaultdict[str, float](float)
    for trade in trades:
        symbol, _, text = trade.rpartition("=")  # a symbol such as EURUSD=X has one of its own
        if not (symbol and math.isfinite(amount := _number(text))):
            raise RefusalError(
                f"{name} {trade!r}: write a symbol and an amount with no separators, such as "
                "SAP=250000 to buy or SAP=-250000 to sell."
            )
        amounts[symbol] += amount
    return amounts
