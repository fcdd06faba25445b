"""Whether a book's newest holdings agree with the stored closes and rates."""

import datetime
from collections.abc import Collection, Iterator

import numpy as np

from evtcore.books import Kind

from ....config import Settings
from ...base.outcome import Issue
from ...store import Store, holdings as sql, prices as price_sql
from ..holdings import IMMATERIAL, QUESTION, UNLISTED, UNRECONCILED, how_to_confirm, suspect
from .shares import book_issue, of_the_book
from .valuation import ValuedBook

_USUAL_DIFFERENCE = 0.05  # between two sources of a price, or with accrued interest
_BEYOND_A_DAYS_MOVE = 1.5
_BEYOND_SPLITS = 60  # by which adjusted closes may differ from the prices of long ago
_RECENT_DAYS = 7
_DATES_CHECKED = 5
_MOST_NAMED = 5
# The most that one unit is worth in a major currency, with room to spare.
_MAJOR = ("USD", "EUR", "GBP", "CHF")
_CEILINGS = dict.fromkeys(
    ["JPY", "KRW", "HUF", "INR", "IDR", "CLP", "COP", "ISK", "VND", "PHP", "THB", "TWD", "CZK"], 0.1
)
_CEILINGS |= dict.fromkeys(["SEK", "NOK", "DKK", "CNY", "CNH", "HKD"], 0.5)


def disagreements(
    store: Store, valued: ValuedBook, settings: Settings, in_doubt: Collection[datetime.date]
) -> Iterator[Issue]:
    """Check the last few dates. The one that stands can need action, as can those `in_doubt`."""
    if not valued.book.periods:
        return
    yield from _implausible_rates(store, valued, settings)
    standing = int(valued.book.periods[-1].holdings.date.astype(np.int64))
    days = np.unique(valued.rows["day"][valued.rows["day"] <= standing]).tolist()
    days = [day for day in days if day in days[-_DATES_CHECKED:] or _date(day) in in_doubt]
    navs = sql.net_asset_values(store, valued.name, _date(days[0]))
    for day in days:
        found = [*_doubtful_values(valued, day), *_net_assets(valued, day, navs.get(_date(day)))]
        for issue in [] if _date(day) in settings.books[valued.name].confirmed else found:
            message = issue.message + how_to_confirm(valued.name, _date(day))
            if day == standing or (issue.urgent and _date(day) in in_doubt):
                yield Issue(
                    issue.code,
                    message,
                    issue.symbol,
                    _date(day),
                    severity=issue.severity,
                    share=issue.share,
                )
            elif issue.urgent:
                yield book_issue("earlier holdings", message, issue.symbol, issue.share, False)
    yield from _unpriced(valued, standing)


def _date(day: int) -> datetime.date:
    return datetime.date(1970, 1, 1) + datetime.timedelta(day)


def _lines(valued: ValuedBook, day: int) -> tuple[dict[str, np.ndarray], float]:
    """Return the rows of a date with their `kind`, and its gross value."""
    own = valued.rows["day"] == day
    rows = {name: column[own] for name, column in valued.rows.items()}
    rows["kind"] = valued.book.market.kinds[rows["position"]]
    return rows, float(np.nansum(np.abs(rows["worth"])[rows["kind"] != Kind.LEVEL]))


def _doubtful_values(valued: ValuedBook, day: int) -> Iterator[Issue]:
    """Name the lines whose stated value or price is far from quantity times close."""
    (rows, gross), market = _lines(valued, day), valued.book.market
    worth, at_close, position = rows["worth"], rows["at_close"], rows["position"]
    gaps = np.abs(np.abs(worth) - np.abs(at_close))
    with np.errstate(all="ignore"):
        factor = np.abs(worth / at_close)
        factor = np.maximum(factor, 1 / factor)
        # The file's own arithmetic has judged such a value, which may be in percent of par.
        judged = (np.abs(rows["price"] / rows["close"] - 1) < _USUAL_DIFFERENCE) & ~np.isnan(
            rows["value"]
        )
        judged &= (np.abs(factor / 100 - 1) < 2 * _USUAL_DIFFERENCE) & (
            np.abs(worth) < np.abs(at_close)
        )
    # A split may lie between an earlier date and today's adjusted closes.
    standing = day == valued.book.periods[-1].holdings.date.astype(np.int64)
    recent = standing and day + _RECENT_DAYS >= valued.book.dates[-1].astype(np.int64)
    fresh = market.traded[
        market.price[position], np.searchsorted(market.days.astype(np.int64), day, "right") - 1
    ]
    off = np.flatnonzero((gaps > _USUAL_DIFFERENCE * np.abs(at_close)) & ~judged)
    for row in off[np.argsort(-gaps[off], kind="stable")][:_MOST_NAMED]:
        symbol, share = valued.names[position[row]], abs(worth[row]) / (gross or np.inf)
        large = gaps[row] > 2 * IMMATERIAL * gross and (worth[row] != 0 or fresh[row])
        urgent = large and factor[row] > (
            _BEYOND_A_DAYS_MOVE if recent and fresh[row] else _BEYOND_SPLITS
        )
        pence = ' If its closes are in pence, its `currency` is "GBp".' * bool(
            abs(factor[row] / 100 - 1) < 0.1
        )
        detail = (
            f"{symbol}{of_the_book(share)} counts as {worth[row]:,.0f} {valued.currency} on "
            f"{_date(day)}, as its line says, but its quantity at that day's close is "
            f"{at_close[row]:,.0f}. Check the line, the rate, and the symbol's `currency` and "
            f"`multiplier` under [symbols].{pence}"
        )
        yield book_issue("doubtful value", detail, symbol, share, bool(urgent))
    unchecked = (worth == 0) & (np.abs(rows["quantity"]) > 0) & np.isnan(at_close)
    for symbol in valued.names[position[unchecked]]:
        detail = (
            f"{symbol} has a quantity on {_date(day)}, but counts as nothing: its line values it "
            "at 0, and it has no close to check that by. Load its prices, unless it is worthless."
        )
        yield book_issue("doubtful value", detail, symbol, None, False)


