"""Accounting for each line: a holding, cash, a total, a lot of another line, or a footnote."""

import re

import numpy as np

from ....config import RefusalError
from ..tables import is_currency_code, listed, plain
from ._labels import DESCRIBING
from ._layout import Layout, NoHoldingsError, each_distinct, group_numbers, group_sums
from ._resolving import cash_currency
from ._words import (
    CASH,
    CASH_WORDS,
    COMPANY,
    CURRENCY_NAMES,
    FUTURE,
    currency_in,
    currency_of,
    is_about_own_shares,
    is_cash_label,
    is_ticker,
    is_total,
    whole_currency,
    words_of,
)

_ADD, _LARGEST = 'repeats = "add"', 'repeats = "largest"'
_KINDS = ("group", "unused", None)


def mark_lines(layout: Layout) -> None:
    """Set what the words of a line show: `total`, `cash`, `future`, and `listed` for a holding."""
    rows, context = layout.rows, layout.context
    rows["label"] = rows["symbol"].copy()
    for column in sorted(layout.columns, key=lambda each: each.hint not in ("name", "symbol")):
        if (blank := rows["label"] == "").any():
            coded = column.cells.mapped(currency_of) != ""  # USD on a line does not make it cash
            rows["label"][blank] = np.where(column.cells.worded & ~coded, column.text, "")[blank]
    known = each_distinct(context.knows, rows["symbol"], bool)
    dated = np.any([each.cells.dated[each.cells.codes] for each in layout.columns], axis=0)
    rows["total"] = each_distinct(is_total, rows["label"], bool) & ~known
    # "Total SA" has a quantity and a price like the other lines, which no total has.
    counts = np.sum([each.cells.codes > 0 for each in layout.columns], axis=0)
    numbers = np.sum([each.cells.numeric for each in layout.columns], axis=0)
    single = each_distinct(
        lambda label: len(words_of(label) - {"grand", "sub"}) == 1 and label not in ("SUM", "NAV"),
        rows["label"],
        bool,
    )
    rows["total"] &= (
        single | (numbers < 3) | (counts < np.median(counts)) | (numbers < np.median(numbers))
    )
    rows["total"] |= (counts == 1) & (numbers == 1) & ~rows["named"]
    rows["sparse"] = (counts < np.median(counts)) | known.any()
    if (first := layout.columns[0]).kind == "date":
        worded = first.cells.worded
        rows["total"][worded] |= first.cells.take(worded).mapped(is_total, bool)
    ticker = each_distinct(is_ticker, rows["symbol"], bool)
    whole = rows["width"] >= len(layout.columns)
    rows["listed"] = (
        rows["named"] & ~rows["total"] & (known | dated | (ticker & (counts > 1))) & whole
    )
    rows["listed"] &= (counts > 1) | known
    rows["cash"] = ~known & each_distinct(
        lambda name: (
            is_cash_label(name)
            or (bool(cash_currency(name, "USD")) and (len(name) > 3 or is_currency_code(name)))
        ),
        rows["label"],
        bool,
    )
    rows["cash"] |= each_distinct(
        lambda name: context.aliases.get(name, "").startswith(CASH), rows["symbol"], bool
    )

    def is_future(name: str) -> bool:
        declared = context.declared(name)
        return declared.multiplier != 1 if declared.future is None else declared.future

    kinds = {"index", "equity", "commodity", "bond", "contract"}
    rows["future"] = layout.says(
        lambda cell: words_of(cell) & FUTURE and words_of(cell) <= FUTURE | kinds, _KINDS
    )
    rows["future"] &= each_distinct(
        lambda name: context.declared(name).future is not False, rows["symbol"], bool
    )
    rows["future"] |= each_distinct(is_future, rows["symbol"], bool)
    rows["future"] &= ~rows["cash"]
    memo = ~known & (numbers == 1) & each_distinct(is_about_own_shares, rows["label"], bool)
    if memo.any():
        layout.notes.append(f"left out as no holdings: {listed(sorted({*rows['label'][memo]}), 5)}")
    layout.keep(((numbers > 0) | rows["listed"]) & ~memo)
    if not (layout.rows["total"] == 0).any():
        raise RefusalError("it has no holdings.")


