"""Fetching the configured sources. Each ends in a file, so that all go through the one reader."""

from ._fetch import Fetched, definition_of, fetch_source
from ._yahoo import now_in_utc

__all__ = ["Fetched", "definition_of", "fetch_source", "now_in_utc"]
