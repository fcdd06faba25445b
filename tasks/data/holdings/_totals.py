"""Checking a file against itself: each line's product, the weights, the totals and net assets."""

from collections.abc import Mapping

import numpy as np

from ....config import HUNDREDTHS
from ._amounts import whole_weight
from ._facts import PER_HUNDRED, is_round
from ._layout import Layout, each_distinct, group_numbers, group_sums, quoted
from ._products import last_digit
from ._words import BOND, whole_currency, words_of

# Gaps, as shares of a book's gross value.
IMMATERIAL = 0.005  # rounding, accruals and prices taken at another hour
UNLISTED = 0.05  # what net assets may have beside the listed lines, at the cost of a question
_STRICTER = 10  # for unusual ways of adding up, of which one might otherwise fit by chance
_SLIPS = {
    10.0**power: f"{10 ** abs(power):,} times too {'large' if power > 0 else 'small'}"
    for power in (-3, -2, -1, 1, 2, 3)
}
_SLIPS |= {-1.0: "of the wrong sign", np.inf: "counted twice, or no holding"}


def set_worth(layout: Layout) -> None:
    """Set `product` and `worth` in the file's base currency, with NaN where it cannot tell."""
    rows = layout.rows
    declared = each_distinct(
        lambda name: layout.context.declared(name).multiplier, rows["symbol"], float
    )
    multiplier = np.where(np.abs(rows["multiplier"] - 1) > 0, rows["multiplier"], declared)
    rate = np.where(rows["rate"] > 0, rows["rate"], np.nan) ** layout.rate_power
    rate = np.where(rows["foreign"], rate if layout.rate_power else np.nan, 1.0)
    local = rows["quantity"] * np.where(rows["cash"], 1.0, rows["price"] * multiplier)
    local /= np.where(each_distinct(HUNDREDTHS.__contains__, rows["quoted_in"], bool), 100, 1)
    rows["local_product"] = local
    in_base = rows["unit"] == layout.base
    rows["product"] = local * np.where(in_base, rate, 1.0)
    stated = rows["value"] * np.where(in_base, 1.0, rate)
    rows["worth"] = np.where(np.isnan(rows["value"]), local * rate, stated)
    rows["gross"] = group_sums(group_numbers(rows["date"]), np.nan_to_num(np.abs(rows["worth"])))


def check_products(layout: Layout) -> None:
    """Name the lines whose value is not their quantity times their price."""
    rows, value = layout.rows, layout.column("value")
    if not (value and layout.confirmed and layout.column("price")):
        return
    with np.errstate(all="ignore"):
        ratio = np.abs(rows["value"] / rows["product"])
        size = np.where(np.isnan(rows["worth"]), 1.0, np.abs(rows["worth"]) / rows["gross"])
        share = np.where(
            ratio > 0, size * np.abs(1 - 1 / ratio), np.abs(rows["product"]) / rows["gross"]
        )
    bond = layout.says(lambda cell: words_of(cell) & BOND, ("group", "name", "unused"))
    coins = each_distinct(
        lambda code: whole_currency(code) in ("GBP", "ZAR", "ILS") or code in HUNDREDTHS,
        rows["quoted_in"],
        bool,
    )
    hundredth = np.abs(ratio * 100 - 1) < 0.1
    sound = hundredth & (bond | coins | hundredth[~rows["cash"]].all()) | (
        coins & (np.abs(ratio / 100 - 1) < 0.02)
    )
    off = (np.abs(ratio - 1) > np.where(bond, 0.1, 0.02)) & ~sound & ~rows["cash"]
    # The value of a future may be its profit, which is hardly ever a tenth of it to the cent.
    off &= ~rows["future"] | np.isclose(ratio[:, None], [0.01, 0.1, 10, 100], rtol=1e-5).any(
        axis=1
    ) & (rows["multiplier"] > 1)
    off &= (share > IMMATERIAL) & ~(
        np.abs(rows["value"] - rows["product"]) <= layout.scale * layout.step
    )
    for row in np.flatnonzero(off):
        symbol, factor = rows["symbol"][row], ratio[row]
        contract = is_round(factor) and factor not in _SLIPS
        par = hundredth[row] and rows["quantity"][row] % 1000 == 0 and 50 < rows["price"][row] < 150
        under = f"under [symbols.{quoted(symbol)}]"
        remedy = (
            f"To value lines by their quantities, {layout.context.paste(value.setting('ignore'))}"
        )
        if is_round(factor):
            remedy = f"If that is its contract's size, add `multiplier = {factor:.3g}` {under}"
        elif hundredth[row] and rows["price"][row] < 150:
            remedy = f"If its price is in percent of par, add {PER_HUNDRED} {under}"
        layout.report(
            row,
            f"line {rows['line'][row]} values {symbol} at {rows['value'][row]:,.0f}, and its "
            "quantity × price is "
            f"{rows['product'][row]:,.0f}. {remedy}.",
            min(share[row], 1.0),
            urgent=abs(factor - 1) > 0.1 and not (contract or par),
        )
    if not off.any():
        layout.checks.append("quantity × price is the value on every line that can be checked")


