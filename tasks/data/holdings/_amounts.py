"""The columns of numbers: which is the quantity, the price and the value."""

import re

import numpy as np

from ....config import RefusalError
from ...base.text import in_unit
from ..tables import figures_of, is_number, listed, parse_numbers, sizes
from ._layout import Column, Layout, NoHoldingsError, each_distinct, group_numbers, group_sums
from ._products import NEAR_CLOSE, Product, Sample, best_products, last_digit
from ._units import AGREED, base_currency, read_signs_and_question_units, scale_of, settle_currency
from ._words import (
    is_net_assets,
    scale_in,
    whole_currency,
)

_LEAST_FUND = 1e4
_MOST_CODES = 3
_GROUPED_MONEY = re.compile(r"[$£]\d+,\d{3}")
_MOST_ACCRUED = 0.05


def read_amounts(layout: Layout) -> None:
    """Set the numbers of every row, `unit` (its value's currency) and `worth` (in `base`)."""
    rows, context = layout.rows, layout.context
    declared = each_distinct(lambda name: context.declared(name).currency or "", rows["symbol"])
    rows["quoted_in"] = np.where(rows["currency"] != "", rows["currency"], declared)
    layout.base = base_currency(layout)
    rows["foreign"] = each_distinct(
        lambda code: whole_currency(code) not in ("", layout.base), rows["quoted_in"], bool
    )
    sample = Sample(layout)
    products = best_products(sample)
    product = next(iter(products), None)
    _assign(layout, sample, products)
    _parse(layout)
    rows["future"] |= (rows["multiplier"] > 1) & each_distinct(
        lambda name: context.declared(name).future is not False, rows["symbol"], bool
    )
    if value := layout.column("value"):
        layout.step = last_digit(rows["value"])
        rows["value"] *= scale_of(layout, value, product)
        settle_currency(layout, sample, value, product)
        read_signs_and_question_units(layout)
    else:
        rows["unit"] = np.full(len(layout), layout.base, object)
    _read_net_assets(layout)
    if not (value or layout.column("quantity")):
        _values_from_weights(layout)


def _assign(layout: Layout, sample: Sample, products: list[Product]) -> None:
    """Give the amounts their columns: by a product if there is one, and else by headings."""
    paste, product = layout.context.paste, next(iter(products), None)
    if product:
        how = "quantity × price is the value" if product.price else "quantity × close is the value"
        parts = dict(
            zip(("quantity", "price", "value", "multiplier", "rate"), product, strict=False)
        )
        for role, column in parts.items():
            if isinstance(column, Column):
                column.use(role, how)
        layout.confirmed, layout.rate_power = True, product.power * bool(product.rate)
        if not (
            product.value.hint
            or (product.price and product.price.hint)
            or product.from_closes < NEAR_CLOSE
        ):
            settings = [
                f"{each.label} as the {each.role}"
                for each in product[:3]
                if isinstance(each, Column)
            ]
            choices = dict.fromkeys(each.value.setting("value") for each in products)
            layout.questions["value"] = (
                f"the reading takes {', '.join(settings)}. They agree, but may be of the cost, and "
                f"no stored close confirms them. To name the market value, {paste(*choices)}. If "
                f"the file has none, {paste(product.value.setting('ignore'))}."
            )
    for role in ("quantity", "price", "value", "multiplier", "rate"):
        found = layout.hinted(role, "number") + layout.hinted("local_value", "number") * (
            role == "value"
        )
        if found and not layout.column(role):
            found[0].use(role, "its heading says so")
    unknown = [each for each in layout.free("number") if each.hint is None]
    if not layout.column("price") and unknown:
        distances = {each: sample.from_closes(sample.logs(each)) for each in unknown}
        near = [each for each in unknown if distances[each] < NEAR_CLOSE]
        for column in sorted(near, key=distances.__getitem__)[:1]:
            unknown.remove(column.use("price", "it agrees with the closes"))
    quantity, price, value = map(layout.column, ("quantity", "price", "value"))
    if (
        len(unknown) == 1
        and not (quantity or value)
        and (layout.rows["cash"] | layout.rows["total"]).all()
    ):
        unknown[0].use("quantity", "the amount of each currency")
    elif price and len(unknown) == 1 and not (quantity or value):
        quantity = unknown[0].use("quantity", "it stands beside a price")
        layout.questions["value"] = (
            f"{quantity.label} is taken as the quantity, and nothing confirms it. To say what it "
            f"is, {paste(quantity.setting('quantity'), quantity.setting('value'))}."
        )
    elif quantity and price and value and not product:
        lines = ~np.isnan(sample.logs(quantity) + sample.logs(price) + sample.logs(value))
        declared = each_distinct(
            lambda name: layout.context.declared(name).multiplier,
            layout.rows["symbol"][sample.rows],
            float,
        )
        layout.doubted = bool((lines & ~sample.foreign & ~sample.future & (declared == 1)).any())
        if layout.doubted and not value.answer:
            layout.questions["value"] = (
                f"{quantity.label} × {price.label} is not {value.label} on most lines, and the "
                f"values are used. If they are right, {paste(value.setting('value'))}; if not, "
                f"{paste(value.setting('ignore'))}, or give that column its true role."
            )
    if (rate := layout.column("rate")) and "base" in rate.words and not layout.rate_power:
        layout.rate_power = 1 if "from" not in rate.words else -1


