"""The first explanation of an entry: its size, the holdings behind it, and doubts on its data."""

from collections.abc import Iterator, Mapping, Sequence

from ...base.text import in_unit, level_name, money, share_of_limit
from ...risk.books.losses import causes_in_words
from ...store import Store
from ...store.book_analysis import stored_contributions
from ...store.queries.books import newest_book_days
from ...store.record.desks import MISSING_DAY
from ...store.record.exceptions import LIMIT, Entry, data_doubts
from ..health import Health

_MOST_DOUBTS = _MOST_HOLDINGS = 3


class Explainer:
    """Puts entries into words, from the store as it is tonight."""

    def __init__(self, store: Store, health: Health) -> None:
        self._store, self._health = store, health
        self.currencies = {book: day.currency for book, day in newest_book_days(store).items()}

    def explain(
        self, entries: Sequence[Entry], sizes: Mapping[Entry, str] | None = None
    ) -> dict[Entry, str]:
        """Return a few sentences for each entry. `sizes` has the first, where that is known."""
        if not entries:
            return {}
        on_record = data_doubts(self._store, [entry.key for entry in entries])
        explained = {}
        for entry in entries:
            doubts = [*on_record.get(entry.key[:2], ()), *self._problems(entry)]
            size = sizes[entry] if sizes else self._size(entry)
            # What is wrong with a missing day is all that there is to say of it.
            checks = [_in_doubt(doubts)] * (entry.key.kind != MISSING_DAY)
            explained[entry] = " ".join([size, *self._causes(entry), *checks])
        return explained

    def _money(self, entry: Entry, value: float) -> str:
        symbol = entry.key.symbol
        return in_unit(value, self._health.known[symbol].unit, self.currencies.get(symbol))

    def _size(self, entry: Entry) -> str:
        key = entry.key
        var = f"{level_name(key.level)} VaR of {self._money(entry, entry.var)} ({entry.model})"
        if key.kind == LIMIT and entry.allowed is not None:
            allowed = self._money(entry, entry.allowed)
            share = f"{share_of_limit(entry.var / entry.allowed)} of" if entry.allowed else "above"
            rule = "" if key.name.startswith(allowed) else f" ({key.name})"
            return f"The {key.horizon}-day {var} was {share} the {allowed} allowed{rule}."
        loss = entry.loss or 0.0
        times = f"was {max(loss / entry.var, 1.01):.2f} times" if entry.var > 0 else "exceeded"
        text = f"The loss of {self._money(entry, loss)} {times} the {var}"
        if entry.es is None:
            return f"{text}."
        place = "and above" if loss > entry.es else "but within"
        return f"{text}, {place} the ES of {self._money(entry, entry.es)}."

    def _causes(self, entry: Entry) -> Iterator[str]:
        """Yield a sentence on the holdings behind a book's loss, or behind its VaR."""
        key = entry.key
        if key.symbol not in self.currencies:
            return
        if key.kind != LIMIT:
            if causes := causes_in_words(self._store, key.symbol, key.date):
                yield f"It was {causes}."
        elif parts := stored_contributions(self._store, key.symbol, key.date, key.level):
            largest = sorted(parts, key=lambda each: -each.var)[:_MOST_HOLDINGS]
            named = ", ".join(f"{it.name} ({money(it.var)})" for it in largest if it.var > 0)
            yield f"The largest contributions to the one-day VaR were from {named}."

    def _problems(self, entry: Entry) -> Iterator[str]:
        """Yield what needs action tonight, unless the entry is older than any report."""
        if not entry.from_history:
            for issue in self._health.problems:
                if issue.symbol == entry.key.symbol:
                    yield issue.message


def _in_doubt(doubts: Sequence[str]) -> str:
    texts = [each.rstrip(".") for each in dict.fromkeys(doubts)]
    # Health quotes an issue of the data with its date in front.
    texts = [text for text in texts if not any(text in other != text for other in texts)]
    if not texts:
        return "No check has found fault with that day's data."
    more = f"; and {len(texts) - _MOST_DOUBTS} more" if texts[_MOST_DOUBTS:] else ""
    return f"Doubts about the data: {'; '.join(texts[:_MOST_DOUBTS])}{more}."
