"""The finished daily bars of a symbol on Yahoo Finance."""

import datetime
from pathlib import Path
from typing import Any

from .....config import Source
from ._reply import Finding, Reply
from ._yahoo_checks import doubtful_adjustments, repairs
from ._yahoo_client import daily_bars

_COLUMNS = ["Open", "High", "Low", "Close", "Adj Close"]
# A repair judges a day by those around it, so the fortnight that a night needs is too little.
_REPAIR_CONTEXT = datetime.timedelta(days=365)


def _now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)


def export_history(source: Source, symbol: str, start: datetime.date, target: Path) -> Reply:
    """Make one attempt to save a symbol's finished days as CSV."""
    first = start - _REPAIR_CONTEXT if source.repair else start
    # The end is exclusive, and in Asia it may be tomorrow already.
    end = _now().date() + datetime.timedelta(days=2)
    sent, session = daily_bars(source, symbol, first, end)
    if sent.empty:
        return Reply(False)
    zone, margin = sent.index.tz, datetime.timedelta(minutes=source.close_margin_minutes)
    closes_at = session.get("end")
    if isinstance(closes_at, int):
        closes_at = datetime.datetime.fromtimestamp(closes_at, datetime.UTC)
    unfinished = _first_unfinished_day((_now() - margin).astimezone(zone), closes_at)

    def wanted(table: Any) -> Any:
        table = table.set_axis(table.index.date)
        return table[(table.index >= start) & (table.index < unfinished)]

    table, notes = wanted(sent), []
    findings: list[Finding] = []
    if source.repair:
        repaired = wanted(daily_bars(source, symbol, first, end, repair=True)[0])
        findings += repairs(table["Adj Close"], repaired["Adj Close"])
        table = repaired
    remedy = "Check it against another source" + ("" if source.repair else ", or set repair = true")
    findings += [(day, kind, f"{why}. {remedy}") for day, kind, why in doubtful_adjustments(table)]
    # Where it is tomorrow already, an open session leaves nothing of today out.
    if unfinished <= sent.index[-1].date() <= _now().date():
        note = f"the bar of {sent.index[-1].date()} is left for the next run, as it is not final"
        if closes_at is not None and closes_at.astimezone(zone).date() == unfinished:
            note += f" before {(closes_at + margin).astimezone(datetime.UTC):%Y-%m-%d %H:%M} UTC"
        notes.append(f"{note}. Schedule the run later to forecast from it the same night")
    columns = [name for name in _COLUMNS if name in table]
    table[columns].to_csv(target, index_label="Date", float_format="%.17e")
    return Reply(not table.empty, findings, notes)


def _first_unfinished_day(
    now: datetime.datetime, closes_at: datetime.datetime | None
) -> datetime.date:
    """Return the exchange's day at `now`, or the next once that day's session has ended."""
    today = now.date()
    if closes_at and closes_at <= now and closes_at.astimezone(now.tzinfo).date() == today:
        return today + datetime.timedelta(days=1)
    return today
