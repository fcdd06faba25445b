"""Everything from a file or source up to the `prices` and `losses` tables."""

from ._ingest import (
    ingest_sources,
    issue_notes,
    preview_readings,
    refresh_derived,
    store_readings,
    store_series,
)
from ._paths import expand
from ._storing import IngestResult

__all__ = [
    "IngestResult",
    "expand",
    "ingest_sources",
    "issue_notes",
    "preview_readings",
    "refresh_derived",
    "store_readings",
    "store_series",
]
