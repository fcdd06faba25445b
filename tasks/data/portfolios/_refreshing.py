"""Keeping the stored portfolios, shorts and `positions` in line with the settings."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtcore import LossSeries

from ....config import Portfolio, PriceSettings, RefusalError
from ...base.outcome import Outcome
from ...store import Store, prices as sql
from ...store.journal import PORTFOLIO_CHANGED, note_causes, set_dependencies
from ...store.losses import read_losses
from ...store.portfolios import add_replaced_portfolios
from ..prices import DERIVED, Changes, Issue, stored_where_equal
from ._building import Builder, definitions_of, members_of, nested
from ._combining import TOTAL_LOSS

_SKIPPED_DAY_COUNTS = "corrected: a member's close of zero or less now counts"


def _plain(portfolio: Portfolio) -> dict[str, Any]:
    return portfolio.model_dump(mode="json", exclude_none=True)


def _stored_definitions(series: Mapping[str, sql.Series]) -> dict[str, Portfolio]:
    return {
        name: Portfolio.model_validate_json(str(row.origin))
        for name, row in series.items()
        if row.basis in DERIVED
    }


def redefined_portfolios(store: Store, settings: PriceSettings) -> list[str]:
    """Return the stored portfolios and shorts that the settings no longer define that way."""
    before, now = _stored_definitions(sql.load_series(store)), definitions_of(settings)
    return [name for name in before if nested(name, before) != nested(name, now)]


def refresh_portfolios(store: Store, settings: PriceSettings, run_id: int) -> Outcome:
    """Bring portfolios, shorts and `positions` in line with the settings and the stored losses.

    One that cannot be built is left with no losses, rather than with those of an older definition.
    """
    series, definitions = sql.load_series(store), definitions_of(settings)
    before, members = _stored_definitions(series), members_of(settings)
    loaded = series.keys() - before.keys()
    outcome, builder = Outcome(), Builder(store, definitions, loaded)
    kinds = {name: "portfolio" if name in settings.portfolios else "short" for name in definitions}
    for name, kind in kinds.items():
        try:
            if name in loaded:
                raise RefusalError("a symbol with prices has the same name. Rename it.")
            builder.build(name)
        except RefusalError as refusal:
            outcome.failures[name] = f"the {kind} cannot be built: {refusal}"

    changes = Changes(checked=sorted((before.keys() | definitions.keys()) - loaded))
    causes = dict.fromkeys(redefined_portfolios(store, settings), PORTFOLIO_CHANGED)
    ended = [name for name in before if name in causes or name not in builder.built]
    for name, old in read_losses(store, changes.checked).items():
        new, row = LossSeries.empty(), None
        if name in builder.built:
            new = builder.built[name].series
            text = json.dumps(_plain(definitions[name]), sort_keys=True, ensure_ascii=False)
            row = sql.Series(kinds[name], origin=text, unit=new.unit)
            changes.findings += _total_losses(name, new)
            skipped = (day for member in members[name] for day in builder.built[member].skipped)
            if any(
                old.dates[0] < day < old.dates[-1] and day in new.dates and day not in old.dates
                for day in skipped
                if len(old)
            ):
                causes.setdefault(name, _SKIPPED_DAY_COUNTS)
        changes.change_losses(name, old, _on_stored_bits(old, new))
        if row != series.get(name):
            changes.series[name] = row
    held = {name: definitions[name].weights if name in kinds else {} for name in changes.checked}
    set_dependencies(store, held)
    changes.write(store, run_id)
    note_causes(store, causes)
    add_replaced_portfolios(
        store,
        run_id,
        {name: {key: _plain(each) for key, each in nested(name, before).items()} for name in ended},
    )
    _refresh_positions(store, settings, loaded | definitions.keys(), outcome)
    unused = [
        f"[symbols] names {name}, which has no prices of its own; its settings were not used"
        for name, own in settings.symbols.items()
        if name not in loaded and own.proxy is None
    ]
    outcome.note("unused settings", unused)
    return outcome


def _on_stored_bits(old: LossSeries, new: LossSeries) -> LossSeries:
    if not old.unit == new.unit == "log":
        return new
    _, was, now = np.intersect1d(old.dates, new.dates, assume_unique=True, return_indices=True)
    losses = new.losses.copy()
    losses[now] = stored_where_equal(old.losses[was], losses[now])
    return replace(new, losses=losses)


def _total_losses(symbol: str, series: LossSeries) -> Iterator[Issue]:
    for row in np.flatnonzero(series.losses == TOTAL_LOSS) if series.unit == "log" else ():
        detail = (
            f"it lost {-series.columns['profit'][row]:.1%} of its value. The stored log-loss "
            f"stops at that of 99%, which is {TOTAL_LOSS:.3f}"
        )
        yield Issue(symbol, series.dates[row].item(), "total_loss", detail)


def _held(settings: PriceSettings) -> dict[str, tuple[str, float | None, str]]:
    """Return the symbol, value and side of each configured position."""
    return {
        name: (f"{name}:short" if each.side == "short" else name, each.value, each.side)
        for name, each in settings.positions.items()
    }


def _refresh_positions(
    store: Store, settings: PriceSettings, known: Collection[str], outcome: Outcome
) -> None:
    rows = []
    for name, (symbol, value, side) in _held(settings).items():
        if symbol not in known:
            outcome.failures[name] = "the position has no prices. Load them, or correct the name."
        elif value and symbol not in outcome.failures:
            rows.append((symbol, value, side))
    sql.set_positions(store, rows)


def unapplied_positions(store: Store, settings: PriceSettings) -> list[str]:
    """Return the portfolios and positions that are not stored, or stored at other values."""
    held = _held(settings).values()
    configured = definitions_of(settings).keys() | {symbol for symbol, _, _ in held}
    revalued = {row[0] for row in sql.load_positions(store) ^ {row for row in held if row[1]}}
    return sorted(configured - sql.load_series(store).keys() | revalued)