def _parse(layout: Layout) -> None:
    """Read the amounts with one decimal mark, and refuse a cell among them that is no number."""
    rows, roles = layout.rows, ("quantity", "price", "value", "multiplier", "rate")
    rows |= {role: np.full(len(layout), np.nan) for role in roles}
    if not (used := [each for each in layout.columns if each.role in roles]):
        return
    figures = figures_of([each.cells for each in used], rows["line"])
    lines = ~np.isnan(figures.values).all(axis=1) | rows["listed"]
    figures.blank(~lines)

    def tiebreak() -> str | None:
        # 998 beside 1.002 is a number passing a thousand.
        small = (
            (figures.kinds == 0) & (np.abs(figures.values) >= 100) & (np.abs(figures.values) < 1000)
        )
        passing = (
            small.any(axis=0) & (figures.doubtful & (np.abs(figures.values) < 2)).any(axis=0)
        ).any()
        dots = np.array_equal(figures.under(".").values, figures.values, equal_nan=True)
        english = any(_GROUPED_MONEY.match(cell) for each in used for cell in each.contents[:5])
        plainly = english or (layout.sheet.machine_written and dots and not passing)
        return layout.decimal or ("." if plainly else None)

    numbers = parse_numbers(figures, layout.context.options.decimal, tiebreak)
    faulty = (numbers.unreadable | numbers.percent) & ~rows["total"][:, None]
    faulty[:, [each.role in ("multiplier", "rate") for each in used]] = False
    for row, place in np.argwhere(faulty)[:1]:
        raise RefusalError(
            f"line {rows['line'][row]}: {figures.written([row], [place])[0][:60]!r} under "
            f"{used[place].label} is no amount. Write it as a plain number."
        )
    for column, values in zip(used, numbers.values.T, strict=True):
        rows[str(column.role)] = values * (
            scale_in(column.heading) if column.role == "quantity" else 1
        )


def _read_net_assets(layout: Layout) -> None:
    """Set `nav` on every row: from a column, a line of its own, the title or the settings."""
    rows, book = layout.rows, layout.context.book
    rows["nav"] = np.full(len(layout), np.nan)
    held = rows["named"] & ~rows["total"]
    groups = group_numbers(rows["date"], rows["account"])
    worth = np.where(np.isnan(rows["value"]), rows["quantity"] * rows["price"], rows["value"])
    gross = group_sums(groups, np.nan_to_num(np.abs(worth)) * held)
    # A net asset value per share is smaller than most lines.
    sized = np.abs(worth[held & ~rows["foreign"] & ~np.isnan(worth)])
    least = float(np.median(sized)) / 2 if len(sized) else _LEAST_FUND
    for column in layout.hinted("nav", "number") + [c for c in layout.free("number") if not c.hint]:
        numbers = layout.numbers(column) * max(scale_in(column.heading), 1.0)
        stated = np.full(groups.max() + 1, np.nan)
        stated[groups[numbers > 0]] = numbers[numbers > 0]
        once = ((numbers == stated[groups]) | np.isnan(numbers)).all() and (numbers > 0).any()
        usual = float(np.nanmedian(stated)) if once else np.nan
        if usual < least:
            stated, usual = stated * layout.scale, usual * layout.scale
        unheaded = held.sum() > groups.max() + 1 and usual < 10 * (np.median(gross) or np.inf)
        if column.answer or (usual > least and (column.hint or unheaded)):
            column.use("nav", "one amount for each date")
            rows["nav"] = stated[groups]
            return
    for row in np.flatnonzero(rows["total"] & each_distinct(is_net_assets, rows["label"], bool)):
        amounts = [each.cells.distinct[each.cells.codes[row]] for each in layout.columns]
        if len(amounts := [*filter(is_number, amounts)]) == 1 and not layout.column("account"):
            rows["nav"][rows["date"] == rows["date"][row]] = (
                sizes(amounts, layout.decimal or ".")[0] * layout.scale
            )
            rows["value"][row] = np.nan
    for cells in layout.title if np.isnan(rows["nav"]).all() and not groups.any() else ():
        label, _, rest = ":".join(filter(None, cells)).partition(":")
        if is_net_assets(label) and is_number(rest := rest.strip(": ")):
            amount = sizes([rest], layout.decimal or ".")[0] * max(scale_in(label), layout.scale)
            rows["nav"][:] = amount if amount > least else np.nan
    if book.nav and not (layout.column("value") or layout.column("quantity")):
        rows["nav"][np.isnan(rows["nav"])] = book.nav


