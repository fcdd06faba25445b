"""What forecasts for one day and for a horizon share: runs of days in, rows of a table out."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from ...store.bulk import Columns
from ..steps import job_days

_Key = TypeVar("_Key")


def all_days(wanted: Iterable[np.ndarray]) -> np.ndarray:
    """Return the rising positions at which anything is wanted."""
    return np.unique(np.concatenate([np.empty(0, np.int64), *wanted]))


def split_days(days: np.ndarray, total: int, workers: int) -> list[np.ndarray]:
    """Cut a symbol's days into runs, given the `total` days of the symbols prepared with it."""
    size = job_days(total, workers)
    return np.array_split(days, -(-len(days) // size)) if len(days) else []


def days_within(wanted: Mapping[_Key, np.ndarray], run: np.ndarray) -> dict[_Key, np.ndarray]:
    """Keep the positions that lie within a run of days, and the keys that have any."""
    return {
        key: own
        for key, days in wanted.items()
        if len(own := days[(days >= run[0]) & (days <= run[-1])])
    }


def fit_keys(symbol: str, definition_id: int, as_of: np.ndarray) -> Columns:
    """Return the columns that name a symbol's fits under one definition."""
    return {
        "symbol": repeat(symbol, len(as_of)),
        "definition_id": np.full(len(as_of), definition_id),
        "as_of": as_of,
    }


def repeat(text: str, count: int) -> np.ndarray:
    """Return a column of one text. `np.full` would make a new string for each row."""
    return np.array([text], dtype=object).repeat(count)
