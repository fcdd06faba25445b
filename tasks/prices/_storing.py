"""Bringing the store in line with deliveries, a batch of symbols at a time."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from evtcore import LossSeries

from ...config import PriceSettings, SymbolSettings
from ...config.errors import RefusalError
from .._outcome import Outcome
from ..store import Store, prices as sql, read_losses, write_losses
from ._delivery import Days, Delivery, Issue
from ._history import DERIVED, History, Update, update_history
from ._losses import changed_rows, split_ratios
from ._merge import find
from ._quality import check_history

_BATCH = 250  # symbols held in memory at once
_CHECKED = "checked"
_UNDECLARED = SymbolSettings()


@dataclass
class Changes:
    """The rows to write for a batch of symbols."""

    old_prices: dict[str, tuple[Days, np.ndarray]] = field(default_factory=dict)
    new_prices: dict[str, sql.PriceRows] = field(default_factory=dict)
    old_losses: dict[str, Days] = field(default_factory=dict)
    new_losses: dict[str, LossSeries] = field(default_factory=dict)
    series: dict[str, sql.Series | None] = field(default_factory=dict)
    restatements: list[tuple[str, object, object, float]] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)
    checked: list[str] = field(default_factory=list)
    findings: list[Issue] = field(default_factory=list)
    marks: dict[str, str] = field(default_factory=dict)

    def change_losses(self, symbol: str, old: LossSeries, new: LossSeries) -> bool:
        """Plan to turn the old losses into the new; return whether they differ."""
        was, now = ((s.dates, s.previous_dates, s.losses, split_ratios(s)) for s in (old, new))
        outgoing, incoming = changed_rows(was, now)
        self.old_losses[symbol], self.new_losses[symbol] = old.dates[outgoing], new.take(incoming)
        return bool(outgoing.any() or incoming.any())

    def write(self, store: Store, run_id: int) -> None:
        """Carry out the plan, within the caller's transaction."""
        sql.write_prices(store, run_id, self.old_prices, self.new_prices)
        write_losses(store, run_id, self.old_losses, self.new_losses)
        sql.write_series(store, run_id, self.series)
        sql.add_restatements(store, run_id, self.restatements)
        sql.add_issues(store, run_id, self.issues)
        sql.set_findings(store, run_id, self.checked, self.findings)
        sql.write_marks(store, _CHECKED, self.marks)


def by_symbol(deliveries: Iterable[Delivery]) -> dict[str, list[Delivery]]:
    """Group deliveries, keeping their order."""
    groups: dict[str, list[Delivery]] = {}
    for delivery in deliveries:
        groups.setdefault(delivery.symbol, []).append(delivery)
    return groups


def store_deliveries(
    store: Store,
    settings: PriceSettings,
    run_id: int | None,
    deliveries: Mapping[str, Sequence[Delivery]],
    replace: bool = False,
) -> Outcome:
    """Merge each symbol's deliveries into the store. With no `run_id`, only work out the result.

    A symbol that is refused is left exactly as it was, and named in the result's failures.
    """
    result = Outcome()
    series, marks = sql.load_series(store), sql.load_marks(store, _CHECKED)
    symbols = list(deliveries)
    for start in range(0, len(symbols), _BATCH):
        batch, plan = symbols[start : start + _BATCH], Changes()
        known = [symbol for symbol in batch if symbol in series]
        prices, losses = sql.load_prices(store, known), read_losses(store, known, ["split_ratio"])
        unusable = sql.load_unusable_dates(store, batch)
        for symbol in batch:
            old = History()
            if symbol in series:
                old = History(prices[symbol], losses[symbol], *series[symbol][:3])
            elif symbol in settings.portfolios:
                old = History(basis="portfolio")
            given = deliveries[symbol]
            declared = settings.symbols.get(symbol, _UNDECLARED)
            if given and not any(len(each.dates) + len(each.unusable) for each in given):
                plan.issues += [issue for each in given for issue in each.issues]
                continue
            try:
                base = History() if replace and old.basis not in DERIVED else old
                update = update_history(symbol, base, given, declared)
            except RefusalError as refusal:
                result.failures[symbol] = f"{given[-1].origin}: {refusal}"
                continue
            changed = _plan_update(plan, result.counts, symbol, old, update)
            mark = _settings_mark(settings, symbol)
            if marks.get(symbol) != mark:
                plan.marks[symbol] = mark
            if changed or symbol in plan.marks or any(len(each.unusable) for each in given):
                days = np.unique(np.concatenate([unusable[symbol], *(d.unusable for d in given)]))
                plan.checked.append(symbol)
                plan.findings += check_history(
                    symbol, update.history.losses, days, settings.quality, declared
                )
        if run_id is not None:
            plan.write(store, run_id)
    result.counts = +result.counts
    return result


def _plan_update(
    plan: Changes, counts: Counter[str], symbol: str, old: History, update: Update
) -> bool:
    new = update.history
    outgoing, incoming = changed_rows(old.prices, new.prices)
    days = old.prices.dates[outgoing]
    still_there, at = find(days, new.prices.dates)
    reasons = np.full(len(days), 2, dtype=np.int8)
    reasons[still_there] = update.rescaled[at]
    plan.old_prices[symbol], plan.new_prices[symbol] = (days, reasons), new.prices.take(incoming)
    counts["prices added"] += int(incoming.sum()) - len(at)
    for reason, name in enumerate(("corrected", "rescaled", "removed")):
        counts[f"prices {name}"] += int((reasons == reason).sum())
    if new.basis == "returns":
        counts["returns added"] += int((~find(new.losses.dates, old.losses.dates)[0]).sum())
    if new.basis and (new.basis, new.column) != (old.basis, old.column):
        plan.series[symbol] = sql.Series(new.basis, new.column, new.origin)
    plan.restatements += update.restatements
    plan.issues += update.issues
    return plan.change_losses(symbol, old.losses, new.losses)


def _settings_mark(settings: PriceSettings, symbol: str) -> str:
    declared = settings.symbols.get(symbol, _UNDECLARED)
    text = settings.quality.model_dump_json() + declared.model_dump_json()
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def with_changed_settings(store: Store, settings: PriceSettings) -> list[str]:
    """Return the symbols whose splits or quality settings have changed since they were stored."""
    marks = sql.load_marks(store, _CHECKED)
    return [
        symbol
        for symbol, row in sql.load_series(store).items()
        if row.basis not in DERIVED and marks.get(symbol) != _settings_mark(settings, symbol)
    ]


def apply_changed_settings(store: Store, settings: PriceSettings, run_id: int) -> Outcome:
    """Redo the losses and checks of the symbols whose splits or quality settings have changed."""
    outdated: dict[str, Sequence[Delivery]] = dict.fromkeys(
        with_changed_settings(store, settings), ()
    )
    return store_deliveries(store, settings, run_id, outdated) if outdated else Outcome()
