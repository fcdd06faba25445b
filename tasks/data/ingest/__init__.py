"""The ways in which prices reach the store, from files, sources and arrays, and leave it."""

from ._files import Ingested, Loaded, ingest_files
from ._loading import ingest_source, issue_notes, refresh_derived, store_readings, store_series
from ._removal import remove_symbols

__all__ = [
    "Ingested",
    "Loaded",
    "ingest_files",
    "ingest_source",
    "issue_notes",
    "refresh_derived",
    "remove_symbols",
    "store_readings",
    "store_series",
]
