"""Keeping each symbol's data files in step with the database, by reading only what changed.

A symbol has two files. One holds the settled pieces of its charts, and stays for weeks. The other
holds the recent piece, the verdicts and the findings, and names the first.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from evtcore import Ensemble

from ....config import Settings
from ...monitoring.health import SymbolHealth
from ...risk.headline import stand_in_of
from ...risk.steps import batches
from ...store import Store
from ...store.queries import history as queries
from ...store.queries.history import History
from ._data_files import DataFiles, as_json, key_of, script_safe
from ._memory import Entry, Memory
from ._morning import day_number, morning_figures
from ._settling import Settled, continues, settle, shown_from, spliced, stand_in_until
from ._track_record import chart_piece, track_record

_RANKING_TESTS = (
    "kupiec",
    "traffic_light",
    "quantile_loss",
    "fissler_ziegel",
    "diebold_mariano",
    "model_confidence_set",
)


class _Source(NamedTuple):
    """The models whose rows a symbol's charts show."""

    leader: str
    stand_in: str | None
    tail_models: tuple[str, ...]


def _by_source(
    settings: Settings, symbols: Sequence[SymbolHealth], books: Collection[str]
) -> dict[_Source, dict[str, int]]:
    """Group the symbols, each with its number of prices.

    Until the headline has a rolling window of its own, a history begins with its stand-in's, so
    that a hand-over hides neither a breach nor a zone. A book can go back to its stand-in at any
    time, by buying a young symbol.
    """
    stand_in, models = stand_in_of(settings), settings.active_models
    enough = models[settings.headline].losses_needed + settings.backtest.rolling_window
    groups: dict[tuple[str, str | None], dict[str, int]] = {}
    for each in symbols:
        has_gaps = each.prices <= enough or each.symbol in books
        key = each.model, stand_in if has_gaps and each.model == settings.headline else None
        groups.setdefault(key, {})[each.symbol] = each.prices
    sources = {}
    for (leader, earlier), counts in groups.items():
        model = models[leader]
        members = model.members if isinstance(model, Ensemble) else [model]
        sources[_Source(leader, earlier, tuple(each.name for each in members))] = counts
    return sources


class Details:
    """The `entries` of a report, and the recent `histories` of those that had to be renewed."""

    def __init__(
        self,
        store: Store,
        settings: Settings,
        files: DataFiles,
        issues: Mapping[str | None, list[Any]],
    ) -> None:
        self._store, self._settings, self._files, self._issues = store, settings, files, issues
        self._models, self._window = list(settings.active_models), settings.backtest.rolling_window
        self._signatures = queries.verdict_signatures(store)
        self.entries: dict[str, Entry] = {}
        self.histories: dict[str, History] = {}

    def update(
        self, symbols: Sequence[SymbolHealth], books: Collection[str], memory: Memory
    ) -> None:
        """Give every symbol an entry, keeping what still holds of the remembered one."""
        changes = queries.changes_since(self._store, memory.mark) if memory.mark else None
        for source, counts in _by_source(self._settings, symbols, books).items():
            if changes is not None:
                self._extend(source, self._keep(source, counts, memory, changes), memory)
            left = {symbol: count for symbol, count in counts.items() if symbol not in self.entries}
            for batch in batches(left):
                for symbol, history, verdicts in self._read(source, batch, date.min):
                    self._renew(source, symbol, Settled(), history, verdicts)

    def _labels(self, source: _Source, symbol: str) -> tuple[str, str]:
        remainder = self._models, self._signatures.get(symbol), self._issues.get(symbol)
        return repr((*source, self._window)), key_of(repr(remainder))

    def _keep(
        self, source: _Source, symbols: Collection[str], memory: Memory, changes: Mapping[str, date]
    ) -> dict[str, date]:
        """Keep the entries that hold whole. Return those that hold before a date, with the date."""
        partly = {}
        for symbol in symbols:
            entry, labels = memory.entries.get(symbol), self._labels(source, symbol)
            if not entry or entry.source != labels[0]:
                continue
            settled, since = entry.settled, changes.get(symbol, date.max)
            if since == date.min or (settled.cut is not None and day_number(since) <= settled.cut):
                continue
            if settled.key and not self._files.is_intact(settled.key):
                continue
            if since == date.max and entry[:2] == labels and self._files.is_intact(entry.key):
                self.entries[symbol] = entry
            else:
                partly[symbol] = since
        return partly

    def _extend(self, source: _Source, since: Mapping[str, date], memory: Memory) -> None:
        for batch in batches(dict.fromkeys(since, 0)):
            first = min(since[symbol] for symbol in batch)
            for symbol, new, verdicts in self._read(source, batch, first):
                history = spliced(memory.histories[symbol], new, day_number(since[symbol]))
                self._renew(source, symbol, memory.entries[symbol].settled, history, verdicts)

    def _read(
        self, source: _Source, symbols: Sequence[str], since: date
    ) -> Iterator[tuple[str, History, str]]:
        store, (leader, stand_in, tail_models) = self._store, source
        verdicts = queries.verdicts_as_json(store, symbols, leader, self._models, _RANKING_TESTS)
        histories = queries.read_histories(store, symbols, since, (leader, stand_in), tail_models)
        for symbol, history in zip(symbols, histories, strict=True):
            yield symbol, history, script_safe(verdicts.get(symbol, "[]"))

    def _renew(
        self, source: _Source, symbol: str, settled: Settled, history: History, verdicts: str
    ) -> None:
        """Write a symbol's files, unless what is settled turns out to be of no use."""
        shape = len(source.tail_models), self._window
        record = track_record(history, *shape, settled.hits)
        if not continues(settled, history, record):
            return
        if moved := settle(symbol, settled, history, record, self._window):
            later, rest, piece = moved
            rest_record = track_record(rest, *shape, later.hits)
            if continues(later, rest, rest_record):
                if piece:
                    earlier = self._files.read(settled.key) if settled.key else "[]"
                    if earlier is None:
                        return
                    pieces = ",".join(filter(None, [earlier[1:-1], as_json(piece)]))
                    later = later._replace(key=self._files.write(f"[{pieces}]"))
                settled, history, record = later, rest, rest_record
        detail = {
            "settled": settled.key,
            "recent": chart_piece(record, slice(shown_from(settled, record), None)),
            "checkable": record.checkable,
            "tailModels": source.tail_models,
            "standInUntil": stand_in_until(settled, record.stand_in_days),
            "issues": self._issues.get(symbol, []),
        }
        key = self._files.write(f'{as_json(detail)[:-1]},"backtests":{verdicts}}}')
        morning = morning_figures(record)
        self.entries[symbol] = Entry(*self._labels(source, symbol), key, morning, settled)
        self.histories[symbol] = history
