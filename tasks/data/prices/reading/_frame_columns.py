"""Which symbols a pandas object holds, and where their closes and bars are."""

from collections.abc import Hashable, Iterator, Sequence
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from .....config.errors import RefusalError
from ...tables import DATE_ROLES, PRICE_ROLES, SYMBOL_ROLES, Role, listed, role_of
from .._delivery import Floats
from ._bars import headed_bars, on_scale, on_unknown_scale


class Quotes(NamedTuple):
    """One symbol's columns, indexed by date. `close` is the position of its closes."""

    symbol: str | None
    frame: pd.DataFrame
    close: int

    @property
    def heading(self) -> str:
        """The label of its closes."""
        return str(self.frame.columns[self.close])

    def closes(self) -> Floats:
        """Return the closes, NaN where there is none."""
        return _numbers(self.frame.iloc[:, self.close])

    def bars(self, closes: Floats) -> tuple[Floats | None, str]:
        """Return open, high and low on the scale of the closes, or None and any reason."""
        fields = [str(label) for label in self.frame.columns]
        [places] = headed_bars(fields, [""] * len(fields), [self.close])
        if places is None:
            return None, ""
        unknown = np.full(len(closes), np.nan)
        *prices, beside = (
            unknown if place is None else _numbers(self.frame.iloc[:, place]) for place in places
        )
        bars = np.column_stack(prices)
        if places.close != self.close:
            return on_scale(bars, closes, None if places.close is None else beside), ""
        if on_unknown_scale(bars, closes):
            return (
                None,
                "open, high and low were left out: they are on another scale than the close",
            )
        return bars, ""


def split_by_symbol(prices: pd.Series | pd.DataFrame) -> Iterator[Quotes]:
    """Yield the symbols of a Series, a frame of bars, or a wide, long or two-level frame."""
    if not isinstance(prices, pd.Series | pd.DataFrame):
        raise RefusalError(
            "prices must be a pandas Series of closes or a DataFrame of bars, indexed by date, "
            f"not {type(prices).__name__}."
        )
    if prices.empty:
        raise RefusalError("there are no prices: the Series or DataFrame is empty.")
    if isinstance(prices, pd.Series):
        prices = prices.to_frame("close" if prices.name is None else prices.name)
    if isinstance(prices.columns, pd.MultiIndex):
        yield from _two_levels(prices)
        return
    frame = _dated(prices)
    if owners := _with_role(frame.columns, SYMBOL_ROLES):
        named = frame.iloc[:, owners[0]]
        if named.isna().any():
            raise RefusalError(f"the column {named.name!r} has rows that name no symbol.")
        for symbol, rows in frame.groupby(named.to_numpy(), sort=False):
            yield Quotes(str(symbol), rows, _close_of(rows))
    elif _is_wide(frame):
        for place, label in enumerate(frame.columns):
            yield Quotes(None if role_of_label(label) else str(label), frame.iloc[:, [place]], 0)
    else:
        yield Quotes(None, frame, _close_of(frame))


def role_of_label(label: Hashable) -> Role | None:
    """Return what a label says its column holds. Tickers such as LOW and NAV say nothing."""
    text = str(label)
    is_ticker = text.isupper() and len(text) <= 4 and text not in ("DATE", "HIGH", "LAST")
    return None if is_ticker else role_of(text)


def _with_role(labels: pd.Index, roles: Sequence[Role]) -> list[int]:
    """Return the positions of the labels that have the first of `roles` to occur."""
    found = [role_of_label(label) for label in labels]
    best = next((role for role in roles if role in found), None)
    return [place for place, role in enumerate(found) if best and role is best]


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    """Put the dates in the index, and any other level of the index among the columns."""
    if isinstance(index := frame.index, pd.MultiIndex):
        dated = [isinstance(level, pd.DatetimeIndex) for level in index.levels]
        if sorted(dated) != [False, True]:
            raise RefusalError("an index of several levels must have two: dates and symbols.")
        symbols = index.get_level_values(dated.index(False))
        return frame.droplevel(dated.index(False)).assign(symbol=symbols)
    dates = _with_role(frame.columns, DATE_ROLES)
    if dates and not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return frame.set_index(frame.columns[dates[0]])
    return frame


def _two_levels(frame: pd.DataFrame) -> Iterator[Quotes]:
    """Split columns of (field, symbol), as yfinance gives them, or of (symbol, field)."""
    levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    priced = [bool(_with_role(labels, PRICE_ROLES)) for labels in levels]
    if sorted(priced) != [False, True]:
        raise RefusalError(
            "columns of several levels must have two: symbols, and fields such as Close."
        )
    owners = priced.index(False)
    if "" in levels[owners]:  # what reset_index makes of the dates
        raise RefusalError("columns of two levels need the dates in the index: use `.set_index`.")
    for symbol in levels[owners].unique():
        own = frame.xs(symbol, axis=1, level=owners)
        yield Quotes(str(symbol), own, _close_of(own))


def _is_wide(frame: pd.DataFrame) -> bool:
    return frame.shape[1] == 1 or not any(map(role_of_label, frame.columns))


def _close_of(frame: pd.DataFrame) -> int:
    """Choose the adjusted close if there is one, else the close, as for a file."""
    places = _with_role(frame.columns, PRICE_ROLES)
    if len(places) != 1:
        raise RefusalError(
            f"{'more than one' if places else 'none'} of the columns "
            f"{listed([repr(label) for label in frame.columns], 8)} is the close. Name one "
            "'close', or pass it as a Series."
        )
    return places[0]


def _numbers(column: pd.Series) -> Floats:
    if column.dtype.kind not in "iuf":
        for value in column.dropna():
            if isinstance(value, bool) or not isinstance(value, Real | Decimal):
                raise RefusalError(
                    f"the column {column.name!r} holds {str(value)[:40]!r} as "
                    f"{'text' if isinstance(value, str) else type(value).__name__}, not as a "
                    "number. Convert it, as with `pd.to_numeric`, or read the file with its "
                    "`decimal` and `thousands`."
                )
    return np.array(column.to_numpy(dtype=np.float64, na_value=np.nan))