def check_weights(layout: Layout) -> None:
    """Find a column that is proportional to the values, and check that it covers the book."""
    rows = layout.rows
    groups = group_numbers(rows["date"], rows["account"])
    usable = (np.abs(rows["worth"]) > 0) & ~rows["future"]
    candidates = layout.hinted("weight", "number") + [
        c for c in layout.free("number") if not c.hint
    ]
    if given := layout.column("weight"):
        candidates = [given]
    for column in candidates:
        weights = np.abs(layout.numbers(column))
        lines = usable & ~np.isnan(weights)
        added = group_sums(groups, np.nan_to_num(weights))
        if lines.sum() < (1 if column.hint else 3) or not 0.05 < np.median(added) < 500:
            continue
        if not column.hint and len(np.unique(weights[lines])) < 3:
            continue  # codes
        per_unit = _medians(
            groups,
            np.where(
                lines & (weights > 0), weights / np.where(lines, np.abs(rows["worth"]), 1), np.nan
            ),
        )
        gaps = np.abs(weights - per_unit * np.abs(rows["worth"]))
        agree = gaps <= last_digit(weights) + 0.03 * weights
        if agree[lines].mean() <= (0.5 if column.hint else 0.6):
            continue
        if column is not given:
            column.use("weight", "it is proportional to the values")
        whole = whole_weight(column, float(np.median(added)))
        off = lines & ~agree & (gaps > 2 * IMMATERIAL * whole)
        for row in np.flatnonzero(off):
            layout.report(
                row,
                f"line {rows['line'][row]} values {rows['symbol'][row]} at "
                f"{rows['worth'][row]:,.0f}, and its {column.label} of {weights[row]:g} makes that "
                f"{weights[row] / per_unit[row]:,.0f}. If these are not shares of the whole book, "
                f"{layout.context.paste(column.setting('ignore'))}.",
                min(gaps[row] / whole, 1.0),
                urgent=not layout.doubted and gaps[row] > UNLISTED * whole,
            )
        by_date = group_sums(group_numbers(rows["date"]), np.nan_to_num(weights))
        counts = np.bincount(groups)[groups]
        lacking = by_date + counts * last_digit(weights) / 2 < (1 - UNLISTED) * whole
        lacking &= not (column.answer or layout.other_tables)
        for row in _firsts(group_numbers(rows["date"]), lacking):
            layout.report(
                row,
                f"{column.label} adds up to {by_date[row] / whole:.1%} of the book, so lines may "
                "be missing. If the rest is never listed, "
                f"{layout.context.paste(column.setting('weight'))}.",
                1 - by_date[row] / whole,
                urgent=False,
            )
        if not (off.any() or lacking.any()) and column is not given:
            layout.checks.append(f"{column.label} matches the values, and covers the book")
            if (
                (lines & rows["foreign"]).any()
                and (lines & ~rows["foreign"]).any()
                and agree[lines].all()
            ):
                layout.questions.pop("currency", None)
        return