def take_out_totals(layout: Layout) -> dict[str, np.ndarray]:
    """Leave only holdings and cash, or refuse a line that would be lost. Return the totals."""
    rows, date = layout.rows, layout.column("date")
    empty = np.isnan(rows["value"]) & np.isnan(rows["quantity"])
    rows["total"] |= _unlabelled_totals(layout)
    held = ~rows["total"] & (~empty | rows["listed"])
    short = held & (rows["width"] < len(layout.columns))
    if (
        layout.sheet.separator
        and short.sum() == 1 < held.sum()
        and short[-1]
        and not rows["cash"][-1]
    ):
        layout.refuse_first(short, "lacks cells, as if cut short. Complete it")
    for row in np.flatnonzero(held & rows["undated"] & ~(empty & ~rows["listed"]))[:1]:
        raise RefusalError(
            f"line {rows['line'][row]}: {date.text[row][:60] if date else ''!r} is not a date. "
            "Every holding needs its own date."
        )
    layout.refuse_first(
        held & empty & ~rows["cash"],
        "has neither a value nor a quantity. Give one; 0 if it is no longer held",
    )
    stated = rows["total"] & ~np.isnan(rows["value"])
    totals = {name: rows[name][stated] for name in ("line", "date", "account", "value", "label")}
    # A statement has a line of nothing for each kind of asset that the account lacks.
    nothing = (rows["value"] == 0) & np.isnan(rows["quantity"]) & ~rows["listed"]
    layout.keep(held & ~empty & ~(nothing & (held & ~nothing).any()))
    if not len(layout):
        raise RefusalError("it has no holdings.")
    return totals


def _unlabelled_totals(layout: Layout) -> np.ndarray:
    """Find the lines that are no security, and lack the date or are the sum of those beside."""
    rows, context = layout.rows, layout.context
    priced = ~np.isnan(rows["price"]) | rows["cash"]
    likely = ~each_distinct(
        lambda name: context.knows(name) or is_ticker(name), rows["symbol"], bool
    )
    # Where holdings have quantities, a line with none is no holding's twin, and adds to no total.
    counted = np.isnan(rows["quantity"]) & (~np.isnan(rows["quantity"])).any()
    likely &= ~priced & ~rows["total"] & ~np.isnan(rows["value"]) & (rows["sparse"] | counted)
    bare = likely & np.isnan(rows["quantity"])
    found = rows["undated"] & (bare | (~rows["named"] & ~rows["cash"]))
    signed = np.nan_to_num(np.where(rows["short"], -np.abs(rows["value"]), rows["value"]))
    days = group_numbers(rows["date"])
    order = np.argsort(days, kind="stable")
    in_order = days[order]
    counted &= likely
    for row in np.flatnonzero(likely & ~found).tolist():
        same = order[slice(*np.searchsorted(in_order, [days[row], days[row] + 1]))]
        above, below = same[same < row], same[same > row]
        totals = found[above] | rows["total"][above]
        runs = (above[~totals], above[np.flatnonzero(totals).max(initial=-1) + 1 :])
        sums = [
            (signed[lines].sum(), len(lines))
            for run in runs
            for lines in (run, run[~rows["future"][run]])
            if len(lines) > rows["named"][row]
        ]
        if counted[row]:  # the sum of any number of its neighbours, on either side
            for side in (above[::-1], below):
                lines = side[~(found[side] | rows["total"][side] | counted[side])]
                sums += zip(np.cumsum(signed[lines]), range(1, len(lines) + 1), strict=True)
        rounding = layout.scale * max(layout.step, 0.01) / 2
        found[row] = any(abs(signed[row] - total) <= rounding * count for total, count in sums)
    if names := sorted(set(rows["symbol"][found]) - {""}):
        layout.notes.append(f"taken as totals: {listed(names, 5)}")
    return found


