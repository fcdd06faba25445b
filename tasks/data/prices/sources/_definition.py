"""The hash of what a source asks for and how it is read. A new hash starts the source afresh."""

import hashlib

from pydantic import BaseModel

from .....config import ReadOptions, Source

# These keys are always hashed, and any other only when it is not at its default. So adding a key
# leaves the hashes that workspaces have stored as they are.
_SOURCE_KEYS = {"kind", "path", "url", "query", "start"}
_READING_KEYS = {
    "symbol",
    "encoding",
    "delimiter",
    "sheet",
    "skip_rows",
    "header_rows",
    "layout",
    "date_column",
    "price_column",
    "symbol_column",
    "date_order",
    "date_format",
    "timezone",
    "decimal",
    "values",
    "percent",
    "sparse",
    "allow_basis_change",
}


def definition_of(source: Source, options: ReadOptions) -> str:
    """Return the hash, which keys such as the time-out and the list of symbols do not affect."""
    asked = source.model_dump_json(include=_SOURCE_KEYS | _changed(source) & {"repair"})
    reading = options.model_dump_json(include=_READING_KEYS | _changed(options))
    return hashlib.sha256((asked + reading).encode()).hexdigest()[:16]


def _changed(section: BaseModel) -> set[str]:
    return set(section.model_dump(exclude_defaults=True))
