"""`tailwatch explain`."""

import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ...tasks.base.text import in_unit, level_name, of_value, printable
from ._options import (
    BookName,
    Directory,
    Format,
    OutputFormat,
    date_option,
    day_of,
    flag,
    open_workspace,
    option,
)
from ._output import print_table, say

if TYPE_CHECKING:
    from ...tasks.risk.books.explain import Explanation

_Date = Annotated[datetime | None, date_option("--date", "The day (default: the latest).")]
_GROUPINGS = "currency, side, book, or a column of the instruments file (default: each holding)."


def explain(
    book: BookName,
    date: _Date = None,
    by: Annotated[str | None, option("GROUPING", _GROUPINGS)] = None,
    level: Annotated[float | None, option("LEVEL", "Such as 0.99 (default: alerts.level).")] = None,
    standalone: Annotated[bool, flag("--standalone", "Add the VaR of each line alone.")] = False,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Show a book's VaR and ES, their change and its loss on one day, by holding or by group."""
    from ...tasks.risk.books import explain as books
    from ...tasks.store import open_published

    workspace, settings = open_workspace(directory)
    with open_published(workspace) as store:
        result = books.explain(store, settings, book, day_of(date), by, level, standalone)
    for issue in result.issues:
        say(f"{'warning' if issue.urgent else 'note'}: {issue.message}")
    columns = [result.grouping, *result.total._fields[1:]]
    if output is Format.TABLE:
        print(*_headlines(book, result), sep="\n", end="\n\n")
        lines = [*result.lines, result.total]
        known = [at for at in range(len(columns)) if any(line[at] is not None for line in lines)]
        rows = ([line[at] for at in known] for line in _rounded(lines))
        print_table([columns[at] for at in known], rows)
    else:
        print_table(columns, result.lines, output)


def _rounded(lines: Sequence[Sequence[Any]]) -> list[list[str | None]]:
    """Show whole amounts, unless the book is so small that its cents matter."""
    digits = 0 if any(abs(it or 0) >= 1e4 for line in lines for it in line[1:]) else 2
    return [
        [name, *(None if it is None else f"{round(it, digits) + 0.0:,.{digits}f}" for it in rest)]
        for name, *rest in lines
    ]


def _headlines(book: str, result: "Explanation") -> list[str]:
    def amount(value: float, sign: str = "") -> str:
        return sign * (value >= 0) + in_unit(value, "money", result.currency)

    total, change, worth = result.total, result.change, result.net_value
    lines = [f"{printable(book)} at the close of {result.as_of}, by {printable(result.model)}"]
    if worth is not None:
        # Otherwise the table's total would seem to contradict the shares of value.
        apart = not math.isclose(worth, total.value or 0.0, rel_tol=1e-6, abs_tol=0.005)
        note = ", which counts the profit of futures and levels, and not their size" * apart
        lines.append(f"Net value: {amount(worth)}{note}")
    for name, value in (("VaR", total.var_contribution), ("ES", total.es_contribution)):
        if value is not None:
            subject = f"One-day {level_name(result.level)} {name}"
            lines.append(f"{subject}: {amount(value)}{of_value(value, worth)}")
    if change:
        lines.append(
            f"Change in VaR: {amount(change.from_markets, '+')} from markets and "
            f"{amount(change.from_trades, '+')} from trades"
        )
    if total.standalone_var is not None and total.var_contribution is not None:
        gain = total.standalone_var - total.var_contribution
        lines.append(f"Gain from diversification among these lines: {amount(gain)}")
    if total.loss is not None:
        line = f"{'Loss' if total.loss >= 0 else 'Gain'} that day: {amount(abs(total.loss))}"
        if (before := result.previous_var) is not None:
            verdict = "a breach of" if total.loss > before else "against"
            line += f", {verdict} the day before's VaR of {amount(before)}"
        lines.append(line)
    return lines
