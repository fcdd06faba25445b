"""The difference between the stored histories of a batch of symbols and their new ones."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from evtcore import LossSeries

from ...base.outcome import Issue
from ...store import Store, prices as sql
from ...store.data_issues import add_issues, resolve_rewritten_days, set_findings
from ...store.journal import UNIT_CHANGED
from ...store.losses import write_losses
from ...store.prices import Outgoing, PriceRows
from ...store.removal import archive_all_forecasts
from ._delivery import Days
from ._history import PriceHistory, Update
from ._losses import changed_rows, split_ratios
from ._merge import find

# Scopes of `_price_marks`.
CHECKED, DIALECT = "checked", "dialect"
DAY_LISTS = ("future", "withdrawn")  # each holds the attribute of a history that has its name


@dataclass
class Changes:
    """The rows to write. Those that are nested are by table or scope first, and then by symbol."""

    outgoing: dict[str, dict[str, Outgoing]] = field(default_factory=lambda: defaultdict(dict))
    incoming: dict[str, dict[str, PriceRows]] = field(default_factory=lambda: defaultdict(dict))
    overruled: dict[str, dict[str, PriceRows]] = field(default_factory=lambda: defaultdict(dict))
    marks: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    old_losses: dict[str, Days] = field(default_factory=dict)
    new_losses: dict[str, LossSeries] = field(default_factory=dict)
    in_new_unit: list[str] = field(default_factory=list)
    corrections: dict[str, sql.Corrections] = field(default_factory=dict)
    series: dict[str, sql.Series | None] = field(default_factory=dict)
    restatements: list[tuple[str, object, object, float]] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)
    checked: list[str] = field(default_factory=list)  # the symbols whose `findings` these are
    findings: list[Issue] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def change_losses(self, symbol: str, old: LossSeries, new: LossSeries) -> bool:
        """Plan to turn the old losses into the new; return whether they differ."""
        was, now = ((s.dates, s.previous_dates, s.losses, split_ratios(s)) for s in (old, new))
        outgoing, incoming = changed_rows(was, now)
        self.old_losses[symbol], self.new_losses[symbol] = old.dates[outgoing], new.take(incoming)
        if len(old) and len(new) and old.unit != new.unit:
            self.in_new_unit.append(symbol)
        return bool(outgoing.any() or incoming.any())

    def change_history(self, symbol: str, old: PriceHistory, update: Update) -> bool:
        """Plan to turn the old history into the updated one; return whether they differ."""
        new = update.history
        self.restatements += update.restatements
        self.issues += update.issues
        if new.series != old.series:
            self.series[symbol] = new.series
        if new.dialect != old.dialect:
            self.marks[DIALECT][symbol] = json.dumps(new.dialect, sort_keys=True)
        for scope in DAY_LISTS:
            if not np.array_equal(days := getattr(new, scope), getattr(old, scope)):
                self.marks[scope][symbol] = " ".join(map(str, days))
        differences = [
            symbol in self.series or any(symbol in self.marks[scope] for scope in DAY_LISTS),
            self._change_prices(symbol, "prices", old.prices, new.prices, update),
            self._change_prices(symbol, "unusable_prices", old.unusable, new.unusable, update),
            self._change_corrections(symbol, old, new),
            self.change_losses(symbol, old.losses, new.losses),
        ]
        if old.quoting.stored_as_losses or new.quoting.stored_as_losses:
            self._change_given_losses(symbol, old, new)
        return any(differences)

    def _change_prices(
        self, symbol: str, table: str, old: PriceRows, new: PriceRows, update: Update
    ) -> bool:
        if not len(old.dates) + len(new.dates):
            return False
        noun = "levels" if update.history.basis == "levels" else "prices"
        if not len(old.dates):
            self.incoming[table][symbol] = new
            self.counts[f"{noun} added"] += len(new.dates) if table == "prices" else 0
            return True
        outgoing, incoming = changed_rows(*((*rows[:3], *rows.full_bars.T) for rows in (old, new)))
        gone = old.take(outgoing)
        stays, at = find(gone.dates, new.dates)
        was, now = gone.take(stays), new.take(at)
        same_close = was.closes == now.closes
        nothing_lost = (np.isnan(was.full_bars) | (was.full_bars == now.full_bars)).all(axis=1)
        reasons = np.full(len(gone.dates), "removed", dtype=object)
        reasons[find(gone.dates, update.history.prices.dates)[0] | stays] = "corrected"
        reasons[stays & find(gone.dates, update.rescaled)[0]] = "rescaled"
        reasons[np.flatnonzero(stays)[same_close & nothing_lost]] = None
        self.outgoing[table][symbol] = Outgoing(gone.dates, reasons)
        self.incoming[table][symbol] = new.take(incoming)
        if table == "prices":
            self.counts[f"{noun} added"] += int(incoming.sum()) - len(at)
            counted = np.delete(reasons, np.flatnonzero(stays)[same_close])
            self.counts.update(f"{noun} {reason}" for reason in counted)
            gained = (np.isnan(was.full_bars) & ~np.isnan(now.full_bars)).any(axis=1)
            self.counts["bars added"] += int(gained.sum())
            self.counts["bars corrected"] += int((same_close & ~nothing_lost).sum())
        return bool(outgoing.any() or incoming.any())

    def _change_given_losses(self, symbol: str, old: PriceHistory, new: PriceHistory) -> None:
        """Keep a record of returns and profits, which have no price from which to rebuild them."""
        was, now = (
            history.rows if history.quoting.stored_as_losses else PriceRows.empty()
            for history in (old, new)
        )
        outgoing, incoming = changed_rows(was[:2], now[:2])
        stays = find(was.dates[outgoing], now.dates)[0]
        reasons = np.where(stays, "corrected", "removed").astype(object)
        self.outgoing["losses"][symbol] = Outgoing(was.dates[outgoing], reasons)
        noun = "profits" if "pnl" in (old.basis, new.basis) else "returns"
        self.counts[f"{noun} added"] += int(incoming.sum() - stays.sum())
        self.counts.update(f"{noun} {reason}" for reason in reasons)

    def _change_corrections(self, symbol: str, old: PriceHistory, new: PriceHistory) -> bool:
        if not len(old.corrections.stated) + len(new.corrections.stated):
            return False
        was, now = (
            (*each.delivered[:3], *each.delivered.full_bars.T, each.stated, each.values)
            for each in (old.corrections, new.corrections)
        )
        if not any(mask.any() for mask in changed_rows(was, now)):
            return False
        self.corrections[symbol] = new.corrections
        # A value that is overruled on arrival would otherwise never reach the record.
        delivered = new.corrections.delivered
        arrived = changed_rows(old.delivered[:2], delivered[:2])[1] & ~np.isnan(delivered.closes)
        table = "losses" if new.quoting.stored_as_losses else "prices"
        overruled = arrived & (delivered.closes != new.corrections.values)
        self.overruled[table][symbol] = delivered.take(overruled)
        return True

    def write(self, store: Store, run_id: int) -> None:
        """Carry out the plan, within the caller's transaction."""
        for table, incoming in self.incoming.items():
            sql.write_prices(store, run_id, table, self.outgoing[table], incoming)
        for table, rows in self.overruled.items():
            sql.record_overruled(store, run_id, table, rows)
        sql.record_replaced(store, run_id, "losses", self.outgoing["losses"])
        write_losses(store, run_id, self.old_losses, self.new_losses)
        sql.write_corrections(store, self.corrections)
        # Until the next run, old forecasts would be shown and scored as if in the new unit.
        archive_all_forecasts(store, run_id, self.in_new_unit, UNIT_CHANGED)
        sql.write_series(store, run_id, self.series)
        sql.add_restatements(store, run_id, self.restatements)
        if self.old_losses:
            resolve_rewritten_days(store, run_id)
        add_issues(store, run_id, self.issues)
        set_findings(store, run_id, self.checked, self.findings)
        for scope, marks in self.marks.items():
            sql.write_marks(store, scope, marks)
