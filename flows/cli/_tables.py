"""The tables that end a run, arranged for reading."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ...tasks.base.text import level_name
from ._options import Format
from ._output import print_table, say

if TYPE_CHECKING:
    from ...config import Settings
    from ...tasks.store import Workspace
    from ...tasks.store.queries.forecasts import Table


def print_outlook(
    workspace: "Workspace",
    settings: "Settings",
    symbols: Sequence[str],
    models: Sequence[str],
    output: Format,
) -> None:
    """Print the coming VaR and ES, the limits and the main verdicts."""
    from ...tasks.output.summary import full_outlook, sections
    from ...tasks.store import open_published

    with open_published(workspace) as store:
        if output is not Format.TABLE:
            chosen = models or list(settings.active_models)
            print_table(*full_outlook(store, settings, symbols, chosen), output)
            return
        found = sections(store, settings, symbols, models)
    for title, columns, rows in found:
        print_table(columns, rows, title=title)
    if not found:
        say("There are no forecasts for this selection.")


def say_advice(workspace: "Workspace", settings: "Settings") -> None:
    """Name a model that has beaten the headline. A nightly run has that among its notes."""
    from ...tasks.risk.headline import BETTER_MODEL, promotion_advice
    from ...tasks.store import open_published

    with open_published(workspace) as store:
        if advice := promotion_advice(store, settings):
            say(f"{BETTER_MODEL}: {advice}")


def print_verdicts(table: "Table", every_test: bool) -> None:
    """Print a row per test, or a row per symbol, model and level that names the rejections."""
    from ...tasks.output.summary import percent, rounded

    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    lines: list[list[Any]] = []
    is_behind = False
    for (symbol, model, level), group in groupby(
        rows, lambda r: (r["symbol"], r["model"], r["level"])
    ):
        tests = {row["test"]: row for row in group}
        key = [symbol, model, level_name(level)]
        if every_test:
            lines += [
                [
                    *key,
                    name,
                    row["n"],
                    row["last_date"],
                    row["hits"],
                    row["statistic"],
                    rounded(row["p_value"]),
                    rounded(row["finite_sample_p_value"]),
                    row["verdict"],
                    row["reason"],
                ]
                for name, row in tests.items()
            ]
            continue
        kupiec = tests["kupiec"]
        is_behind |= any(
            row["last_date"] not in (None, kupiec["last_date"]) for row in tests.values()
        )
        rejecting = ", ".join(name for name, row in tests.items() if row["verdict"] == "reject")
        lines.append(
            [
                *key,
                kupiec["n"],
                kupiec["missing"],
                kupiec["hits"],
                percent(tests["failure_rate"]["statistic"]),
                rounded(kupiec["finite_sample_p_value"]),
                tests["traffic_light"]["verdict"],
                sum(r["verdict"] == "pass" for r in tests.values()),
                rejecting or (None if kupiec["n"] else f"not tested: {kupiec['reason']}"),
            ]
        )
    columns = (
        ["test", "n", "to", "hits", "statistic", "p", "finite-sample p", "verdict", "reason"]
        if every_test
        else ["days", "missing", "hits", "rate", "Kupiec p", "zone", "passed", "rejected by"]
    )
    print_table(["symbol", "model", "level", *columns], lines)
    if is_behind:
        say("Some tests end before the counts do; see backtests.last_date, or name a --model.")
