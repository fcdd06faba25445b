"""The unit of the values: their scale, and whether they are in the base currency."""

import numpy as np

from ....config import HUNDREDTHS
from ..tables import is_number
from ._layout import Column, Layout, each_distinct
from ._products import NEAR_CLOSE, Product, Sample
from ._words import (
    currency_declared,
    currency_in,
    scale_declared,
    scale_in,
    unknown_unit,
    whole_currency,
)

AGREED = 0.002
_VALUES = ("value", "local_value")
_MOST_ACCRUED = 0.05


def base_currency(layout: Layout) -> str:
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


def scale_of(layout: Layout, value: Column, product: Product | None) -> float:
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


def settle_currency(layout: Layout, sample: Sample, value: Column, product: Product | None) -> None:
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
        abroad = not (
            differ & ~rows["foreign"] & ~rows["future"] & ~np.isnan(rows["value"])
        ).any() and (same.any() or other.hint)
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


def read_signs_and_question_units(layout: Layout) -> None:
    """Take a value such as €500 to be in that currency, and ask of a unit that is unknown."""
    rows, value = layout.rows, layout.column("value")
    if value is None:
        return
    signs = {sign for cell in value.contents[:200] for sign in cell if sign in "€£¥₹₩"}
    for sign in signs & {"€", "£"}:
        rows["unit"][np.char.find(value.text.astype(str), sign) >= 0] = currency_in(sign)
    titles = [
        " ".join(filter(None, cells)) for cells in layout.title if not any(map(is_number, cells))
    ]
    units = [
        unknown_unit(value.heading, True),
        *(unknown_unit(it, False) for it in titles if len(it) < 60),
    ]
    units += sorted(signs - {"€", "£"}) if layout.base not in ("JPY", "CNY", "INR", "KRW") else []
    if (unit := next(filter(None, units), "")) and not (layout.confirmed or value.answer):
        layout.questions["unit"] = (
            f"{value.label} is taken to be in units of {layout.scale:,.0f} {layout.base}, and "
            f"{unit!r} is not understood. If that is right, "
            f"{layout.context.paste(value.setting('value'))}. If not, give the unit in the "
            "heading, as in Value (EUR x1000)."
        )


def _is_no_rival(layout: Layout, theirs: np.ndarray) -> bool:
    """Tell amounts that cannot be the confirmed values in another currency, or as exposure."""
    rows, value = layout.rows, layout.column("value")
    both = (np.abs(theirs * rows["value"]) > 0) & ~rows["total"] & ~rows["cash"]
    ratios = theirs[both] / rows["value"][both]
    if not (layout.confirmed and value and both.any()):
        return False
    levels = np.isin(theirs[both], (1, 2, 3)).all() and both.sum() > 3  # of fair value
    if levels or _is_derived(layout, theirs, both):
        return True
    if value.rank >= 100 or rows["foreign"].any():
        return False
    with_interest = (np.abs(ratios - 1) < _MOST_ACCRUED).all()
    return np.ptp(ratios) > AGREED * np.abs(ratios).max() and bool(
        with_interest or (layout.column("currency") and (np.abs(ratios - 1) > AGREED).all())
    )


def _is_derived(layout: Layout, theirs: np.ndarray, lines: np.ndarray) -> bool:
    """Tell the values plus a column of accruals, or their gain over a column of unit costs."""
    value, quantity = layout.rows["value"], layout.rows["quantity"]
    for column in layout.free("number"):
        numbers = np.nan_to_num(layout.numbers(column))
        accrued = column.words & {"accrued", "accrual", "accruals"}
        derived = value + numbers if accrued else value - quantity * numbers
        close = np.isclose(theirs, derived, rtol=1e-3, atol=layout.step)
        if close[lines].all() and (accrued or (lines.sum() > 2 and numbers[lines].all())):
            return True
    return False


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
        return bool(np.isclose(rows["quantity"], rows["value"], rtol=AGREED)[cash].all())
    if quantity and sample.foreign.any():
        lines = lines if lines.any() else sample.foreign
        unit = np.nan_to_num(rows["multiplier"], nan=1.0) * rows["quantity"]
        with np.errstate(all="ignore"):
            implied = np.log(np.abs(rows["value"] / unit))[sample.rows]
        implied[np.isinf(implied)] = np.nan
        distance = sample.from_closes(implied, lines)
        gaps = np.abs(implied - sample.logs(price))[lines] if price else np.array([np.nan])
        if not np.isnan(gaps).all():
            if np.nanmedian(np.minimum(gaps, np.abs(gaps - np.log(100)))) > AGREED:
                return False
            if np.isnan(distance) or distance < NEAR_CLOSE:
                return stated or distance < NEAR_CLOSE
        elif not np.isnan(distance):
            return distance < 2 * AGREED
    return None if stated else False
