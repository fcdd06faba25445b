"""From prices in pandas to losses, through the steps that a file's prices take. No I/O.

A workspace keeps doubtful rows on record and lets its settings mend them. A frame has no such
record, so what would change a loss is refused, and the remedies are those of pandas.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from evtcore import LossSeries

from .....config import Quality, SymbolSettings
from .....config.errors import RefusalError
from ...tables import Role, listed, role_of
from .._delivery import Days, Delivery, Floats, Issue, clean_series
from .._history import History, update_history
from .._losses import usual_move
from .._quality import check_history
from ._frame_columns import Quotes, role_of_label, split_by_symbol
from ._frame_dates import days_of
from ._kinds import crosses_zero, named_kind, rate_notes
from ._series import _refuse_if_not_daily

_UNNAMED = "series"
_AS_LEVELS = "Yields, spreads and profits need a workspace: `tailwatch ingest --values`."
_REMEDIES = {
    "missing_price": "If the market was open, the next move counts as one day's.",
    "likely_split": "A split distorts every window that holds it: pass adjusted prices.",
    "spike": "If the price is wrong, it distorts every window that holds it: correct or drop it.",
}
_MONTH = 20


class CheckedLosses(NamedTuple):
    """A symbol's log-losses with its bars, and sentences on what is doubtful about each."""

    series: LossSeries
    doubts: list[str]
    bar_doubts: list[str]


def read_frame(prices: pd.Series | pd.DataFrame, symbol: str | None) -> dict[str, CheckedLosses]:
    """Return the losses of each symbol in `prices`. `symbol` names the only one."""
    found = list(split_by_symbol(prices))
    if symbol is not None and len(found) > 1:
        raise RefusalError(f"`symbol` names one series, and the prices hold {len(found)}.")
    checked = {}
    for quotes in found:
        name = symbol or quotes.symbol or _UNNAMED
        if name in checked:
            raise RefusalError(f"{name} heads more than one column. Keep one of them.")
        try:
            checked[name] = _checked(name, quotes)
        except RefusalError as refusal:
            raise RefusalError(f"{name}: {refusal}") from None
    return checked


def _checked(symbol: str, quotes: Quotes) -> CheckedLosses:
    days, closes = days_of(quotes.frame.index), quotes.closes()
    _refuse_if_not_prices(quotes.heading, days, closes)
    if not (known := np.isfinite(closes)).any():
        return CheckedLosses(LossSeries.empty(), [], [])
    bars, left_out = quotes.bars(closes)
    # The days before a listing are empty in any frame of several symbols.
    quoted = days >= days[known].min()
    delivery = clean_series(
        symbol, days[quoted], closes[quoted], "", bars=None if bars is None else bars[quoted]
    )
    try:
        _refuse_if_not_daily("it", delivery.dates)
        update = update_history("it", History(), [delivery], SymbolSettings())
    except RefusalError as refusal:
        raise RefusalError(f"{_cause(str(refusal))}.") from None
    issues = update.issues + check_history(symbol, update.history, Quality(), SymbolSettings())
    rows = update.history.prices
    opens, highs, lows = rows.full_bars.T
    series = LossSeries.from_bars(rows.dates, opens, highs, lows, rows.closes)
    of_closes = [issue for issue in issues if not issue.kind.startswith("bar_")]
    of_bars = [issue for issue in issues if issue.kind.startswith("bar_")]
    return CheckedLosses(
        series,
        [
            *_unread(quotes),
            *_unlike_closes(quotes.heading, delivery, series),
            *_sentences(of_closes),
        ],
        [*filter(None, [left_out]), *_sentences(of_bars)],
    )


