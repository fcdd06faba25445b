"""Fetching the configured sources. Each ends in a file, so that all go through the one reader."""

from ._fetch import Fetched, fetch_source

__all__ = ["Fetched", "fetch_source"]
