"""The columns of numbers: which is the quantity, the price and the value, and in what unit."""

import re

import numpy as np

from ....config import HUNDREDTHS, RefusalError
from ...base.text import in_unit
from ..tables import figures_of, is_number, listed, parse_numbers, sizes
from ._layout import Column, Layout, NoHoldingsError, each_distinct, group_numbers, group_sums
from ._products import NEAR_CLOSE, Product, Sample, best_products, last_digit
from ._words import (
    currency_declared,
    currency_in,
    is_net_assets,
    scale_declared,
    scale_in,
    whole_currency,
)

_VALUES = ("value", "local_value")
_AGREED = 0.002
_LEAST_FUND = 1e4
_MOST_CODES = 3
_GROUPED_MONEY = re.compile(r"[$£]\d+,\d{3}")
_MOST_ACCRUED = 0.05


def read_amounts(layout: Layout) -> None:
    """Set the numbers of every row, `unit` (its value's currency) and `worth` (in `base`)."""
    rows, context = layout.rows, layout.context
    declared = each_distinct(lambda name: context.declared(name).currency or "", rows["symbol"])
    rows["quoted_in"] = np.where(rows["currency"] != "", rows["currency"], declared)
    layout.base = _base_currency(layout)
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
        rows["value"] *= _scale(layout, value, product)
        _settle_currency(layout, sample, value, product)
    else:
        rows["unit"] = np.full(len(layout), layout.base, object)
    _read_net_assets(layout)
    if not (value or layout.column("quantity")):
        _values_from_weights(layout)


def _base_currency(layout: Layout) -> str:
    """Return the currency in which the file adds up its lines: the book's, unless it shows one."""
    context, currencies = layout.context, layout.rows["currency"]
    named = [currency_in(each.heading) for each in layout.hinted("value", "number")]
    for column in layout.hinted("value", "number")[:1]:
        signs = {currency_in(cell) for cell in column.cells.distinct[column.cells.present[:50]]}
        named += [*signs] if len(signs) == 1 else []
    if stated := layout.column("base currency"):
        named.append(whole_currency(stated.contents[0].upper()))
    for rate in layout.hinted("rate", "number")[:1]:
        ones = set(currencies[layout.numbers(rate) == 1]) - {""}
        named += [whole_currency(min(ones))] if len(ones) == 1 else []
    if not any(named):
        lines = (": ".join(filter(None, cells)) for cells in layout.title + layout.footer)
        declared = {*map(currency_declared, lines)} - {""}
        named = [*declared] if len(declared) == 1 else []
    if not context.configured and len(only := set(currencies) - {""}) == 1:
        named += [whole_currency(min(only))] * (not layout.hinted("rate", "number"))
    own = context.book.currency
    return own if own in named else next(filter(None, named), own)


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


def _scale(layout: Layout, value: Column, product: Product | None) -> float:
    """Return the unit of the values. Arithmetic overrules a title, but not a heading."""
    titles = [
        " ".join(cells) for cells in layout.title + layout.footer if not any(map(is_number, cells))
    ]
    scale = scale_in(value.heading)
    if scale == 1:
        scale = product.scale if product else max(map(scale_declared, titles), default=1.0)
        if product and scale == 1:
            scale = scale_in(product.quantity.heading)
    if scale != 1:
        layout.notes.append(f"{value.label} is in units of {scale:,.0f}")
    layout.scale = scale
    return scale


