"""Writing the report: one page, and past a few symbols their data files beside it."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from ....config import RefusalError, Settings
from ...base.files import replacing
from ...base.outcome import Issue
from ...base.pages import asset, template
from ...monitoring.health import Health, judge
from ...risk.headline import promotion_advice, stand_in_of
from ...store import Store, Workspace, open_published
from ...store.queries import books as briefing, history as queries
from ._books import book_panels
from ._data_files import DataFiles, as_json, clear
from ._details import Details
from ._memory import Entry, Memory, recall, save
from ._morning import BREACH_DAYS, morning_row
from ._wording import wording

# Up to this many losses in all, the page holds every history and can be sent on as one file.
_SINGLE_FILE_DAYS = 60_000
_DATA_FOLDER = "data"
_SCRIPTS = ("elements", "charts", "overview", "books", "verdicts", "symbol", "main")


def write_report(
    workspace: Workspace, settings: Settings, just_updated: bool = False, afresh: bool = False
) -> Path:
    """Write reports/index.html from the published database, and return its path.

    `just_updated` skips the search for outdated forecasts, which a nightly run never leaves.
    `afresh` reads every history whole, rather than what has changed since the last report.
    """
    page = workspace.reports / "index.html"
    try:
        with open_published(workspace) as store:
            workspace.private.mkdir(exist_ok=True)
            # Two writers at once would each delete the other's data files.
            with FileLock(workspace.private / "report.lock"):
                queries.limit_memory(store)
                health = judge(store, workspace, settings, just_updated)
                _write(store, workspace, settings, health, page, afresh)
    except OSError as error:
        raise RefusalError(
            f"cannot write the report in {workspace.reports}: {error.strerror}. "
            "Check the folder's permissions and the free space."
        ) from None
    return page


def _write(
    store: Store, workspace: Workspace, settings: Settings, health: Health, page: Path, afresh: bool
) -> None:
    private, public = workspace.private / "report", workspace.reports / _DATA_FOLDER
    single_file = sum(each.prices - 1 for each in health.symbols) <= _SINGLE_FILE_DAYS
    remembered = private / "memory.zip"
    memory = Memory() if afresh else recall(remembered)
    # Files that go into the page are read in any case, so their stamps need not be trusted.
    files = DataFiles(private, {}) if single_file else DataFiles(public, memory.stamps)
    issues = queries.open_issues(store, {each.symbol: each.last_price for each in health.symbols})
    books = book_panels(store)
    details = Details(store, settings, files, issues)
    details.update(health.symbols, books, memory)
    entries = details.entries
    stamps = {key: files.stamps[key] for entry in entries.values() for key in entry.keys}
    rows = list(_rows(store, settings, health, entries, books, issues))
    summary = _summary(store, settings, health, rows, issues)
    # Remembered because an idle night would import SciPy for these alone.
    window, known = settings.backtest.rolling_window, memory.limits
    limits = {
        level: known[level]
        if known.get(level, {}).get("window") == window
        else _rolling_limits(window, float(level))
        for level in summary["levels"]
    }
    blocks = {"summary": as_json(summary | {"rollingLimits": limits})}
    if single_file:
        blocks |= {key: files.read(key) or "null" for key in stamps}
    with replacing(page) as temporary:
        temporary.write_text(_page(blocks), encoding="utf-8")
    # In this order, whatever an interruption leaves names only files that exist.
    mark = queries.present_mark(store)
    has_moved = not memory.mark or memory.mark.change_id != mark.change_id
    if details.histories or has_moved or stamps != memory.stamps:
        save(remembered, mark, entries, memory.histories | details.histories, stamps, limits)
    for folder in (private, public):
        clear(folder, stamps if folder == files.folder else ())


def _recent(issues: list[Any]) -> list[Any]:
    """Return the newest recent finding of each kind, unless it is a concern already."""
    newest = {each[1]: each[:3] for each in reversed(issues) if each[3] and not each[4]}
    return list(newest.values())


def _rows(
    store: Store,
    settings: Settings,
    health: Health,
    entries: Mapping[str, Entry],
    books: Mapping[str, Any],
    issues: dict[str | None, list[Any]],
) -> Iterator[dict[str, Any]]:
    """Yield each symbol's row of the first screen."""
    leaders = {each.symbol: each.model for each in health.symbols}
    money, units = queries.money(store, leaders), queries.units(store)
    ahead = briefing.horizon_outlook(
        store, leaders, settings.forecast.horizons, settings.forecast.levels
    )
    lights = queries.traffic_lights(store, list(settings.active_models), set(leaders.values()))
    gaps = briefing.zones_with_gaps(store)
    concerns: dict[str | None, list[Issue]] = {}
    for concern in health.issues:
        concerns.setdefault(concern.symbol, []).append(concern)
    for state in health.symbols:
        symbol, entry, book = state.symbol, entries[state.symbol], books.get(state.symbol)
        facts = lights.get(symbol, []), money.get(symbol, []), concerns.get(symbol, [])
        yield {
            **morning_row(
                state, bool(book), entry.morning, *facts, gaps, symbol in health.outdated
            ),
            "issues": _recent(issues.get(symbol, [])),
            "unit": units.get(symbol, "log"),
            "book": book,
            "horizons": [
                each._asdict() | {"as_of": str(each.as_of)} for each in ahead.get(symbol, ())
            ],
            "key": entry.key,
        }


def _rolling_limits(window: int, level: float) -> dict[str, Any]:
    """Return the hit counts that bound a correct model's middle 95%, and that start each zone."""
    from scipy.special import bdtr

    from evtcore.backtests import rolling_table

    low, high = np.searchsorted(bdtr(np.arange(window + 1), window, 1.0 - level), [0.025, 0.975])
    zones = [row[3] for row in rolling_table(window, level)]
    green, yellow = zones.count("green"), zones.count("yellow")
    counts = {"low": int(low), "high": int(high), "yellow": green, "red": green + yellow}
    return {"window": window, **counts}


def _summary(
    store: Store,
    settings: Settings,
    health: Health,
    rows: list[dict[str, Any]],
    issues: dict[str | None, list[Any]],
) -> dict[str, Any]:
    without_series = issues.keys() - {row["symbol"] for row in rows}
    stored_levels = {float(level) for row in rows for level in row["levels"]}
    levels = sorted(stored_levels or settings.forecast.levels)
    return {
        "written": datetime.now(UTC).strftime("%Y-%m-%dT%H:%MZ"),
        "staleAfterWeekdays": settings.health.stale_after_weekdays,
        "run": queries.last_forecasting_run(store),
        "problems": [each.message for each in health.problems if each.symbol is None],
        "headline": settings.headline,
        "benchmark": settings.benchmark,
        "standIn": stand_in_of(settings),
        "advice": promotion_advice(store, settings),
        "today": health.today and health.today.isoformat(),
        "horizons": settings.forecast.horizons,
        "levels": [str(level) for level in levels],
        "level": str(settings.alert_level if settings.alert_level in levels else levels[-1]),
        "rollingWindow": settings.backtest.rolling_window,
        "breachDays": BREACH_DAYS,
        "wording": wording(),
        "dataFolder": _DATA_FOLDER,
        "symbols": sorted(rows, key=lambda row: row["symbol"]),
        "otherIssues": [
            (symbol, *issue)
            for symbol in sorted(without_series, key=str)
            for issue in _recent(issues[symbol])
        ],
    }


def _page(blocks: dict[str, str]) -> str:
    return template(__package__).render(
        style=asset(__package__, "style.css"),
        script="\n".join(asset(__package__, f"{name}.js") for name in _SCRIPTS),
        blocks=blocks,
    )
