"""The tables that end a run, arranged for reading."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ...tasks import in_unit
from ._options import Format
from ._output import print_table, say

if TYPE_CHECKING:
    from ...config import Settings
    from ...tasks.store import Table, Workspace

_SYMBOLS_WITH_EVERY_MODEL = 10
_MOST_CAVEATS = 15


def _percent(value: float | None) -> str | None:
    return None if value is None else f"{value:.2%}"


def _risk(row: dict[str, Any], name: str) -> str | None:
    return None if row[name] is None else in_unit(row[name], row["unit"])


def _level(level: float) -> str:
    return f"{100 * level:g}%"


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.3g}")


def print_outlook(
    workspace: "Workspace",
    settings: "Settings",
    symbols: Sequence[str],
    models: Sequence[str],
    output: Format,
) -> None:
    """Print the next day's VaR and ES, and the main verdicts."""
    from ...tasks.store import open_published, outlook

    active = settings.active_models
    if not models:
        members = {m.name for model in active.values() for m in getattr(model, "members", ())}
        named = {settings.headline, settings.benchmark, *(settings.forecast.models or ())}
        models = [n for n in active if output is not Format.TABLE or n in named or n not in members]
    with open_published(workspace) as store:
        table = outlook(store, symbols, models)
    if output is not Format.TABLE:
        print_table(*table, output)
        return
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    if not rows:
        say("There are no forecasts for this selection.")
        return
    top, lead = settings.forecast.levels[-1], models[0]
    many = len({row["symbol"] for row in rows}) > _SYMBOLS_WITH_EVERY_MODEL
    own_units = " in % or else in the series' own unit" * any(row["unit"] != "log" for row in rows)
    money = ["var_money", "es_money"] if any(row["var_money"] for row in rows) else []
    print_table(
        [
            "symbol",
            "as of",
            "level",
            "VaR",
            "ES",
            *(["VaR money", "ES money"] if money else []),
            "fit",
        ],
        [
            [row["symbol"], row["as_of"], _level(row["level"])]
            + [_risk(row, "var"), _risk(row, "es")]
            + [None if row[name] is None else f"{row[name]:,.2f}" for name in money]
            + [row["status"]]
            for row in rows
            if row["model"] == lead and (row["level"] == top or not many)
        ],
        title=f"Next day's VaR and ES ({lead}), as log-losses{own_units}",
    )
    caveats = {
        row["symbol"]: row["caveat"] for row in rows if row["model"] == lead and row["caveat"]
    }
    if caveats:
        print_table(
            ["symbol", "caveat"],
            list(caveats.items())[:_MOST_CAVEATS],
            title=f"Caveats ({len(caveats)}; see latest_forecasts.caveat)",
        )
    print_table(
        ["symbol", "model", "VaR", "days", "hits", "rate", "Kupiec p", "verdict", "zone"],
        [
            [
                row["symbol"],
                row["model"],
                _risk(row, "var"),
                row["n"],
                row["hits"],
                _percent(row["failure_rate"]),
                _rounded(row["kupiec_exact_p_value"]),
                row["kupiec"],
                row["zone"],
            ]
            for row in rows
            if row["level"] == top and (row["model"] == lead or not many)
        ],
        title=f"Backtests at {_level(top)} (exact p-values; the zone covers the last 250 days)",
    )


def print_verdicts(table: "Table", every_test: bool) -> None:
    """Print a row per test, or a row per symbol, model and level that names the rejections."""
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    lines: list[list[Any]] = []
    for (symbol, model, level), group in groupby(
        rows, lambda r: (r["symbol"], r["model"], r["level"])
    ):
        tests = {row["test"]: row for row in group}
        key = [symbol, model, _level(level)]
        if every_test:
            lines += [
                [
                    *key,
                    name,
                    row["n"],
                    row["hits"],
                    row["statistic"],
                    _rounded(row["p_value"]),
                    _rounded(row["finite_sample_p_value"]),
                    row["verdict"],
                    row["reason"],
                ]
                for name, row in tests.items()
            ]
            continue
        kupiec = tests["kupiec"]
        rejecting = ", ".join(name for name, row in tests.items() if row["verdict"] == "reject")
        lines.append(
            [
                *key,
                kupiec["n"],
                kupiec["missing"],
                kupiec["hits"],
                _percent(tests["failure_rate"]["statistic"]),
                _rounded(kupiec["finite_sample_p_value"]),
                tests["traffic_light"]["verdict"],
                sum(r["verdict"] == "pass" for r in tests.values()),
                rejecting or (None if kupiec["n"] else f"not tested: {kupiec['reason']}"),
            ]
        )
    columns = (
        ["test", "n", "hits", "statistic", "p", "finite-sample p", "verdict", "reason"]
        if every_test
        else ["days", "missing", "hits", "rate", "Kupiec p", "zone", "passed", "rejected by"]
    )
    print_table(["symbol", "model", "level", *columns], lines)
