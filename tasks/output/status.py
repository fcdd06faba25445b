"""What `tailwatch status` prints for a reader."""

from collections.abc import Iterator

from ...config import Settings
from ..monitoring.health import Health, SymbolHealth, summarised
from .summary import Section


def symbol_table(health: Health, settings: Settings) -> Section:
    """Return a row for each symbol."""
    # The long detail reads best last, and the model matters only where it is the fallback.
    columns = [name for name in SymbolHealth._fields if name != "model"]
    if any(each.model != settings.headline for each in health.symbols):
        columns.insert(1, "model")
    rows = [[getattr(each, name) for name in columns] for each in health.symbols]
    return Section(f"Symbols ({settings.headline})", columns, rows)


def verdict_lines(health: Health, settings: Settings) -> Iterator[str]:
    """Say whether the workspace is healthy, and name the exceeded limits and the books' caveats."""
    if health.today:
        yield f"The age of prices is judged as of {health.today}, which health.today sets."
    if health.running:
        yield f"Running now: {health.running}"
    yield from [f"UNHEALTHY: {line}" for line in summarised(health.problems)] or ["Healthy."]
    for limit in health.exceeded_limits:
        yield f"LIMIT EXCEEDED: {limit.symbol}: {limit.message}"
    # A book's row shows only its gravest issue, and a missing close can hide a whole day's loss.
    for each in health.issues:
        if each.symbol in settings.books and each.code in ("flagged", "fallback"):
            yield f"CAVEAT: {each.symbol}: {each.message}"
