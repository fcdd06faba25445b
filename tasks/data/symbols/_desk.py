"""A desk as a symbol: its P&L is a series in money, and its headline is the supplied model."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from evtcore import LossSeries
from evtcore.models import Definition

from ....config import Settings
from ...store import Store
from ...store.desks import desk_sources
from ._symbol import Symbol
from ._windows import Windows


class DeskSymbol(Symbol):
    """A desk. The configured models challenge its VaR, unless its settings turn them off."""

    kind = "desk"

    @classmethod
    def read_windows(
        cls,
        store: Store,
        settings: Settings,
        names: Sequence[str],
        models: Sequence[Definition],
        since: date,
    ) -> dict[str, Windows]:
        """Return the windows of the desks that have challengers, and no days for the others."""
        tables, sources = settings.desks, desk_sources(store)
        on = [
            name for name in names if sources[name] in tables and tables[sources[name]].challengers
        ]
        columns = {name: np.empty(0) for model in models for name in model.columns}
        none = {name: Windows(replace(LossSeries.empty(), columns=columns)) for name in names}
        return none | super().read_windows(store, settings, on, models, since)