def _refuse_if_not_prices(heading: str, days: Days, closes: Floats) -> None:
    if named_kind(heading):
        raise RefusalError(f"it is headed {heading!r}, which is no price. {_AS_LEVELS}")
    if crosses_zero(closes):
        raise RefusalError(
            f"{(closes < 0).sum():,} of its {np.isfinite(closes).sum():,} values are negative, so "
            "they are not prices. Turn simple returns into prices with `(1 + returns).cumprod()`, "
            f"and log returns with `np.exp(returns.cumsum())`. {_AS_LEVELS}"
        )
    if (unusable := closes <= 0).any():
        raise RefusalError(
            f"the close of {closes[unusable][0]:.10g} on {days[unusable][0]} has no log-loss"
            f"{_and_more(int(unusable.sum()))}. Correct it, or drop the row if it is no real price."
        )
    known = np.isfinite(closes)
    quoted = pd.DataFrame({"day": days[known], "close": closes[known]}).drop_duplicates()
    if len(clashes := quoted["day"][quoted["day"].duplicated()]):
        raise RefusalError(
            f"{clashes.min():%Y-%m-%d} has different closes{_and_more(clashes.nunique())}. Keep "
            "one row for each day. If they are of several symbols, add a column 'symbol'."
        )


def _unread(quotes: Quotes) -> Iterator[str]:
    """Point out columns of numbers that may be other symbols, beside one that is named a close."""
    numbers = quotes.frame.select_dtypes("floating").columns
    unknown = [str(label) for label in numbers if not role_of(str(label))]
    if others := [repr(label) for label in unknown if label != quotes.heading]:
        yield (
            f"its closes were read from {quotes.heading!r}, and not from {listed(others, 8)}. "
            "If the columns are symbols, pass each as a Series."
        )


def _unlike_closes(heading: str, delivery: Delivery, series: LossSeries) -> Iterator[str]:
    """Point out positive numbers that may be something other than one market's closes."""
    if role_of_label(heading) in (Role.OTHER, Role.RETURN):
        yield f"it is headed {heading!r}, yet was read as closing prices."
    logs = np.log(delivery.values)
    # Prices move about four times as far in a month as in a day, and these no further.
    monthly = usual_move(logs[_MONTH:] - logs[:-_MONTH])
    if len(logs) > 5 * _MONTH and monthly < 1.5 * usual_move(series.losses):
        yield (
            "it moves no further in a month than in a day, as gross returns (1 + r), volumes and "
            "pegs do. Turn gross returns into prices with `.cumprod()`."
        )
    elif rate_notes([delivery]):
        yield f"it was read as prices, but may be a yield or a spread. {_AS_LEVELS}"
    weekend = series.losses[~np.is_busday(series.dates)]
    if len(weekend) > _MONTH and np.mean(weekend == 0) > 0.9:
        yield (
            f"{len(weekend):,} Saturdays and Sundays repeat the close before, and count as days "
            "with no loss, so VaR is too low. Drop them."
        )
    elif len(weekend) > _MONTH and _has_interpolated_weekends(delivery):
        yield (
            f"{len(weekend):,} Saturdays and Sundays lie on a straight line from Friday's close, "
            "and count as days with small losses, so VaR is too low. Drop them."
        )


def _has_interpolated_weekends(delivery: Delivery) -> bool:
    moves, is_sunday = np.diff(delivery.values), np.is_busday(delivery.dates[2:], weekmask="Sun")
    is_as_saturday = np.isclose(moves[1:], moves[:-1], rtol=0.01, atol=0)[is_sunday]
    return bool(is_as_saturday.sum() > 0.9 * len(is_as_saturday))


def _sentences(issues: Sequence[Issue]) -> Iterator[str]:
    """Yield one sentence for each kind of issue, about its newest case."""
    by_kind = defaultdict(list)
    for issue in issues:
        by_kind[issue.kind].append(issue)
    for kind, cases in by_kind.items():
        newest = max(cases, key=lambda issue: str(issue.date))
        said = f"{newest.date}{_and_more(len(cases))}: {_cause(newest.detail)}."
        yield f"{said} {_REMEDIES.get(kind, '')}".strip()


def _and_more(count: int) -> str:
    return f" (one of {count:,} cases)" if count > 1 else ""


def _cause(message: str) -> str:
    """Return a message's first sentence, since those after it name options and config keys."""
    return re.split(r"\. (?=[A-Z])", message)[0]
