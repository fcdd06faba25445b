"""Whether each date's holdings follow from the last, by market moves and usual trades."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np

from evtcore.books import Kind, Period

from ....config import Book as BookSettings
from ...base.outcome import Issue
from ...store.books import UNRECONCILED
from ..holdings import QUESTION
from .shares import add_date, book_issue, sizes_of
from .valuation import ValuedBook

DAYS_OF_OWN_PAST = 500
_FAR_OUTSIDE = 3.0  # times what the book has done before
_LEAST_CHANGE = np.array([0.1, 0.25, 0.02])  # of `_Change.sizes`, below which any is trading
_FEWEST_LINES = 3
_FEWEST_CHANGES = 5  # that make a past. With fewer, only a cut or a wrong unit can be told.
_WRONG_UNIT, _CUT, _QUESTIONABLE = 9.0, 0.25, 0.75
_SPLIT = 1.4  # a factor that a split of three for two exceeds
_SPIN_OFF_FALL, _SPIN_OFF_ROWS = 0.05, 15


class _Change:
    """A period's holdings beside an earlier period's, as markets would have left those."""

    def __init__(self, valued: ValuedBook, earlier: Period, later: Period) -> None:
        self.valued, self.earlier, self.later = valued, earlier, later
        market, (_, columns, values, _) = valued.book.market, earlier.holdings
        gain, growth = market.moves(np.array([earlier.rows[0], later.rows[0]]), columns)
        self.before, self.after = np.zeros((2, len(market.instruments)))
        self.before[columns] = values * growth[0]
        self.after[later.holdings.columns] = later.holdings.values
        funded, every = market.kinds == Kind.FUNDED, np.arange(len(market.instruments))
        self.net = values[funded[columns]].sum() + gain[0] @ values, self.after[funded].sum()
        self.gross = tuple(sizes_of(market, every, it).sum() for it in (self.before, self.after))
        was, now = self.before != 0, self.after != 0
        self.lines, self.gone, self.new = (was.sum(), now.sum()), was & ~now, now & ~was

    @cached_property
    def sizes(self) -> np.ndarray:
        """The changes in value and in lines, and what vanished, as shares of the smaller book."""
        amount = np.abs(np.diff([self.net, self.gross])).max()
        lines = max(self.gone.sum(), self.new.sum())
        gross = min(self.gross) or max(self.gross) or 1.0
        # Only a book that lists its cash can show the proceeds of a sale.
        has_cash = self.before[self.valued.book.market.is_cash].any()
        return np.array(
            [
                amount / gross,
                lines / max(min(self.lines), 1) * (lines >= _FEWEST_LINES),
                abs(self.net[1] - self.net[0]) / gross if has_cash and self.is_cut_off() else 0.0,
            ]
        )

    def is_cut_off(self) -> bool:
        """Tell whether lines have only vanished, with no proceeds and no line that says zero."""
        if not self.gone.any():
            return False
        rows, kept = self.valued.rows, self.after != 0
        listed = rows["position"][rows["day"] == self.later.holdings.date.astype(np.int64)]
        untraded = np.allclose(self.after[kept], self.before[kept], rtol=0.1, atol=0.0)
        # In a large balance of cash, the proceeds can be too small to show as trading.
        vanished = self.before[self.gone & (self.valued.book.market.kinds == Kind.FUNDED)].sum()
        unpaid = (
            abs(self.net[1] - self.net[0] + vanished) <= 0.25 * np.abs(self.before[self.gone]).sum()
        )
        return bool(untraded and unpaid and not self.gone[listed].any())

    def is_unusual(self, past: Sequence[np.ndarray]) -> bool:
        """Tell whether it is far outside the sizes of earlier changes."""
        if len(past) < _FEWEST_CHANGES:
            value, _, vanished = self.sizes
            cut_off = vanished > _LEAST_CHANGE[2] or (value > _CUT and self.is_cut_off())
            return bool(value > _WRONG_UNIT or cut_off)
        # One or two freaks in a long past must not excuse the next.
        usual = np.sort(past, axis=0)[-1 - (len(past) >= 20) - (len(past) >= 100)]
        return bool((self.sizes > np.maximum(_LEAST_CHANGE, _FAR_OUTSIDE * usual)).any())

    def in_words(self, verdict: str = "is far from its usual trading") -> str:
        """Say what changed, and which holdings changed most."""
        traded, names = self.after - self.before, self.valued.names
        most = [at for at in np.argsort(-np.abs(traded))[:3] if abs(traded[at]) >= 0.5]
        measures = {"net value": self.net, "number of holdings": self.lines}
        if not np.allclose(self.gross, self.net):
            measures["gross value"] = self.gross
        figures = [
            f"the {what} goes from {before:,.0f} to {after:,.0f}"
            for what, (before, after) in measures.items()
            if round(before) != round(after)
        ]
        largest = ", ".join(f"{names[at]} {traded[at]:+,.0f}" for at in most)
        return (
            f"after market moves, {', and '.join(figures) or 'many holdings are replaced'}, which "
            f"{verdict}. The largest changes are {largest} "
            f"{self.valued.currency}. {self._remedy(int(np.abs(traded).argmax()))}"
        )

    def _remedy(self, column: int) -> str:
        """Return what to do, given the holding that changed most."""
        _, columns, values, _ = self.earlier.holdings
        if stated := values[columns == column].sum():
            by_market, by_file = self.before[column] / stated, self.after[column] / stated
            if not 1 / _SPLIT < by_market < _SPLIT and 1 / _SPLIT < by_file < _SPLIT:
                name = self.valued.names[column]
                return (
                    f"The price of {name} moves by {by_market - 1:+.0%}, and its holding's value "
                    "does not. If that is a split, load adjusted prices or declare it in `splits` "
                    f'under [symbols."{name}"]. Otherwise correct the price or the file'
                )
        return "Correct the file"

    def asked(self, seen: str, configured: BookSettings) -> str:
        """Return what was seen as a message, with the setting that confirms the later date."""
        day = self.later.holdings.date.astype(date)
        return (
            f"the holdings of {day} do not follow from those of {self.earlier.holdings.date}: "
            f"{seen}. If all is right, "
            f"{add_date(self.valued.name, 'confirmed', configured.confirmed, day)}."
        )

    def spin_off(self) -> str | None:
        """Describe a new listing that appears as a holding falls by about its value."""
        market, first, last = self.valued.book.market, self.earlier.rows[0], self.later.rows[0]
        kept = np.flatnonzero((self.before * self.after != 0) & (market.kinds == Kind.FUNDED))
        young = self.new & ~market.is_cash & (market.own_first > first - _SPIN_OFF_ROWS)
        for child in np.flatnonzero(young) if len(kept) else ():
            # What was bought has been paid for, and leaves the book's value as it was.
            if not 0.5 < (self.net[1] - self.net[0]) / self.after[child] < 2:
                continue
            for row in (np.clip(market.own_first[child], first + 1, last), last):
                growth = market.moves(np.array([row - 1, row]), kept).growth[0]
                lost = self.before[kept] * (1 / growth - 1) / self.after[child]
                fits = (growth < 1 - _SPIN_OFF_FALL) & (lost > 0.5) & (lost < 2)
                for place in np.flatnonzero(fits):
                    parent, day = self.valued.names[kept[place]], market.days[row]
                    ratio = 1 + self.after[child] / self.before[kept[place]]
                    return (
                        f"{parent} falls by {1 - growth[place]:.1%} on {day}, as the new listing "
                        f"{self.valued.names[child]} appears, unpaid for, at about that value. "
                        "If it was spun off, the fall is no loss: add "
                        f'splits = {{ {day} = {ratio:.4f} }} under [symbols."{parent}"]'
                    )
        return None


def needs_its_past(valued: ValuedBook, since: date) -> bool:
    """Tell whether any change from a date on is large enough to be set against earlier ones."""
    return any(
        (_Change(valued, earlier, later).sizes > _LEAST_CHANGE).any()
        for earlier, later in pairwise(each for each in valued.book.periods if each.valued)
        if later.holdings.date >= np.datetime64(since)
    )


def unreconciled(
    valued: ValuedBook, configured: BookSettings, since: date, unpriced: Collection[date]
) -> Iterator[tuple[Period, Issue]]:
    """Yield each period from a date on whose holdings are in doubt, with the issue behind that.

    A doubt lasts until the holdings follow again from the last sound ones. Holdings that begin on
    an `unpriced` day wait for its prices, without which markets explain nothing. A large change in
    the newest holdings of a book with no past gives a question, which needs no action.
    """
    days, periods = valued.book.market.days, [each for each in valued.book.periods if each.valued]
    past: list[np.ndarray] = []
    sound, doubt = periods[0] if periods else None, None
    for previous, period in pairwise(periods):
        day, step = period.holdings.date.astype(date), _Change(valued, previous, period)
        waits = day in unpriced or days[period.rows[0]].item() in unpriced
        if waits and day not in configured.confirmed:
            if doubt:
                yield period, doubt
            continue
        whole = step if sound is previous or sound is None else _Change(valued, sound, period)
        own_past = past[-DAYS_OF_OWN_PAST:]
        judged = day >= since and day not in configured.confirmed
        seen = judged and (whole.spin_off() or (whole.is_unusual(own_past) and whole.in_words()))
        if not seen:
            young = judged and len(past) < _FEWEST_CHANGES and period is periods[-1]
            # One ordinary trade changes a book of one or two lines by as much.
            if young and whole.sizes[0] > _QUESTIONABLE and min(whole.lines) >= _FEWEST_LINES:
                seen = whole.in_words("the book has too short a past to judge")
                yield (
                    period,
                    book_issue(QUESTION, whole.asked(seen, configured), None, 1.0, False, day),
                )
            past.append(whole.sizes)
            sound, doubt = period, None
            continue
        if not doubt or step.is_unusual(own_past):
            doubt = book_issue(UNRECONCILED, whole.asked(seen, configured), None, 1.0, True, day)
        yield period, doubt
