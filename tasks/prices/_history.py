"""What one symbol's stored history becomes, given its deliveries. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from evtcore import LossSeries

from ...config import SymbolSettings
from ...config.errors import RefusalError
from ..store.prices import PriceRows
from ._delivery import Days, Delivery, Issue, no_days
from ._losses import price_losses, return_losses
from ._merge import Merged, find, merge_prices

DERIVED = ("portfolio", "short")


@dataclass(frozen=True)
class History:
    """A symbol's rows, and what they were made from. `basis` is None for an unknown symbol."""

    prices: PriceRows = field(default_factory=PriceRows.empty)
    losses: LossSeries = field(default_factory=LossSeries.empty)
    basis: str | None = None
    column: str | None = None
    origin: str | None = None


@dataclass
class Update:
    """The new history, with an account of how it came about."""

    history: History
    rescaled: NDArray[np.bool_]  # per price
    restatements: list[tuple[str, object, object, float]] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)


def update_history(
    symbol: str, old: History, deliveries: Sequence[Delivery], declared: SymbolSettings
) -> Update:
    """Apply deliveries in order, and the declared splits. Raises RefusalError if they clash.

    The deliveries are joined to each other first. Loading the same files again then changes
    nothing, even where a later file corrects an earlier one.
    """
    if old.basis in DERIVED:
        raise RefusalError(
            f"{symbol} is the name of a {old.basis} in tailwatch.toml. Give another --symbol."
        )
    if not deliveries:
        return _apply(symbol, old, old, no_days(), False, declared, PriceRows.empty())
    joined, unusable, issues = History(), no_days(), []
    for delivery in _concatenated(deliveries):
        step = _fold(joined, delivery)
        joined = step.history
        issues += delivery.issues + step.issues
        if len(unusable) or len(delivery.unusable):
            unusable = np.union1d(np.setdiff1d(unusable, delivery.dates), delivery.unusable)
    allowed = any(delivery.allow_basis_change for delivery in deliveries)
    update = _apply(symbol, old, joined, unusable, allowed, declared, joined.prices)
    update.issues = issues + update.issues
    return update


def _concatenated(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """Join neighbours that follow on in time, so that a folder of one-day files stays cheap."""
    runs: list[list[Delivery]] = []
    for delivery in deliveries:
        last = runs[-1][-1] if runs else None
        if (
            last
            and last.basis == delivery.basis
            and len(last.dates) * len(delivery.dates)
            and not len(last.unusable) + len(delivery.unusable)
            and last.dates[-1] < delivery.dates[0]
            # Later ones may overlap what came before, each on a scale of its own.
            and len(runs) == 1
        ):
            runs[-1].append(delivery)
        else:
            runs.append([delivery])
    return [
        replace(
            run[-1],
            dates=np.concatenate([each.dates for each in run]),
            values=np.concatenate([each.values for each in run]),
            issues=[issue for each in run for issue in each.issues],
        )
        for run in runs
    ]


def _fold(joined: History, new: Delivery) -> Update:
    given = History(basis=new.basis, column=new.column, origin=new.origin)
    if new.basis == "returns":
        _refuse_mixed_kinds(new.symbol, joined, given)
        losses, issues = return_losses(new.symbol, joined.losses, new.dates, new.values, new.origin)
        return Update(replace(given, losses=losses), np.empty(0, bool), issues=issues)
    prices = PriceRows(new.dates, new.values, new.values)
    if joined.basis is None:
        return Update(replace(given, prices=prices), np.empty(0, bool))
    _refuse_mixed_kinds(new.symbol, joined, given)
    merged = merge_prices(new.symbol, joined.prices, prices, new.unusable, new.origin, False)
    issues = _basis_change(new.symbol, joined, given, prices, merged, new.allow_basis_change)
    labelled = joined if new.basis == "unstated" else given
    return Update(
        replace(labelled, prices=merged.prices), merged.groups > 0, [], merged.issues + issues
    )


def _apply(
    symbol: str,
    old: History,
    new: History,
    unusable: Days,
    allow_basis_change: bool,
    declared: SymbolSettings,
    prices: PriceRows,
) -> Update:
    _refuse_mixed_kinds(symbol, old, new)
    origin = new.origin or "tailwatch.toml"
    same = (new.basis, new.column) == (old.basis, old.column)
    labelled = old if same or (old.basis and new.basis == "unstated") else new
    if new.basis == "returns":
        given = new.losses
        losses, issues = return_losses(symbol, old.losses, given.dates, given.losses, origin)
        return Update(replace(labelled, losses=losses), np.empty(0, bool), issues=issues)
    merged = merge_prices(symbol, old.prices, prices, unusable, origin)
    issues = _basis_change(symbol, old, new, prices, merged, allow_basis_change)
    losses, steps = price_losses(symbol, merged, old.losses, declared.splits, origin)
    return Update(
        replace(labelled, prices=merged.prices, losses=losses),
        merged.groups > 0,
        merged.restatements,
        merged.issues + issues + steps,
    )


def _refuse_mixed_kinds(symbol: str, old: History, new: History) -> None:
    if old.basis and (old.basis == "returns") != (new.basis == "returns"):
        held, given = ("returns", "prices") if old.basis == "returns" else ("prices", "returns")
        raise RefusalError(
            f"{symbol} is held as {held}, and these are {given}. "
            "Load them under another --symbol, or discard the old ones with --replace."
        )


def _basis_change(
    symbol: str, old: History, new: History, prices: PriceRows, merged: Merged, allowed: bool
) -> list[Issue]:
    """Refuse to put unadjusted and adjusted closes end to end with no day to align them on."""
    if {old.basis, new.basis} != {"adjusted", "close"} or not len(prices.dates):
        return []
    change = f"came from {old.column!r} and now comes from {new.column!r}"
    replaces_all = find(old.prices.dates, prices.dates)[0].all()
    if not (merged.agreeing_days or replaces_all or allowed):
        raise RefusalError(
            f"{symbol} {change}, and no shared day shows that the two are on one scale. Load a "
            "file that overlaps the stored prices, or give --allow-basis-change."
        )
    detail = f"the close {change}; one of them may leave out dividends and splits"
    return [Issue(symbol, prices.dates[0].item(), "basis_changed", detail, new.origin)]
