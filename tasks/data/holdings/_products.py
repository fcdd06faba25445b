"""Finding the columns for which quantity × price × multiplier × rate is the value."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ._layout import Column, Layout, each_distinct, group_numbers

NEAR_CLOSE = 0.03  # two sources of one price
_ROUNDING = 0.002
_LINES_TRIED = 40
_MOST_COLUMNS = 25
_PER_HUNDRED = np.log(0.01)  # a price in pence, or in percent of par


class Product(NamedTuple):
    """Columns that agree on most lines. With no `price`, they agree with the stored closes.

    The value is in units of `scale`, and `power` is -1 if the rate divides.
    """

    quantity: Column
    price: Column | None
    value: Column
    multiplier: Column | None
    rate: Column | None
    power: int
    scale: float
    support: float  # the share of the lines on which it holds
    from_closes: float  # the median distance of its prices from the closes; NaN if unknown


class Sample:
    """Some of the newest lines that hold a security, as logarithms of their sizes."""

    def __init__(self, layout: Layout) -> None:
        rows = layout.rows
        usable = np.flatnonzero(rows["named"] & ~rows["total"] & ~rows["cash"])
        newest = usable[np.argsort(rows["date"][usable], kind="stable")]
        count = int((rows["date"][newest] == rows["date"][newest[-1:]]).sum())
        newest = newest[-max(count, _LINES_TRIED) :]
        parts = (newest[rows["foreign"][newest] == foreign] for foreign in (False, True))
        chosen = np.concatenate([each[:: 1 + len(each) // _LINES_TRIED] for each in parts])
        groups = (
            group_numbers(rows["currency"][chosen], rows["date"][chosen]) if len(chosen) else chosen
        )
        order = np.argsort(groups, kind="stable")
        self.layout, self.rows, self.groups = layout, chosen[order], groups[order]
        self.foreign, self.future = rows["foreign"][self.rows], rows["future"][self.rows]
        self._logs: dict[Column | None, np.ndarray] = {}

    def logs(self, column: Column | None) -> np.ndarray:
        """Return the logarithms of a column, or of the closes for None. A zero gives NaN."""
        if column not in self._logs:
            rows, context = self.layout.rows, self.layout.context
            sizes = np.abs(self.layout.numbers(column)[self.rows])
            if column is None and context.closes and len(self.rows):
                names = each_distinct(context.stored_name, rows["symbol"][self.rows])
                sizes = context.closes(names, rows["date"][self.rows])
            self._logs[column] = np.log(np.where(sizes > 0, sizes, np.nan))
        return self._logs[column]

    def rounding(self, column: Column | None) -> np.ndarray:
        """Return how far rounding may have moved each number, as a share of it."""
        if column is None:
            return np.full(len(self.rows), NEAR_CLOSE)
        sizes = np.exp(self.logs(column))
        return np.minimum(0.5 * last_digit(sizes) / sizes, 0.05)

    def from_closes(self, logs: np.ndarray, lines: np.ndarray | slice = slice(None)) -> float:
        """Return the median distance of some prices from the closes, allowing for pence."""
        gaps = np.abs(logs - self.logs(None))[lines]
        gaps = np.minimum(gaps, np.abs(gaps + _PER_HUNDRED))
        return float(np.median(gaps[~np.isnan(gaps)])) if not np.isnan(gaps).all() else np.nan

    def is_factor(self, column: Column) -> bool:
        """Tell a multiplier or a rate: it is often 1, or is the same within each currency."""
        logs = self.logs(column)
        same = np.diff(self.groups) == 0
        by_currency = self.foreign.any() and same.any() and not np.diff(logs)[same].any()
        return bool(len(logs) and ((logs == 0).mean() >= 0.2 or (by_currency and logs.max() < 10)))


def last_digit(numbers: np.ndarray) -> float:
    """Return the unit to which some numbers are rounded: 1, 0.1, 0.01 and so on."""
    known = numbers[np.isfinite(numbers)][-200:]
    steps = (10.0**-digits for digits in range(7))
    return next(
        (at for at in steps if (np.abs(known / at - np.rint(known / at)) < 1e-3).all()), 0.0
    )


def best_products(sample: Sample) -> list[Product]:
    """Return the products, with first the one that closes, lines and headings speak for most."""
    layout = sample.layout
    priced = bool(layout.hinted("price", "number"))
    values = layout.hinted("value", "number") + layout.hinted("local_value", "number")
    found = list(_products(sample, values, with_closes=not priced)) if values else []
    if not found and all(each.rank == 100 for each in values) and (priced or not values):
        found = list(_products(sample, [], with_closes=not priced))  # one word may mislead

    def merit(each: Product) -> tuple[float, ...]:
        near = each.from_closes < NEAR_CLOSE
        amounts = np.exp(sample.logs(each.quantity))
        return (
            near,
            each.price is not None,
            -round(each.from_closes, 3) if near else 0,
            each.support,
            -sum(factor is not None for factor in (each.multiplier, each.rate)),
            -each.value.rank - each.quantity.rank,
            last_digit(amounts),
            float(np.nanmedian(amounts)),
        )

    return sorted(found, key=merit, reverse=True)


def _products(sample: Sample, values: list[Column], with_closes: bool) -> Iterator[Product]:
    layout = sample.layout
    unknown = [each for each in layout.free("number") if each.hint is None][:_MOST_COLUMNS]
    factors = [each for each in unknown if sample.is_factor(each)][:3]
    unknown = [each for each in unknown if each not in factors]
    values = values or unknown
    if not (values and len(sample.rows)):
        return
    options: list[tuple[Column | None, Column | None, int]] = [
        (multiplier, rate, power)
        for multiplier in [None, *(layout.hinted("multiplier", "number")[:1] or factors)]
        for rate in [None, *(layout.hinted("rate", "number")[:2] or factors)]
        for power in ((1, -1) if rate else (1,))
        if rate is None
        or (rate is not multiplier and not np.nansum(sample.logs(rate)[~sample.foreign]))
    ]
    none = np.zeros(len(sample.rows))
    shifts = np.array(
        [
            np.nan_to_num(
                (sample.logs(by) if by else none) + (sample.logs(at) * to if at else none)
            )
            for by, at, to in options
        ]
    )
    slack = np.array(
        [
            np.nan_to_num(sample.rounding(at)) * sample.foreign if at else none
            for _, at, _ in options
        ]
    )
    stated, rounding = (np.array([*map(each, values)]) for each in (sample.logs, sample.rounding))
    prices: list[Column | None] = [*(layout.hinted("price", "number") or unknown)]
    for quantity, price in product(
        layout.hinted("quantity", "number") or unknown, prices + [None] * with_closes
    ):
        if quantity is price or np.isnan(both := sample.logs(quantity) + sample.logs(price)).all():
            continue
        # By option, by column of values, and by line.
        gaps = stated[None] - both - shifts[:, None]
        allowed = _ROUNDING + rounding[None] + sample.rounding(price) + slack[:, None]
        for scale in (1.0, 1e3, 1e6) if price else (1.0,):
            support = _support(sample, gaps + np.log(scale), allowed, scale == 1, price is None)
            for option, place in np.argwhere(support >= 0.5):
                value, hints = values[place], (quantity.hint, price and price.hint)
                if value in (quantity, price) or (support[option, place] == 0.5 and not all(hints)):
                    continue
                # Weight × net asset value is the value too, but no quantity is that large.
                unheaded = [each for each in (quantity, price) if each and not each.hint]
                largest = np.nanmax(stated[place] + 0 * both) + np.log(scale)
                if len(sample.rows) > 1 and any(
                    np.nanmin(sample.logs(it)) > largest > 0 for it in unheaded
                ):
                    continue
                implied = sample.logs(price) if price else sample.logs(None) + gaps[option, place]
                distance = (
                    np.nan
                    if quantity.hint and value.hint and price and price.hint
                    else sample.from_closes(implied)
                )
                by, at, power = options[option]
                yield Product(
                    quantity,
                    price,
                    value,
                    by,
                    at,
                    power,
                    scale,
                    support[option, place],
                    distance,
                )


def _support(
    sample: Sample, gaps: np.ndarray, allowed: np.ndarray, plain: bool, by_closes: bool
) -> np.ndarray:
    """Return the share of lines that agree. Futures and foreign lines may differ, by a factor."""
    agree = np.abs(gaps) < allowed
    if plain and not by_closes:
        agree |= np.abs(gaps - _PER_HUNDRED) < allowed
    excused = ~agree & (sample.foreign | sample.future)
    # With no rate in the file, two lines of one currency must still imply the same one.
    paired = (np.diff(sample.groups) == 0) & sample.foreign[1:] & sample.foreign.all() & plain
    alike = (paired & (np.abs(np.diff(gaps)) < _ROUNDING)).sum(axis=-1)
    tried = (~np.isnan(gaps) & ~excused).sum(axis=-1)
    share = agree.sum(axis=-1) / np.maximum(tried, 1)
    share -= (
        0.001 * (excused.sum(axis=-1) > 0) * (share > 0.501)
    )  # a product that explains them wins
    return np.where((tried == 0) & (2 * alike >= max(paired.sum(), 1)), 0.9, share)
