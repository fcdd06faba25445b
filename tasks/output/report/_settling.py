"""Cutting a symbol's history into a settled part, which is packed once, and a recent part.

The recent part is long enough to make the first screen by itself. The rolling count of hits is
the only figure that reaches across the cut.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np

from ...store.queries.history import History
from ._morning import BREACH_DAYS, SPARKLINE_DAYS
from ._track_record import TrackRecord, chart_piece

# The forecasts that a cut leaves recent. A few more than the first screen needs may be withdrawn.
_KEPT = SPARKLINE_DAYS + 5
_DAYS_BETWEEN_CUTS = 20


class Settled(NamedTuple):
    """What is known of the losses up to the day `cut`, and of the forecasts made before it."""

    cut: int | None = None
    key: str | None = None  # of the file of their pieces, if there was a forecast to chart
    hits: dict[str, str] = {}  # noqa: RUF012 (never changed)
    checkable: bool = True
    stand_in_until: int | None = None


def spliced(old: History, new: History, since: int) -> History:
    """Return the old rows before a day, and the new ones from it on."""
    parts = []
    for before, after in zip(old, new, strict=True):
        kept, added = before["day"].searchsorted(since), after["day"].searchsorted(since)
        # Joining bytes is several times quicker than NumPy's joining of records.
        parts.append(np.frombuffer(before[:kept].tobytes() + after[added:].tobytes(), after.dtype))
    return History(*parts)


def continues(settled: Settled, history: History, record: TrackRecord) -> bool:
    """Tell whether a recent part, with what is settled, shows just what the whole history would."""
    if settled.cut is None:
        return True
    return (
        record.checkable == settled.checkable
        and len(record.days) > BREACH_DAYS
        and history.losses["start"].min() >= settled.cut
        and record.first_forecast is not None
        and all(
            level in record.levels and len(record.levels[level].made) >= SPARKLINE_DAYS
            for level in settled.hits
        )
    )


def shown_from(settled: Settled, record: TrackRecord) -> int:
    """Return the position of the record's first charted day. Charts begin with a forecast."""
    return 0 if settled.key else record.first_forecast or 0


def stand_in_until(settled: Settled, days: np.ndarray) -> int | None:
    """Return the last day that the stand-in forecast, given such days after the cut."""
    return int(days.max()) if len(days) else settled.stand_in_until


def settle(
    symbol: str, settled: Settled, history: History, record: TrackRecord, window: int
) -> tuple[Settled, History, dict[str, Any] | None] | None:
    """Move the cut if it is due: return it, what stays recent, and any new piece of the charts."""
    if not record.levels:
        return None
    cut = min(int(level.made["day"][-_KEPT:][0]) for level in record.levels.values())
    count = int(record.days.searchsorted(cut, "right"))
    # Each symbol has its own interval, so that no one night settles them all.
    if count < _DAYS_BETWEEN_CUTS + zlib.crc32(symbol.encode()) % _DAYS_BETWEEN_CUTS:
        return None
    hits = {}
    for level, each in record.levels.items():
        if level in settled.hits or each.made["day"][0] < cut:
            outcomes = each.hit[:count][~np.isnan(each.var[:count])][-window:]
            every = settled.hits.get(level, "") + "".join("01"[hit] for hit in outcomes.tolist())
            hits[level] = every[max(0, len(every) - window + 1) :]
    stood_in = stand_in_until(settled, record.stand_in_days[record.stand_in_days < cut])
    rest = History(
        history.losses[count:].copy(),
        *(rows[rows["day"].searchsorted(cut) :].copy() for rows in history[1:]),
    )
    first = shown_from(settled, record)
    piece = chart_piece(record, slice(first, count)) if first < count else None
    return Settled(cut, settled.key, hits, record.checkable, stood_in), rest, piece