def _medians(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each row, the lower median of the known values in its group."""
    order = np.lexsort((values, groups))
    sizes, known = np.bincount(groups), np.bincount(groups, ~np.isnan(values)).astype(int)
    return values[order][np.cumsum(sizes) - sizes + np.maximum(known - 1, 0) // 2][groups]


def _firsts(groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the first of some rows in each group."""
    return np.flatnonzero(rows)[np.unique(groups[rows], return_index=True)[1]]


def check_totals(layout: Layout, totals: Mapping[str, np.ndarray]) -> None:
    """Check that each total is the sum of the lines above it, of those below, or of its date."""
    rows, stated = layout.rows, totals["value"]
    if not len(stated):
        return
    worth = np.nan_to_num(np.where(np.isnan(rows["worth"]), rows["value"], rows["worth"]))
    ends = np.searchsorted(rows["line"], totals["line"])
    near = np.clip(ends - 1, 0, len(layout) - 1)
    below = np.minimum(ends, len(layout) - 1)
    near = np.where(rows["date"][near] == totals["date"], near, below)
    dates, accounts = group_numbers(rows["date"]), group_numbers(rows["date"], rows["account"])
    edges = np.unique([0, *ends, *np.flatnonzero(np.diff(dates)) + 1, len(layout)])
    runs = np.searchsorted(edges, np.arange(len(layout)), side="right")
    sums = []
    for amounts in (
        worth,
        worth * ~rows["future"],
        worth * ~rows["cash"],
        np.where(rows["short"], -worth, worth),
        worth * (worth > 0),
        worth * (worth < 0),
    ):
        so_far = (
            np.cumsum(amounts)
            - (np.cumsum(amounts) - amounts)[np.unique(dates, return_index=True)[1]][dates]
        )
        sums += [group_sums(each, amounts)[near] for each in (dates, accounts, runs)]
        sums += [group_sums(runs, amounts)[below], so_far[near], -sums[-1]]
    headed = each_distinct(lambda label: "gross" in words_of(label), totals["label"], bool)
    sums += [
        np.where(headed, group_sums(dates, np.abs(worth))[near], sums[0]),
        sums[0] + layout.other_tables,
    ]
    gaps = np.array([*sums, np.full(len(stated), worth.sum())]) - stated
    gross = np.maximum(np.abs(stated), group_sums(dates, np.abs(worth))[near])
    allowed = IMMATERIAL * gross + np.bincount(dates)[dates[near]] * layout.scale * layout.step / 2
    rounding = allowed - IMMATERIAL * gross
    off = (np.abs(gaps[:3]).min(axis=0) > allowed) & (
        np.abs(gaps).min(axis=0) > allowed / _STRICTER + rounding
    )
    mixed = group_sums(dates, np.isnan(rows["worth"]))[near] > 0
    last = np.append(np.diff(dates[near]) != 0, True)
    for place in np.flatnonzero(off & mixed & last):  # it needs the stored rates
        rows["nav"][(dates == dates[near[place]]) & np.isnan(rows["nav"])] = stated[place]
    for place in np.flatnonzero(off & ~mixed):
        scope = int(np.abs(gaps[:3, place]).argmin())
        groups = (dates, accounts, runs)[scope]
        own, gap = groups == groups[near[place]], gaps[scope, place]
        layout.report(
            near[place],
            f"line {totals['line'][place]} gives a total of {stated[place]:,.0f}, and the lines "
            f"add up to {stated[place] + gap:,.0f}. {_suspect_line(layout, own, gap)}",
            min(abs(gap) / gross[place], 1.0),
            urgent=not layout.doubted,
        )
    if not off.any():
        layout.checks.append("the lines add up to the stated totals")
        if not mixed.any() and (np.abs(gaps[0]) <= allowed / 50).any():
            layout.questions.pop("currency", None)


def check_net_assets(layout: Layout) -> None:
    """Check the dates that the file can value by itself. The others keep `nav` for the closes."""
    rows, column = layout.rows, layout.column("nav")
    groups = group_numbers(rows["date"], rows["account"])
    if np.isnan(rows["nav"]).all() or not (layout.column("value") or layout.column("quantity")):
        rows["nav"][:] = np.nan
        return
    funded = np.where(rows["future"], 0.0, rows["worth"])
    gaps = [
        group_sums(by, amounts) + layout.other_tables - rows["nav"]
        for by in (groups, group_numbers(rows["date"]))
        for amounts in (funded, rows["worth"])
    ]
    smallest = np.fmin.reduce(np.abs(gaps) * np.array([[1], [_STRICTER], [1], [_STRICTER]]))
    checked, shares = ~np.isnan(gaps[0]), smallest / rows["nav"]
    for row in _firsts(groups, checked & (shares > IMMATERIAL)):
        nav, gap = rows["nav"][row], gaps[0][row]
        other = (
            f" If it is not that of these lines, {layout.context.paste(column.setting('ignore'))}."
            if column
            else ""
        )
        layout.report(
            row,
            f"the lines add up to {nav + gap:,.0f}, and the net asset "
            f"value{f' under {column.label}' if column else ''} is {nav:,.0f}. "
            f"{_suspect_line(layout, groups == groups[row], gap)}{other}",
            min(shares[row], 1.0),
            urgent=shares[row] > UNLISTED
            and not layout.doubted
            and (not column or bool(column.hint) or bool((shares <= IMMATERIAL).any())),
        )
    if checked.any() and not (shares > IMMATERIAL).any():
        layout.checks.append("the lines add up to the net asset value")
        if (shares < IMMATERIAL / 50).all():
            layout.questions.pop("currency", None)
    rows["nav"][checked | (layout.base != layout.context.book.currency)] = np.nan


def _suspect_line(layout: Layout, own: np.ndarray, gap: float) -> str:
    rows = layout.rows
    day = rows["date"][own][0]
    earlier = rows["date"] == rows["date"][rows["date"] < day].max(
        initial=np.datetime64("1700-01-01")
    )
    before = dict(zip(rows["symbol"][earlier], rows["quantity"][earlier], strict=True))
    names = [
        f"Line {line} ({name})"
        for line, name in zip(rows["line"][own], rows["symbol"][own], strict=True)
    ]
    growth = rows["quantity"][own] / np.array(
        [before.get(name) or np.nan for name in rows["symbol"][own]]
    )
    return suspect(names, np.nan_to_num(rows["worth"][own]), growth, gap)


def suspect(names: list[str], worth: np.ndarray, growth: np.ndarray, gap: float) -> str:
    """Name the line whose slip would explain why the lines add up to `gap` too much.

    `growth` is each line's quantity over that of the date before.
    """
    factors = np.vstack(
        [np.outer(list(_SLIPS), np.ones(len(worth))), np.where(growth == 0, np.nan, growth)]
    )
    misses = np.nan_to_num(np.abs(worth - worth / factors - gap), nan=np.inf)
    slip, line = np.unravel_index(misses.argmin(), misses.shape)
    if misses[slip, line] > min(2 * IMMATERIAL * np.abs(worth).sum(), 0.05 * abs(gap)):
        return "A line may be missing or wrong."
    how = [*(f"is {each}" for each in _SLIPS.values()), "has not changed since the date before"]
    return f"{names[line]} would explain the gap if it {how[slip]}."
