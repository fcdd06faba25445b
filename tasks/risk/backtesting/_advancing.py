"""An ordinary night's backtests: adding the new days to each symbol's history of hits."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from ....config import Settings
from ...base.outcome import Outcome
from ...store import Store
from ...store.backtests import read_after, read_states, unjournalled_inputs
from ...store.journal import ALL_HISTORY, due
from ...store.missing_days import read_lost_days
from ...store.rolling import EVERY_DAY
from ._history import HitHistory
from ._keeping import STEP, Ledger, basis_of, checksum

# Unpacked, this many ten-year histories take some 100 MB.
_BATCH_SYMBOLS = 500


class _Advanced(NamedTuple):
    """The arguments of `Ledger.enter` for a symbol whose costly results still hold."""

    symbol: str
    history: HitHistory
    covered: int
    outline: str
    after: int


def advance_counts(
    store: Store, settings: Settings, run_id: int, symbols: Sequence[str]
) -> tuple[list[str], Callable[[], Outcome]]:
    """Bring the tests of counts up to date wherever the costly results still hold.

    Return the symbols that need all their tests instead, whose rows are left as they were, and a
    function that finishes the others. The caller can thus set the workers going first.
    """
    changed = _changed(store, settings, symbols)
    hopeful, done = [name for name, since in changed.items() if since != ALL_HISTORY], set[str]()
    unsaved: list[_Advanced] = []

    def save() -> Outcome:
        if unsaved:
            ledger = Ledger(store, settings, [each.symbol for each in unsaved])
            while unsaved:
                ledger.enter(*unsaved.pop(0))
            ledger.save_counts(run_id)
        return Outcome(counts=Counter(symbols_backtested=len(done)))

    for first in range(0, len(hopeful), _BATCH_SYMBOLS):
        save()
        batch = {name: changed[name] for name in hopeful[first : first + _BATCH_SYMBOLS]}
        unsaved += _advance(store, settings, batch)
        done.update(each.symbol for each in unsaved)
    return [symbol for symbol in symbols if symbol in changed and symbol not in done], save


def symbols_behind(store: Store, settings: Settings, symbols: Sequence[str]) -> list[str]:
    """Return the symbols with any result that does not cover their newest loss as it now stands."""
    changed = _changed(store, settings, symbols)
    states = read_states(store, [symbol for symbol in symbols if symbol not in changed])
    current = {
        symbol
        for symbol, state in states.items()
        if state.history and state.covered == HitHistory.unpacked(state.history).dates[-1]
    }
    return [symbol for symbol in symbols if symbol not in current]


def _changed(store: Store, settings: Settings, symbols: Sequence[str]) -> dict[str, date]:
    """Return the date from which each symbol differs from what its counts were made of."""
    changed = due(store, STEP, basis_of(settings), ("prices", "forecasts"), symbols)
    # A calendar can show days to be lost without any change to the prices.
    inputs, window = unjournalled_inputs(store), settings.backtest.rolling_window
    others = [symbol for symbol in symbols if symbol in inputs and symbol not in changed]
    for symbol, lost in read_lost_days(store, others).items():
        if inputs[symbol] != (checksum(lost), window):
            changed[symbol] = date.max
    return changed


def _advance(store: Store, settings: Settings, changed: Mapping[str, date]) -> Iterator[_Advanced]:
    states, ledger = read_states(store, list(changed)), Ledger(store, settings, list(changed))
    # By the last day that is unchanged, so that one symbol's correction does not widen every read.
    groups: dict[int, dict[str, tuple[HitHistory, int, int]]] = defaultdict(dict)
    for symbol, state in sorted(states.items()):
        since = int(np.datetime64(changed[symbol], "D").astype(np.int64))
        if state.history and state.covered is not None and since > state.covered:
            history = HitHistory.unpacked(state.history)
            kept = int(history.dates.searchsorted(since))
            groups[int(history.dates[kept - 1])][symbol] = history, kept, state.covered
    for day, group in groups.items():
        for symbol, *news in read_after(store, list(group), day):
            history, kept, covered = group.pop(symbol)
            history = history.continued(kept, *news)
            outline = ledger.outline(symbol, history, covered)
            if outline == states[symbol].outline:
                same_window = states[symbol].rolling_window == settings.backtest.rolling_window
                after = day if same_window else EVERY_DAY
                yield _Advanced(symbol, history, covered, outline, after)