def apply_sides(layout: Layout) -> None:
    """Make shorts negative, where a side or the quantity says so and the value has no sign."""
    rows = layout.rows
    paid = (rows["quantity"] * rows["value"])[~rows["cash"] & ~rows["future"]]
    if (
        (paid < 0).all()
        and len(paid)
        and np.nanmin(rows["value"]) < 0 < np.nanmax(rows["value"] * (rows["quantity"] < 0))
    ):
        raise NoHoldingsError(
            "every amount has the opposite sign to its quantity, which makes this a list of "
            "trades and what was paid for them. Export the positions."
        )
    short = rows["short"] | (rows["quantity"] < 0)
    # A future is valued by its quantity, which may lack the sign of its exposure.
    size = rows["quantity"] * rows["price"] * np.nan_to_num(rows["multiplier"], nan=1.0)
    short |= rows["future"] & (
        (rows.get("notional", 0) < 0) | (rows["value"] < -0.9 * size) & (rows["multiplier"] > 1)
    )
    for role in ("value", "quantity", "notional"):
        if role in rows:
            rows[role][short] = -np.abs(rows[role][short])


def name_cash(layout: Layout) -> None:
    """Set `stated` to the file's name for each line, and `symbol` to that of the stored holding."""
    rows, context = layout.rows, layout.context
    blank = (rows["symbol"] == "") & rows["cash"]
    rows["symbol"][blank] = rows["label"][blank]
    unknown = ~each_distinct(context.knows, rows["symbol"], bool)
    at_par = (np.abs(rows["price"] - 1) < 0.005) | np.isclose(
        rows["quantity"], rows["value"], rtol=1e-3
    )
    worded = layout.says(
        lambda cell: words_of(cell) & CASH_WORDS or re.fullmatch(r"[A-Z]{3}XX\**", cell), DESCRIBING
    )
    classed = (
        layout.says(is_cash_label, _KINDS)
        & np.isnan(rows["quantity"])
        & ~each_distinct(is_ticker, rows["symbol"], bool)
    )
    # Among lines with quantities, one word for cash is enough on a line that has only an amount.
    bare = np.isnan(rows["quantity"]) & np.isnan(rows["price"]) & (rows["quantity"] > 0).any()
    classed |= bare & each_distinct(
        lambda name: not is_ticker(name) and bool(words_of(name) & CASH_WORDS - {"bank"}),
        rows["symbol"],
        bool,
    )
    rows["cash"] |= unknown & ((at_par & worded) | classed)
    share = each_distinct(
        lambda name: is_ticker(name) and not cash_currency(name, "USD"), rows["symbol"], bool
    )
    rows["cash"] &= ~(share & unknown & ~at_par & (rows["price"] > 0))  # such as the ticker BANK
    _tell_shares_from_currencies(layout, at_par | worded)
    layout.refuse_first(
        (rows["symbol"] == "") & ~rows["cash"],
        "has an amount and no symbol. Name it, or remove the line",
    )
    rows["stated"], rows["symbol"] = (
        rows["symbol"],
        each_distinct(context.stored_name, rows["symbol"]),
    )
    own, renamed = context.book.currency, {}
    for row in np.flatnonzero(rows["cash"]).tolist():
        name, line = rows["symbol"][row], whole_currency(rows["currency"][row])
        if (name, line) not in renamed:
            currency, kept = line or currency_in(name) or own, cash_currency(name, own)
            plainly = kept and (name.upper() != CASH or currency == own)
            renamed[name, line] = (
                name if plainly else CASH if currency == own else f"{CASH}:{currency}"
            )
        rows["symbol"][row] = renamed[name, line]
    if names := sorted(
        {name for (name, _), new in renamed.items() if name and not cash_currency(name, own)}
    ):
        layout.notes.append(f"counted as cash: {listed(names, 8)}")
        units = (
            rows["cash"]
            & np.isnan(rows["value"])
            & np.isin(rows["stated"], names)
            & (rows["price"] > 0)
        )
        rows["quantity"][units] *= rows["price"][units]
    rows["future"] &= ~rows["cash"]


