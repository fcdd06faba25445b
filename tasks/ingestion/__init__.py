"""The ways in which prices reach the store: from files, from sources and from arrays."""

from ._loading import (
    ingest_source,
    issue_notes,
    preview_readings,
    refresh_derived,
    store_readings,
    store_series,
)

__all__ = [
    "ingest_source",
    "issue_notes",
    "preview_readings",
    "refresh_derived",
    "store_readings",
    "store_series",
]