def whole_weight(column: Column, total: float) -> float:
    """Return what a column of weights has for the whole book, given about what they add up to."""
    if "bps" in column.words:
        return 1e4
    signed = any("%" in cell for cell in column.contents[:5])
    return 100.0 if signed or total > (1.5 if "percent" in column.words else 3) else 1.0


def _values_from_weights(layout: Layout) -> None:
    rows, paste = layout.rows, layout.context.paste
    if not (weights := layout.hinted("weight", "number")):
        likely = max(
            layout.free("number") or layout.columns[-1:],
            key=lambda each: (
                each.hint is None,
                len(each.cells.present),
                np.nansum(np.abs(layout.numbers(each))),
            ),
        )
        raise NoHoldingsError(
            "there is no column called value or quantity among: "
            f"{listed([each.label for each in layout.columns])}, and none agrees with the stored "
            f"closes. To name one, {paste(likely.setting('value'), likely.setting('quantity'))}."
        )
    column = weights[0].use("weight", "with the net asset value, it gives the values")
    if np.isnan(rows["nav"][rows["named"] & ~rows["total"]]).any():
        other = "".join(
            f" If {each.label} holds amounts, "
            f"{paste(each.setting('value'), each.setting('quantity'))}."
            for each in layout.free("number")[:3]
            if each.hint is None
        )
        raise NoHoldingsError(
            f"{column.label} holds shares of the book, and the file gives no value or quantity. "
            f"State what the whole is worth: {paste('nav = 1_000_000')}, with the right "
            f"amount.{other}"
        )
    numbers = layout.numbers(column)
    totals = group_sums(
        group_numbers(rows["date"], rows["account"]),
        np.nan_to_num(np.abs(numbers)) * ~rows["total"],
    )
    rows["value"] = numbers / whole_weight(column, float(np.median(totals))) * rows["nav"]
    layout.notes.append(
        f"the values are {column.label} of {in_unit(rows['nav'][-1], 'money', layout.base)}"
    )


def _may_mark_lines(column: Column, numbers: np.ndarray) -> bool:
    """Tell a few repeated codes, or deltas, on which a line's own arithmetic says nothing."""
    if "delta" in column.words and (np.abs(numbers) <= 1).all():
        return not np.isin(numbers, (-1, 0, 1)).all()
    codes, others = np.unique(numbers), np.abs(numbers[numbers != 0])
    if 1 < len(others) == len(codes) - 1 < len(numbers) - 1 and others.min() >= 10:
        return False  # amounts that most lines lack, such as shares on loan
    few = 1 < len(codes) <= min(len(numbers) / 2, _MOST_CODES)
    return few and len(numbers) == len(column.text) and bool((codes % 1 == 0).all())


def _rival(layout: Layout, column: Column) -> Column | None:
    """Return the column that gives the values by its heading alone, if this one could as well."""
    role = column.hint
    used = layout.column(role) if role in ("quantity", "price", "weight") else None
    if not used or used.answer or layout.column("value") or used.rank < column.rank:
        return None
    if role == "weight" and layout.column("quantity"):
        return None
    ours, theirs = layout.numbers(used), layout.numbers(column)
    return used if (np.abs(ours - theirs) > AGREED * np.abs(ours)).any() else None


def account_for_numbers(layout: Layout) -> None:
    """Give each remaining column of numbers a role, or ask what it is."""
    paste = layout.context.paste
    unknown = []
    for column in layout.free("number"):
        numbers = layout.numbers(column)
        if used := _rival(layout, column):
            column.use("unused", "not understood")
            choices = (each.setting(str(used.role)) for each in (used, column))
            layout.questions[column.key] = (
                f"{used.label} is taken as the {used.role}, and {column.label} differs from it. To "
                f"say which is the book's, {paste(*choices)}."
            )
            continue
        numbers = numbers[~np.isnan(numbers)]
        counter = len(numbers) > 1 and (np.diff(numbers) == 1).all()
        if not (column.hint or counter) and _may_mark_lines(column, numbers):
            column.use("unused", "not understood")
            layout.questions[column.key] = (
                f"{column.label} ({listed(column.contents, 4)}) is not used, and may mark a side, "
                "an account or an option. If it changes no figure, "
                f"{paste(column.setting('ignore'))}. Otherwise "
                f"{paste(column.setting('account'), column.setting('side'))}."
            )
        elif (
            layout.confirmed
            or column.hint
            or counter
            or (np.isin(numbers, (0, 1)).all() and np.ptp(numbers if len(numbers) else [0]) == 0)
        ):
            reason = (
                "the values are confirmed without it" if layout.confirmed else "no part of a value"
            )
            column.use("group" if column.answer == "group" else "unused", reason)
        else:
            unknown.append(column.use("unused", "not understood"))
    for column in unknown:
        layout.questions[column.key] = (
            f"{column.label} holds numbers that are not used, and no arithmetic confirms the "
            f"amounts without them. If they change no figure, {paste(column.setting('ignore'))}. "
            'Otherwise put its role for "ignore": "value", "quantity", "price" or "multiplier".'
        )
