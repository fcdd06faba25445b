"""The columns of a table and the kind of each, with those that captions and headings stand for."""

import re
from itertools import permutations

import numpy as np

from ..tables import (
    DATE_ROLES,
    SheetColumn,
    gist,
    is_currency_code,
    is_date,
    listed,
    plain,
    role_of,
    stamp_of,
)
from ._layout import Column, Context, Layout, NoHoldingsError, each_distinct
from ._sections import Section
from ._words import is_book_date, is_cash_label, is_short_caption, suggestion

_NUMBERS = ("quantity", "price", "value", "local_value", "multiplier", "rate", "weight", "nav")
_CONTRACT = re.compile(r"[A-Z]{2}[FGHJKMNQUVXZ]\d\d?")  # a future's root, month and year


def table_columns(section: Section, context: Context) -> list[Column]:
    """Return the columns with their kinds, and the roles that the settings give them."""
    cells, headings, book, options = (
        section.columns,
        section.headings,
        context.book,
        context.options,
    )
    if not any(headings):
        _refuse_dates_across(section)
    counts = np.sum([each.codes > 0 for each in cells], axis=0)
    figures = np.any([each.numeric for each in cells], axis=0)
    core = figures & (2 * counts >= counts.max()) if figures.any() else counts > 0
    answers: dict[str, str] = {**book.columns}
    required = {
        "symbol": options.symbol_column,
        "date": options.date_column,
        "price": options.price_column,
    }
    required |= {
        "value": book.value_column,
        "quantity": book.quantity_column,
        "nav": book.nav_column,
    }
    answers |= {key: role for role, key in required.items() if key}
    columns = []
    for number, (heading, own) in enumerate(zip(headings, cells, strict=True), 1):
        key = heading if heading and headings.count(heading) == 1 else str(number)
        names = [name for name in answers if name in (key, str(number))]
        names = names or [
            name for name in answers if name not in headings and plain(name) == plain(heading) != ""
        ]
        answer = answers[names[-1]] if names else None
        column = Column(heading, key, own, _kind(heading, own.take(core), answer, context), answer)
        columns.append(column.use("unused") if answer == "ignore" else column)
    for role, name in required.items():
        if name and not any(each.answer == role for each in columns):
            raise NoHoldingsError(
                f"there is no column {name!r}. Give `{role}_column` a number from 1 to "
                f"{len(columns)} or one of: {listed(headings)}."
            )
    return columns


def _refuse_dates_across(section: Section) -> None:
    for column in section.columns:
        dated = column.dated[column.codes] & ~column.numeric
        if dated[0] and not dated[1:].any() and column.numeric[1:].any():
            raise NoHoldingsError(
                f"line {section.sheet.lines[section.rows[0]]} has dates across the columns, and "
                "dates must run down one. Transpose the symbols and amounts, so that each date has "
                "a line and each symbol a column."
            )


def _kind(heading: str, cells: SheetColumn, answer: str | None, context: Context) -> str:
    numbers, dates, words = (
        int(each.sum()) for each in (cells.numeric, cells.dated[cells.codes], cells.worded)
    )
    hint = answer or suggestion(heading, gist(heading) != "holding")[0]
    figures = numbers or any(cell[:1].isdigit() for cell in cells.distinct[cells.present[:1]])
    if answer in _NUMBERS or (hint in ("value", "quantity") and figures and not dates > numbers):
        return "number"
    if answer == "date" or (dates and dates >= max(numbers, words)):
        return "date"
    if hint in ("symbol", "account") or answer in ("side", "currency", "group") or words > numbers:
        return "text" if cells.codes.any() else "empty"
    if not numbers:
        return "empty"
    headed = role_of(heading) in DATE_ROLES or "date" in heading.lower()
    shown = cells.distinct[cells.present[:50]]
    if hint is None and all(
        _CONTRACT.fullmatch(cell) and not is_currency_code(cell[:3]) for cell in shown
    ):
        return "text"  # ESM5 is shaped like USD5
    if (
        hint not in _NUMBERS
        and all(stamp_of(cell, context.options, headed) for cell in shown if cell[:1].isdigit())
        and any(cell[:1].isdigit() for cell in shown)
    ):
        return "date"
    return "text" if suggestion(heading, False)[0] == "name" else "number"


def count_holdings(layout: Layout) -> None:
    """Let `Holding` be a quantity where it has numbers, beside a symbol and a price."""
    for column in layout.free("text") if layout.hinted("price", "number") else ():
        counted = column.cells.numeric.sum() > column.cells.worded.sum()
        if counted and gist(column.heading) == "holding" and not column.answer:
            column.kind = "number"


