"""A desk's entries in the exception log: one for a day's breach, whichever P&L it is on."""

from collections.abc import Iterator
from itertools import groupby

from ....config import SUPPLIED
from ...store import Store
from ...store.record.desks import MISSING_DAY, unlogged_exceptions
from ...store.record.exceptions import BREACH, Entry
from ...store.record.notes import EntryKey
from ..alerts import exception_in_words


def desk_entries(store: Store, level: float) -> Iterator[tuple[Entry, str]]:
    """Yield the entries that the log lacks, each with a sentence on its P&Ls."""
    found = unlogged_exceptions(store, level)
    for _, group in groupby(found, lambda it: (*it.exception[:2], it.exception.missing)):
        day, from_history = zip(*group, strict=True)
        worst = max(day, key=lambda it: -float("inf") if it.loss is None else it.loss)
        kind = MISSING_DAY if worst.missing else BREACH
        key = EntryKey(worst.symbol, worst.date, kind, "", 1, worst.level)
        words = exception_in_words(day)
        entry = Entry(key, SUPPLIED, worst.loss, worst.var, worst.es, None, from_history[0])
        yield entry, f"{words[0].upper()}{words[1:]}."
