"""What one symbol's stored history becomes, given its deliveries and settings. No I/O."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from evtcore import LossSeries

from ....config import SymbolSettings
from ....config.errors import NeedsOptionError
from ...base.outcome import Issue
from ...store.prices import Corrections, PriceRows, Series
from ._corrections import as_delivered, correct
from ._delivery import (
    CONFIG,
    UNITS,
    Days,
    Delivery,
    Quoting,
    last_possible_day,
    no_days,
    usable_bars,
)
from ._losses import price_losses, unscaled_losses
from ._merge import Merged, find
from ._overlay import overlay, superseding

DERIVED = ("portfolio", "short")
_KINDS = {"returns": "returns", "levels": "levels", "pnl": "daily profits"}


@dataclass(frozen=True)
class PriceHistory:
    """All that is held of a symbol. `series` is None for an unknown one.

    `rows` are its values after corrections: closes of any sign, levels, or the losses of a series
    of returns or profits. `future` holds the dates of the rows that were kept out as not yet come,
    and `withdrawn` those of the stored rows that a later delivery of their period lacked.
    """

    series: Series | None = None
    rows: PriceRows = field(default_factory=PriceRows.empty)
    losses: LossSeries = field(default_factory=LossSeries.empty)
    corrections: Corrections = field(default_factory=Corrections.empty)
    dialect: Mapping[str, str] = field(default_factory=dict)
    future: Days = field(default_factory=no_days)
    withdrawn: Days = field(default_factory=no_days)

    @property
    def basis(self) -> str:
        """The basis of its series; empty for an unknown symbol."""
        return self.series.basis if self.series else ""

    @property
    def quoting(self) -> Quoting:
        """How its files state its values."""
        simple = self.basis == "returns" and self.dialect.get("values") == "simple_returns"
        return Quoting(self.basis, simple)

    @property
    def prices(self) -> PriceRows:
        """Its rows of `prices`."""
        if self.quoting.stored_as_losses:
            return PriceRows.empty()
        return self.rows if self.basis == "levels" else self.rows.take(self.rows.closes > 0)

    @property
    def unusable(self) -> PriceRows:
        """Its rows of `unusable_prices`."""
        dates, closes, *_ = self.rows.take((self.rows.closes <= 0) & (self.basis not in UNITS))
        return PriceRows(dates, closes, closes)

    @property
    def delivered(self) -> PriceRows:
        """Its rows with no corrections, and with none that an earlier release dated too late."""
        rows = as_delivered(self.rows, self.corrections)
        return rows.take(slice(_count_come(rows.dates)))


@dataclass
class Update:
    """The new history, with an account of how it came about."""

    history: PriceHistory
    rescaled: Days = field(default_factory=no_days)
    restatements: list[tuple[str, object, object, float]] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)


def update_history(
    symbol: str,
    stored: PriceHistory,
    deliveries: Sequence[Delivery],
    declared: SymbolSettings,
    discard: bool = False,
) -> Update:
    """Apply deliveries in order, then corrections and splits. Raises RefusalError if they clash.

    The deliveries are joined to each other first. Loading the same files again then changes
    nothing, even where a later file corrects an earlier one. With `discard`, nothing of the stored
    history is used but the scale of its corrections.
    """
    if stored.basis in DERIVED:
        raise NeedsOptionError(
            f"{symbol} is the name of a {stored.basis} in tailwatch.toml. Give another --symbol."
        )
    old = PriceHistory() if discard else stored
    given, issues = _joined(symbol, deliveries) if deliveries else (PriceHistory(old.series), [])
    if not (old.series or len(given.rows.dates)):
        raise NeedsOptionError(
            f"every date of {symbol} is in the future, the first {given.future[0]}. Correct them, "
            "or give --date-order or --date-format."
        )
    allowed = any(delivery.allow_basis_change for delivery in deliveries)
    new, merged = _laid_over(symbol, old, given, allowed)

    before, standing = stored.delivered, stored.corrections
    if _kind(stored) != _kind(new):
        before, standing = PriceRows.empty(), Corrections.empty()
    elif discard and declared.corrections and new.basis not in UNITS:
        merged = superseding(before, merged.prices)
    corrections = _come(declared.corrections)
    standing = correct(symbol, new.quoting, merged, before, standing, corrections)
    new = replace(new, rows=merged.prices, corrections=standing, future=_future(old, given))
    new = replace(new, withdrawn=_withdrawn(old, given.rows.dates))

    rescaled = merged.prices.dates[merged.groups > 0]
    if new.basis in UNITS:
        losses, steps = unscaled_losses(new.rows, new.basis), list[Issue]()
    else:
        merged.keep(merged.prices.closes > 0)
        origin = deliveries[-1].origin if deliveries else CONFIG
        losses, steps = price_losses(symbol, merged, old.losses, declared.splits, origin)
    issues += merged.issues + steps
    return Update(replace(new, losses=losses), rescaled, merged.restatements, issues)


def _count_come(dates: Days) -> int:
    return int(np.searchsorted(dates, np.datetime64(last_possible_day()), side="right"))


def _come(corrections: Mapping[datetime.date, float | str]) -> dict[datetime.date, float | str]:
    return {day: value for day, value in corrections.items() if day <= last_possible_day()}


def _future(old: PriceHistory, given: PriceHistory) -> Days:
    """Return the future dates that are outstanding. A delivery that is up to date clears them."""
    count = _count_come(old.rows.dates)
    newest = given.rows.dates[-1:]
    if len(newest) and (not count or newest[0] >= old.rows.dates[count - 1]):
        return given.future
    return np.unique(np.concatenate([old.future, old.rows.dates[count:], given.future]))


def _withdrawn(old: PriceHistory, given: Days) -> Days:
    """Return the stored days that a delivery skips, if it repeats nearly all those around them."""
    stored = old.delivered.dates
    within = stored[(stored > given[0]) & (stored < given[-1])] if len(given) else no_days()
    skipped = within[~find(within, given)[0]]
    is_whole = 5 * len(skipped) <= len(within)  # and not a few scattered corrections
    earlier = old.withdrawn[~find(old.withdrawn, given)[0]]
    return np.union1d(earlier, skipped) if is_whole else earlier


def _given(delivery: Delivery, issues: list[Issue]) -> PriceHistory:
    """Return a delivery as a history of its own, and add what was wrong with it to `issues`."""
    bars, unusable = usable_bars(delivery, issues), delivery.unusable_values
    rows = PriceRows(delivery.dates, delivery.values, delivery.values, bars)
    if len(unusable):
        rows = PriceRows.end_to_end([rows, PriceRows(delivery.unusable, unusable, unusable)])
        rows = rows.take(np.argsort(rows.dates))
    # A close of zero or less is a finding about the history, for as long as it is part of it.
    issues += [issue for issue in delivery.issues if issue.code != "non_positive_price"]
    unit, count = UNITS.get(delivery.basis, "log"), _count_come(rows.dates)
    series = Series(delivery.basis, delivery.column, delivery.origin, unit)
    return PriceHistory(
        series, rows.take(slice(count)), dialect=delivery.dialect, future=rows.dates[count:]
    )


def _joined(symbol: str, deliveries: Sequence[Delivery]) -> tuple[PriceHistory, list[Issue]]:
    issues: list[Issue] = []
    parts = [_given(delivery, issues) for delivery in deliveries]
    # Files that follow on in time need no merging, which keeps a folder of one-day files cheap.
    count = 1
    while count < len(parts) and _follows_on(parts[count - 1], parts[count]):
        count += 1
    joined = replace(
        parts[count - 1],
        rows=PriceRows.end_to_end([part.rows for part in parts[:count]]),
        dialect={key: value for part in parts[:count] for key, value in part.dialect.items()},
    )
    for part, delivery in zip(parts[count:], deliveries[count:], strict=True):
        joined, merged = _laid_over(symbol, joined, part, delivery.allow_basis_change, False)
        issues += merged.issues
    if joined.series:
        joined = replace(joined, series=joined.series._replace(origin=deliveries[-1].origin))
    return replace(joined, future=np.unique(np.concatenate([p.future for p in parts]))), issues


def _follows_on(first: PriceHistory, second: PriceHistory) -> bool:
    ends = np.concatenate([first.rows.dates[-1:], second.rows.dates[:1]])
    return first.basis == second.basis and len(ends) == 2 and bool(ends[0] < ends[1])


def _kind(history: PriceHistory) -> str:
    return _KINDS.get(history.basis, "prices")


def _laid_over(
    symbol: str,
    old: PriceHistory,
    new: PriceHistory,
    allow_basis_change: bool,
    may_supersede: bool = True,
) -> tuple[PriceHistory, Merged]:
    """Return the history as delivered, once `new` is laid over `old`."""
    was, now = old.series, new.series
    assert now is not None
    if was and _kind(old) != _kind(new):
        same = {"levels": " Give --values levels if they are levels too."}.get(was.basis, "")
        raise NeedsOptionError(
            f"{symbol} is held as {_kind(old)}, and these are {_kind(new)}.{same} "
            "Load them under another --symbol, or discard the old ones with --replace."
        )
    merged = overlay(symbol, now.basis, old.delivered, new.rows, now.origin or "", may_supersede)
    if was and {was.basis, now.basis} == {"adjusted", "close"} and len(new.prices.dates):
        change = f"came from {was.price_column!r} and now comes from {now.price_column!r}"
        replaces_all = find(old.prices.dates, new.prices.dates)[0].all()
        if not (merged.agreeing_days or replaces_all or allow_basis_change):
            raise NeedsOptionError(
                f"{symbol} {change}, and no shared day shows that the two are on one scale. Load a "
                "file that overlaps the stored prices, or give --allow-basis-change."
            )
        detail = f"the close {change}; one of them may leave out dividends and splits"
        day = new.prices.dates[0].item()
        merged.issues.append(Issue("basis_changed", detail, symbol, day, origin=now.origin))
    relabelled = not was or (now.basis != "unstated" and now[:2] != was[:2])
    dialect = {**old.dialect, **new.dialect}
    return PriceHistory(now if relabelled else was, merged.prices, dialect=dialect), merged
