"""Storing a symbol's results together with the state from which the next night goes on."""

import json
import zlib
from collections.abc import Sequence
from importlib.metadata import version

import numpy as np

from evtcore.backtests import BACKTESTS, COUNT_TESTS

from ....config import Settings
from ...data.symbols import headline_for
from ...store import Store
from ...store.backtests import BacktestState, fitted_definitions, replace_backtests, write_states
from ...store.journal import mark_done
from ...store.missing_days import read_lost_days
from ...store.models import definition_names
from ...store.rolling import EVERY_DAY, RollingHits, replace_rolling_hits
from ._counting import Tally, count_results, rolling_hits, tally
from ._history import REVISION, HitHistory
from ._renewal import Renewed
from ._scope import Scope

STEP = "backtests"  # the view rolling_backtests knows this name too


def basis_of(settings: Settings) -> str:
    """Return text that changes with every setting and revision of code behind the results."""
    scope = Scope.routine(settings)
    chosen = [scope.compared, scope.benchmark, scope.leaders, scope.levels]
    tests = [(test.name, test.revision) for test in BACKTESTS]
    return str(zlib.crc32(json.dumps([chosen, tests, version("tailwatch"), REVISION]).encode()))


def checksum(days: np.ndarray) -> int:
    """Return a number that changes with some dates."""
    return zlib.crc32(days.astype("<i8").tobytes())


class Ledger:
    """Gathers what some symbols' histories give, and commits it in one transaction."""

    def __init__(self, store: Store, settings: Settings, symbols: Sequence[str]) -> None:
        self._store, self._settings, self._basis = store, settings, basis_of(settings)
        self._leaders = Scope.routine(settings).leaders
        self._names, self._fitted = definition_names(store), fitted_definitions(store)
        self._lost = read_lost_days(store, symbols)
        self._states: dict[str, BacktestState | None] = {}
        self._tallies: dict[str, Tally] = {}
        self._rolling: dict[str, RollingHits] = {}

    def outline(self, symbol: str, history: HitHistory, covered: int) -> str:
        """Return text that changes when costly results up to `covered` are to be renewed.

        It leaves out changes to the losses and forecasts of those days, which the journal shows.
        """
        checkpoint = history.dates[history.checkpoint(self._names, self._leaders)]
        simulated, lost = headline_for(self._settings, len(history.dates)), self._lost[symbol]
        left_out = checksum(lost[lost.astype(np.int64) < covered])
        return f"{checkpoint} {self._fitted.get(symbol, '')} {left_out} {simulated}"

    def enter(
        self, symbol: str, history: HitHistory, covered: int, outline: str, after: int
    ) -> None:
        """Take a history of at least one day, whose windows have changed `after` a day number."""
        window, lost = self._settings.backtest.rolling_window, self._lost[symbol]
        models = np.array([self._names[id_] for id_ in history.definition_ids.tolist()], object)
        self._tallies[symbol] = tally(history, models, lost)
        self._rolling[symbol] = rolling_hits(history, models, window, after)
        self._states[symbol] = BacktestState(
            self._basis, history.packed(), covered, outline, checksum(lost), window
        )

    def save_counts(self, run_id: int) -> None:
        """Commit the tests of counts of the symbols entered, and leave their other results."""
        if symbols := list(self._states):
            with self._store.transaction():
                replace_backtests(self._store, symbols, self._counted(), run_id, list(COUNT_TESTS))
                self._save_states()

    def save_renewed(self, renewed: Sequence[Renewed], run_id: int, with_counts: bool) -> None:
        """Commit results in place of all earlier ones, adding the tests of counts if asked."""
        for symbol, _, error, history, covered in renewed:
            if error or not len(history.dates):
                # Neither has rolling hits, and a symbol without losses is forgotten.
                self._states[symbol] = BacktestState("") if error else None
            else:
                outline = self.outline(symbol, history, covered)
                self.enter(symbol, history, covered, outline, EVERY_DAY)
        parts = [each.columns for each in renewed] + (self._counted() if with_counts else [])
        with self._store.transaction():
            replace_backtests(self._store, list(self._states), parts, run_id)
            self._save_states()

    def _counted(self) -> list[dict[str, np.ndarray]]:
        return [count_results(self._tallies)] if self._tallies else []

    def _save_states(self) -> None:
        replace_rolling_hits(self._store, {name: self._rolling.get(name) for name in self._states})
        write_states(self._store, self._states)
        # A symbol whose scoring failed has no window in its state, and is due for that reason.
        mark_done(self._store, STEP, self._basis, self._states)
