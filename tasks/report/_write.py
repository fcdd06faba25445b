"""Writing the report: one page, and past a few symbols a data file for each beside it."""

import hashlib
import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from scipy.special import bdtr

from evtcore import Ensemble
from evtcore.backtests import rolling_table

from ...config import RefusalError, Settings
from .._files import replacing
from ..health import outdated_symbols
from ..selection import batches
from ..store import Store, Workspace, open_published, report as queries
from ._history import chart_data, history_of
from ._morning import BREACH_DAYS, SPARKLINE_DAYS, morning_row
from ._wording import wording

# Up to this many losses in all, the page holds every history and can be sent on as one file.
_SINGLE_FILE_DAYS = 60_000
_DATA_FOLDER = "data"
_DATA_FILE = re.compile(r"[0-9a-f]{24}\.js")
_SCRIPTS = ("elements.js", "charts.js", "overview.js", "verdicts.js", "symbol.js", "main.js")
_RANKING_TESTS = (
    "kupiec",
    "traffic_light",
    "quantile_loss",
    "fissler_ziegel",
    "diebold_mariano",
    "model_confidence_set",
)


def write_report(workspace: Workspace, settings: Settings, just_updated: bool = False) -> Path:
    """Write reports/index.html from the published database, and return its path.

    `just_updated` skips the search for outdated forecasts, which a nightly run never leaves.
    """
    page, folder = workspace.reports / "index.html", workspace.reports / _DATA_FOLDER
    try:
        with open_published(workspace) as store:
            workspace.private.mkdir(exist_ok=True)
            # Two writers at once would each delete the other's data files.
            with FileLock(workspace.private / "report.lock"):
                _write(store, settings, page, folder, just_updated)
    except OSError as error:
        raise RefusalError(
            f"cannot write the report in {workspace.reports}: {error.strerror}. "
            "Check the folder's permissions and the free space."
        ) from None
    return page


def _write(store: Store, settings: Settings, page: Path, folder: Path, just_updated: bool) -> None:
    queries.economise(store)
    lengths = queries.symbol_lengths(store)
    single_file = sum(lengths.values()) <= _SINGLE_FILE_DAYS
    # A window of trading days spans about 1.5 times as many calendar days.
    issues = queries.open_issues(
        store, 3 * settings.active_models[settings.headline].losses_needed // 2
    )
    outdated = {} if just_updated else outdated_symbols(store, settings, lengths)
    rows, embedded, kept = [], [], set()
    for row, detail in _symbols(store, settings, lengths, issues):
        if because := outdated.get(row["symbol"]):
            # A figure from prices or a model that no longer hold must not pass for tomorrow's.
            row["problem"] = ("outdated", f"{because.capitalize()} since; run tailwatch run.")
            for level in row["levels"].values():
                level["asOf"] = None
        text = _script_safe_json(detail)
        # Named by content, so that a page left open can never load another night's numbers,
        # and so that a symbol's name never reaches a path.
        key = row["key"] = hashlib.sha256(text.encode()).hexdigest()[:24]
        rows.append(row)
        if single_file:
            embedded.append(f'<script type="application/json" id="{key}">{text}</script>')
        else:
            kept.add(f"{key}.js")
            with replacing(folder / f"{key}.js") as temporary:
                temporary.write_text(f'receiveDetail("{key}", {text});\n', encoding="utf-8")
    summary = _summary(store, settings, rows, issues.keys() - lengths.keys(), issues)
    with replacing(page) as temporary:
        temporary.write_text(_page(summary, embedded), encoding="utf-8")
    for path in folder.glob("*.js"):
        if _DATA_FILE.fullmatch(path.name) and path.name not in kept:
            path.unlink()


def _tail_models(settings: Settings) -> list[str]:
    headline = settings.active_models[settings.headline]
    return [
        each.name for each in (headline.members if isinstance(headline, Ensemble) else [headline])
    ]


def _pressing(issues: list[Any]) -> list[Any]:
    """Return the newest pressing finding of each kind."""
    return list({issue[1]: issue[:3] for issue in reversed(issues) if issue[3]}.values())


def _symbols(
    store: Store, settings: Settings, lengths: dict[str, int], issues: dict[str | None, list[Any]]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield each symbol's row of the first screen, and what is loaded when it is chosen."""
    headline, tail_models = settings.headline, _tail_models(settings)
    money, fits = queries.money(store, headline), queries.newest_fits(store, headline)
    for batch in batches(lengths):
        for stored in queries.read_symbols(
            store, batch, headline, tail_models, list(settings.active_models), _RANKING_TESTS
        ):
            symbol, tests = stored.symbol, stored.backtests
            history = history_of(stored, len(tail_models), SPARKLINE_DAYS)
            row = morning_row(
                settings, symbol, history, tests, money.get(symbol, []), fits.get(symbol)
            )
            own = issues.get(symbol, [])
            row["issues"] = _pressing(own)
            yield row, {**chart_data(history), "backtests": tests, "issues": own}


def _rolling_limits(window: int, level: float) -> dict[str, Any]:
    """Return the hit counts that bound a correct model's middle 95%, and that start each zone."""
    low, high = np.searchsorted(bdtr(np.arange(window + 1), window, 1.0 - level), [0.025, 0.975])
    zones = [row[3] for row in rolling_table(window, level)]
    green, yellow = zones.count("green"), zones.count("yellow")
    return {"low": int(low), "high": int(high), "yellow": green, "red": green + yellow}


def _summary(
    store: Store,
    settings: Settings,
    rows: list[dict[str, Any]],
    without_series: set[str | None],
    issues: dict[str | None, list[Any]],
) -> dict[str, Any]:
    run, prices_since = queries.last_runs(store)
    window = settings.backtest.rolling_window
    stored_levels = {float(level) for row in rows for level in row["levels"]}
    levels = sorted(stored_levels or settings.forecast.levels)
    return {
        "written": datetime.now(UTC).strftime("%Y-%m-%dT%H:%MZ"),
        "staleAfterWeekdays": settings.health.stale_after_weekdays,
        "run": run,
        "pricesSinceRun": prices_since,
        "headline": settings.headline,
        "benchmark": settings.benchmark,
        "tailModels": _tail_models(settings),
        "levels": [str(level) for level in levels],
        "level": str(settings.alert_level if settings.alert_level in levels else levels[-1]),
        "rollingWindow": window,
        "rollingLimits": {str(level): _rolling_limits(window, level) for level in levels},
        "breachDays": BREACH_DAYS,
        "wording": wording(),
        "dataFolder": _DATA_FOLDER,
        "symbols": rows,
        "otherIssues": [
            (symbol, *issue)
            for symbol in sorted(without_series, key=str)
            for issue in _pressing(issues[symbol])
        ],
    }


def _script_safe_json(value: Any) -> str:
    """Return JSON in which no user's text can end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _page(summary: dict[str, Any], embedded: list[str]) -> str:
    def asset(name: str) -> str:
        return (files(__package__) / name).read_text(encoding="utf-8")

    parts = {
        "style": asset("style.css"),
        "summary": _script_safe_json(summary),
        "details": "\n".join(embedded),
        "script": "\n".join(map(asset, _SCRIPTS)),
    }
    # One pass, so that a placeholder inside a user's text is never filled in.
    return re.sub(r"\{\{(\w+)\}\}", lambda found: parts[found[1]], asset("page.html"))