def _settle_currency(
    layout: Layout, sample: Sample, value: Column, product: Product | None
) -> None:
    """Decide whether the values are in the base currency or in each line's, and use their twins."""
    rows, paste = layout.rows, layout.context.paste
    local = _is_local(layout, sample, value, product)
    held = rows["named"] & ~rows["total"]
    for other in layout.free("number"):
        if other.hint not in (None, *_VALUES):
            continue
        theirs = layout.numbers(other) * (
            scale_in(other.heading) if scale_in(other.heading) > 1 else layout.scale
        )
        same = (
            np.isclose(np.abs(theirs), np.abs(rows["value"]), rtol=1e-6, atol=0.51 * layout.scale)
            & held
        )
        differ = held & ~same & ~np.isnan(theirs) & (theirs != 0)
        unfunded = rows["future"] | ~(np.abs(rows["value"]) > 0)
        is_base = (
            other.answer == "value"
            or "base" in other.words
            or currency_in(other.heading) == layout.base
        )
        is_local = (
            other.answer == "local_value"
            or "local" in other.words
            or currency_in(other.heading) not in ("", layout.base)
        )
        abroad = not (differ & ~rows["foreign"] & ~unfunded).any() and (same.any() or other.hint)
        # With no currency on the lines, only its heading can show that it is the same amount.
        unplaced = other.hint and not rows["foreign"].any() and not layout.column("currency")
        is_base &= bool(
            other.answer or abroad or (unplaced and (local or "base" in other.words or same.any()))
        )
        is_base &= bool(other.answer) or not other.words & {"notional", "exposure"}
        if not differ.any() and same.any():
            other.use("unused", f"it agrees with {value.label}")
            if (
                (theirs[same] > 0).any()
                and (theirs[same] < 0).any()
                and (rows["value"][same] >= 0).all()
            ):
                other.use("side", f"it has the signs that {value.label} lacks")
                rows["short"] |= same & (theirs < 0)
            lacking = np.isnan(rows["value"]) & ~rows["foreign"]
            rows["value"] = np.where(lacking, theirs, rows["value"])
        elif not (differ & ~unfunded).any() and other.words & {"notional", "exposure"}:
            other.use("notional", "the exposure of futures")
            rows["notional"] = np.where(differ, theirs, np.nan)
            rows["future"] |= differ
        elif (is_base and value.answer != "value") or (local and abroad and not is_local):
            value.role, value.reason, local = "unused", "the value in each line's currency", False
            other.use("value", "the value in the base currency")
            rows["value"] = np.where(np.isnan(theirs) & ~rows["foreign"], rows["value"], theirs)
            value = other
        elif is_local or (abroad and local is False):
            other.use("unused", "the value in each line's currency")
            local = False if local is None else local
        elif (other.hint or same.any()) and not (value.answer or _is_no_rival(layout, theirs)):
            other.use("unused", "not understood")
            layout.questions[other.key] = (
                f"{value.label} is taken as the value, and {other.label} differs from it on line "
                f"{rows['line'][differ.argmax()]}. Which is the value in {layout.base}? To say, "
                f"{paste(value.setting('value'), other.setting('value'))}."
            )
    if local is None:
        layout.questions["currency"] = (
            f"every value is taken to be in {layout.base}, whatever the currency on its line. If "
            f"that is right, {paste(value.setting('value'))}. If each is in its line's currency, "
            f"{paste(value.setting('local_value'))}."
        )
    rows["unit"] = np.full(len(layout), layout.base, object)
    if local:
        value.reason += "; in each line's currency"
        abroad = rows["foreign"]
        rows["unit"][abroad] = each_distinct(whole_currency, rows["quoted_in"][abroad])
    # A value in pence shows as quantity × price, where one in pounds is a hundredth of that.
    in_pence = each_distinct(HUNDREDTHS.__contains__, rows["currency"], bool) & (
        bool(local) | ~rows["foreign"]
    )
    rows["value"][
        in_pence & np.isclose(rows["value"], rows["quantity"] * rows["price"], rtol=0.01)
    ] /= 100


def _is_no_rival(layout: Layout, theirs: np.ndarray) -> bool:
    """Tell amounts that cannot be the confirmed values in another currency, or as exposure."""
    rows, value = layout.rows, layout.column("value")
    both = (np.abs(theirs * rows["value"]) > 0) & ~rows["total"] & ~rows["cash"]
    ratios = theirs[both] / rows["value"][both]
    if (
        not (layout.confirmed and value and value.rank < 100 and both.any())
        or rows["foreign"].any()
    ):
        return False
    with_interest = (np.abs(ratios - 1) < _MOST_ACCRUED).all()
    return np.ptp(ratios) > _AGREED * np.abs(ratios).max() and bool(
        with_interest or (layout.column("currency") and (np.abs(ratios - 1) > _AGREED).all())
    )


def _is_local(
    layout: Layout, sample: Sample, value: Column, product: Product | None
) -> bool | None:
    """Tell whether each value is in its line's currency; None if nothing shows it."""
    rows, stated = layout.rows, layout.column("currency") is not None
    if value.answer or "local" in value.words:
        return value.answer == "local_value" or not value.answer
    named = "base" in value.words or currency_in(value.heading)
    if (
        named
        or not rows["foreign"].any()
        or (product and product.rate)
        or layout.column("base currency")
    ):
        return False
    quantity, price, lines = (
        layout.column("quantity"),
        layout.column("price"),
        sample.foreign & ~sample.future,
    )
    if (
        quantity
        and not lines.any()
        and (
            cash := rows["foreign"] & rows["cash"] & (np.abs(rows["quantity"] * rows["value"]) > 0)
        ).any()
    ):
        return bool(np.isclose(rows["quantity"], rows["value"], rtol=_AGREED)[cash].all())
    if quantity and sample.foreign.any():
        lines = lines if lines.any() else sample.foreign
        unit = np.nan_to_num(rows["multiplier"], nan=1.0) * rows["quantity"]
        with np.errstate(all="ignore"):
            implied = np.log(np.abs(rows["value"] / unit))[sample.rows]
        implied[np.isinf(implied)] = np.nan
        distance = sample.from_closes(implied, lines)
        gaps = np.abs(implied - sample.logs(price))[lines] if price else np.array([np.nan])
        if not np.isnan(gaps).all():
            if np.nanmedian(np.minimum(gaps, np.abs(gaps - np.log(100)))) > _AGREED:
                return False
            if np.isnan(distance) or distance < NEAR_CLOSE:
                return stated or distance < NEAR_CLOSE
        elif not np.isnan(distance):
            return distance < 2 * _AGREED
    return None if stated else False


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
    codes = np.unique(numbers)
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
    return used if (np.abs(ours - theirs) > _AGREED * np.abs(ours)).any() else None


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