def _tell_shares_from_currencies(layout: Layout, surely_cash: np.ndarray) -> None:
    """NOK is the Norwegian krone, and also a share. The rest of its line may tell which."""
    rows, context = layout.rows, layout.context
    coded = each_distinct(
        lambda name: len(name) == 3 and name != context.book.currency and is_currency_code(name),
        rows["symbol"],
        bool,
    )
    coded &= rows["cash"] & ~surely_cash & (rows["currency"] != rows["symbol"])
    if not coded.any():
        return
    coded &= ~layout.says(lambda cell: words_of(cell) & CURRENCY_NAMES, DESCRIBING[1:])
    shares = coded & layout.says(lambda cell: words_of(cell) & COMPANY, DESCRIBING[1:])
    rows["cash"] &= ~shares
    for row in np.flatnonzero(shares if context.closes else [])[:1]:
        name = rows["symbol"][row]
        raise RefusalError(
            f"line {rows['line'][row]}: {name} is an unknown symbol. Its line describes a "
            f"security, not the currency, and it has no prices. Load them, or write {CASH}:{name} "
            "for cash."
        )
    for name in sorted(
        set(rows["symbol"][coded & ~shares & layout.says(lambda cell: len(cell) > 3, ["name"])])
    ):
        layout.questions[name] = (
            f"{name} is taken as cash in that currency, though its line has another name. If it is "
            f"a security, load its prices. If it is cash, give {CASH}:{name} the alias {name} in "
            "the instruments file."
        )


def drop_repeats(layout: Layout) -> None:
    """Count a position once where the file has both its lots and their sum."""
    rows, context = layout.rows, layout.context
    groups = group_numbers(rows["date"], rows["account"], rows["symbol"], rows["short"])
    repeated = (np.bincount(groups)[groups] > 1) & ~rows["cash"]
    if not repeated.any():
        return
    amounts = np.where(np.isnan(rows["quantity"]), rows["value"], rows["quantity"])
    total, counts = group_sums(groups, amounts), np.bincount(groups)[groups]
    rounding = np.isnan(rows["quantity"]) * counts * layout.scale * min(layout.step, 0.01) / 2
    halves = repeated & np.isclose(2 * amounts, total, rtol=1e-6, atol=rounding) & (amounts != 0)
    for column in layout.free("text") if context.book.repeats is None else ():
        for word in column.contents if len(column.contents) <= 2 else ():
            marked = column.text == word
            lots = ~marked & repeated & (group_sums(groups, marked) > 0)
            summed = np.array_equal(group_sums(groups, halves & marked) == 1, repeated)
            if lots.any() and (
                plain(word) == "summary"
                or (
                    summed
                    and (counts > 2).any()
                    and (group_sums(groups, marked)[repeated] == 1).all()
                )
            ):
                column.use("detail", f"{word} marks the sum of a position's lots")
                layout.notes.append(f"{lots.sum()} lots are left out, since their sums are held")
                layout.keep(~lots)
                return
    row = int((halves if halves.any() else repeated).argmax())
    first, second = rows["line"][groups == groups[row]][:2]
    said = f"lines {first} and {second} both hold {rows['symbol'][row]} on one date"
    if context.book.repeats == "largest":
        order = np.lexsort((-np.abs(amounts), groups))
        largest = order[np.diff(groups[order], prepend=-1) > 0]
        layout.notes.append(f"{said}. The largest of such lines is held")
        layout.keep(~repeated | np.isin(np.arange(len(layout)), largest))
    elif halves.any() and context.book.repeats is None:
        layout.questions["repeats"] = (
            f"{said}, and are added up, though line {rows['line'][row]} is as large as the others "
            f"together. If they are lots, {context.paste(_ADD)}. If it is their sum or "
            f"a duplicate, {context.paste(_LARGEST)}."
        )
    else:
        layout.notes.append(f"{said}. Such lines are added up")