def _net_assets(valued: ValuedBook, day: int, stated: list[float] | None) -> Iterator[Issue]:
    """Check a net asset value that the file could not, since its lines need closes or rates."""
    rows, _ = _lines(valued, day)
    worth = rows["worth"] * (rows["kind"] == Kind.FUNDED)
    if not stated or np.isnan(worth).any():
        return
    # Each account may have its own, or all may repeat that of the fund.
    nav = min(sum(stated), stated[-1], key=lambda each: abs(each - worth.sum()))
    gap = float(worth.sum() - nav)
    if (share := abs(gap / nav)) > 4 * IMMATERIAL:  # closes are not the administrator's prices
        days = valued.rows["day"]
        earlier, _ = _lines(
            valued,
            days[days < day].max(initial=day - 1)
            if not (days < day).any()
            else days[days < day].max(),
        )
        before = np.bincount(
            earlier["position"], np.nan_to_num(earlier["quantity"]), len(valued.names)
        )[rows["position"]]
        growth = rows["quantity"] / np.where(before == 0, np.nan, before)
        detail = (
            f"at the stored closes and rates, the holdings of {_date(day)} add up to "
            f"{nav + gap:,.0f} {valued.currency}, and the file's net asset value is {nav:,.0f}. "
            + suspect(valued.names[rows["position"]].tolist(), worth, growth, gap)
        )
        yield book_issue(
            UNRECONCILED if share > UNLISTED else QUESTION,
            detail,
            None,
            min(share, 1.0),
            share > UNLISTED,
        )


def _unpriced(valued: ValuedBook, day: int) -> Iterator[Issue]:
    """List the lines that `unpriced_share` lets count in the book's value and not in its risk."""
    rows, gross = _lines(valued, day)
    if rows["unpriced"].any():
        shares = (
            np.bincount(rows["position"], np.nan_to_num(np.abs(rows["worth"])) * rows["unpriced"])
            / gross
        )
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        names = [valued.names[place] + of_the_book(shares[place]) for place in order]
        detail = (
            "with no prices, these count in the book's value and not in its risk: "
            f"{', '.join(names)}."
        )
        yield book_issue("unpriced", detail, None, float(shares.sum()), False)


def _implausible_rates(store: Store, valued: ValuedBook, settings: Settings) -> Iterator[Issue]:
    """Name a rate at which a yen or a krona would be worth far more than it ever is."""
    used = {symbol for each in valued.book.market.instruments for symbol, _ in each.rates}
    for pair, symbol in settings.fx.items():
        (small, major), power = (
            ((pair[:3], pair[3:]), 1) if pair[:3] in _CEILINGS else ((pair[3:], pair[:3]), -1)
        )
        if symbol not in used or small not in _CEILINGS or major not in _MAJOR:
            continue
        declared = settings.symbols.get(symbol)
        close = price_sql.load_prices(store, [symbol], bars=False)[symbol].closes[-1]
        worth = (close * min(declared.multiplier if declared else 1.0, 1.0)) ** power
        if worth > _CEILINGS[small]:
            detail = (
                f'under [fx], {pair} = "{symbol}" makes one {small} worth {worth:.4g} {major}. If '
                f'it is quoted the other way round, write {pair[3:]}{pair[:3]} = "{symbol}" '
                "instead. If it is quoted per 100, add `multiplier = 0.01` under "
                f'[symbols."{symbol}"].'
            )
            yield book_issue(UNRECONCILED, detail, symbol, None, True)