def net_long_and_short(layout: Layout) -> None:
    """Make one column of each pair such as `Long quantity` and `Short quantity`."""
    columns = layout.free("number")
    for long, short in permutations(columns, 2):
        apart = (long.words - short.words, short.words - long.words)
        if apart in (({"long"}, {"short"}), ({"lmv"}, {"smv"})):
            held, owed = layout.numbers(long), np.abs(layout.numbers(short))
            net = np.nan_to_num(held) - np.nan_to_num(owed)
            cells = [np.format_float_positional(each, 8, trim="-") for each in net]
            cells = [each.replace(".", layout.decimal or ".") for each in cells]
            written = np.where(owed > 0, cells, np.where(long.text == "", short.text, long.text))
            long.cells = SheetColumn.of(written.astype(object), layout.context.options)
            short.use("short", f"it is taken from {long.label}")


def add_captions(layout: Layout, section: Section) -> None:
    """Let captions such as "Short positions" count as a column."""
    places = np.searchsorted(section.sheet.lines[section.rows], layout.rows["line"])
    (captions, dates), options = section.captions[places].T, layout.context.options
    held, added = ~layout.rows["total"], []
    said = set(captions[held])
    captions = _without_cash_among_shorts(layout, captions)
    if len(said) > 1 or "short" in "".join(said).lower().split():
        answer = layout.context.book.columns.get("captions")
        added.append(
            Column("captions", "captions", SheetColumn.of(captions, options), "text", answer)
        )
        if answer == "ignore":
            added[0].use("unused")
    if len(set(dates[held])) > 1 and not any(
        is_book_date(each.heading) for each in layout.free("date")
    ):
        added.append(
            Column(
                "dates in captions", "", SheetColumn.of(dates, options), "date", "date", made=True
            )
        )
    layout.columns += added
    layout.rows["width"] = layout.rows["width"] + len(added)


def _without_cash_among_shorts(layout: Layout, captions: np.ndarray) -> np.ndarray:
    """Let cash keep its own sign, since it often follows the shorts with no caption of its own."""
    rows, context = layout.rows, layout.context
    short = each_distinct(lambda it: is_short_caption(it.partition(":")[0]), captions, bool)
    cash = short & rows["cash"] & ~rows["total"]
    adjoining = np.roll(~rows["total"] & ~cash, 1) & (np.diff(rows["line"], prepend=0) == 1)
    if (cash & adjoining).any() and "captions" not in context.book.columns:
        setting = 'columns."captions" = "side"'
        layout.questions["cash"] = (
            f"line {rows['line'][cash & adjoining][0]} is cash among the shorts, and keeps its own "
            f"sign. If it is owed, it needs a minus. If it is right, {context.paste(setting)}."
        )
    return np.where(cash, "", captions)


def stack_if_wide(layout: Layout) -> None:
    """Turn a table with a line for each date and a column for each symbol into one of lines."""
    context, amounts, dates = layout.context, layout.free("number"), layout.free("date")
    labelled = any(len(each.contents) > 1 or each.hint == "symbol" for each in layout.free("text"))
    roles = [each.hint for each in amounts if not context.knows(each.heading) and each.rank < 100]
    if (
        labelled
        or len(dates) != 1
        or any(roles)
        or not (amounts and all(each.heading for each in amounts))
    ):
        return
    if any(map(is_date, (each.heading for each in amounts))):
        return
    lines = np.flatnonzero(dates[0].cells.dated[dates[0].cells.codes] | dates[0].cells.numeric)
    if len(np.unique(dates[0].cells.codes[lines])) < len(lines):
        return
    written = np.column_stack([each.cells.distinct[each.cells.codes[lines]] for each in amounts])
    numbers = np.column_stack([layout.numbers(each)[lines] for each in amounts])
    row, place = np.nonzero(
        ~np.isnan(numbers) | np.column_stack([each.cells.worded[lines] for each in amounts])
    )
    names = np.array([each.heading for each in amounts], object)
    answer = context.book.columns.get("*")
    sums = np.nansum(numbers, axis=1)
    weights = np.allclose(sums, 1, atol=0.02) or np.allclose(sums, 100, atol=2)
    role = answer or ("weight" if weights else "value")
    # Money changes every day with prices, where a number of shares stands still.
    securities = numbers[:, [not is_cash_label(name) for name in names]]
    moving = (
        len(lines) > 2
        and (np.diff(securities, axis=0) != 0)[np.abs(securities[1:]) > 0].mean() > 0.9
    )
    amount = Column(
        "a column for each symbol",
        "*",
        SheetColumn.of(written[row, place], context.options),
        "number",
        role,
        made=not answer,
    )
    if not (answer or weights or moving):
        layout.questions["*"] = (
            "it has a column for each symbol, and the amounts are taken as values. To say what "
            f"they are, {context.paste(amount.setting('value'), amount.setting('quantity'))}."
        )
    dates[0].cells, dates[0].answer, dates[0].made = dates[0].cells.take(lines[row]), "date", True
    symbols = Column(
        "the headings",
        "*",
        SheetColumn.of(names[place], context.options),
        "text",
        "symbol",
        made=True,
    )
    layout.columns = [dates[0], symbols, amount]
    layout.rows = {"line": layout.rows["line"][lines[row]], "width": np.full(len(row), 3)}
