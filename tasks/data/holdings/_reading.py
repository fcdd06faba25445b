"""From a holdings file to its rows, with an account of how it was read and what is in doubt."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....config import RefusalError
from ...base.outcome import Issue, Severity
from ...store.bulk import concatenated, rows_of
from ..tables import DATE_ROLES, SheetColumn, is_date, listed, plain, read_sheets, role_of, stamp_of
from ._amounts import account_for_numbers, read_amounts
from ._dates import settle_dates
from ._labels import (
    account_for_text,
    choose_symbols,
    name_unnamed_lines,
    read_labels,
    refuse_options,
)
from ._layout import QUESTION, Column, Context, Layout, NoHoldingsError, each_distinct
from ._lines import (
    apply_sides,
    drop_repeats,
    instrument_facts,
    mark_lines,
    name_cash,
    take_out_totals,
)
from ._products import last_digit
from ._sections import Section, find_sections
from ._totals import check_net_assets, check_products, check_totals, check_weights, set_worth
from ._words import is_cash_label, suggestion, whole_currency

_NUMBERS = ("quantity", "price", "value", "local_value", "multiplier", "rate", "weight", "nav")


class ColumnRole(NamedTuple):
    """What a column was taken for, and why."""

    heading: str
    role: str
    reason: str


@dataclass
class HoldingsFile:
    """A file as it was read. `rows` are columns of `holdings`, and `facts` are by symbol and fact.

    An issue with no date concerns every date of the file.
    """

    rows: dict[str, np.ndarray]
    columns: list[ColumnRole] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)
    facts: dict[tuple[str, str], str] = field(default_factory=dict)

    def shown(self, day: datetime.date | None) -> list[tuple[Any, ...]]:
        """Return each line's date, symbol, quantity, value and that value's currency."""
        rows = self.rows
        if day is not None and not len(
            (rows := rows_of(rows, rows["date"] == np.datetime64(day)))["date"]
        ):
            dates = np.unique(self.rows["date"])[::-1].astype(str).tolist()
            raise RefusalError(
                f"it has no holdings of {day}. Give --date one of: {listed(dates, 5)}."
            )
        names = ("date", "symbol", "quantity", "shown", "shown_in")
        return list(zip(*(rows[name].tolist() for name in names), strict=True))


def read_holdings_file(path: Path, context: Context) -> HoldingsFile:
    """Read the rows of one book, or refuse the file: a lost row would be a holding lost."""
    sheets = read_sheets(path, context.options, context.limits)
    sections = [each for sheet in sheets for each in find_sections(sheet, context.options)]
    if not sections:
        raise RefusalError("it has no holdings: no line has a name and a number. Export it again.")
    wanted = context.book.tables
    if max(wanted, default=0) > len(sections):
        raise RefusalError(
            f"it has {len(sections)} tables. Correct `tables` under {context.table}."
        )
    read: dict[int, HoldingsFile] = {}
    refusals: dict[int, RefusalError] = {}
    title: list[list[str]] = []
    for number, section in enumerate(sections, 1):
        title += section.above
        try:
            if wanted and number not in wanted:
                raise NoHoldingsError("the settings leave it out")
            read[number] = _read_section(section, title, path.name, context)
        except NoHoldingsError as refusal:
            refusals[number] = refusal
            if len(section.headings) <= 3 and len(section.rows) <= 20:  # labels and their facts
                title += [section.headings, *map(section.sheet.row, section.rows)]
    if not read:
        raise refusals[max(wanted or refusals, key=lambda number: len(sections[number - 1].rows))]
    return _joined(read, dict(enumerate(sections, 1)), title, context)


def _joined(
    read: dict[int, HoldingsFile],
    sections: dict[int, Section],
    title: list[list[str]],
    context: Context,
) -> HoldingsFile:
    """Join the tables of holdings. One that repeats an earlier one's symbols is left out."""
    whole, held, questions = HoldingsFile({}), set[tuple[object, ...]](), []
    used: list[int] = []
    for number, part in read.items():
        if len(read) > 1:
            keys = set(
                zip(
                    *(part.rows[name].tolist() for name in ("date", "account", "symbol")),
                    strict=True,
                )
            )
            if 2 * len(keys & held) > len(keys) and not context.book.tables:
                continue
            held |= keys
        used.append(number)
        whole.rows = concatenated([whole.rows, part.rows])
        for name in ("columns", "notes", "checks", "issues"):
            getattr(whole, name).extend(getattr(part, name))
        whole.facts |= part.facts
    symbols = (
        set(whole.rows["symbol"]) | set(whole.rows["stated_symbol"]) if len(sections) > 1 else set()
    )
    for number, section in sections.items():
        if number in used or section.headings in title:
            continue
        what = f"table {number} ({section.place}: {listed(section.headings, 4)}) is left out"
        whole.notes.append(what)
        # A table about symbols that are all held, such as their profits, hides no holding.
        lines = np.any([each.numeric for each in section.columns], axis=0)
        about = any(
            len(own.present) and set(own.distinct[own.present]) <= symbols
            for own in (each.take(lines) for each in section.columns)
        )
        if not context.book.tables and (number in read or not about):
            choices = (f"tables = {each}" for each in (used, sorted([*used, number])))
            questions.append(
                f"{what}. To leave it out or to hold it too, {context.paste(*choices)}."
            )
    whole.issues += [Issue(QUESTION, each, severity=Severity.WARNING) for each in questions]
    return whole


def _read_section(
    section: Section, title: list[list[str]], name: str, context: Context
) -> HoldingsFile:
    sheet = section.sheet
    rows = {"line": sheet.lines[section.rows], "width": sheet.widths[section.rows]}
    last = np.flatnonzero(np.any([each.numeric for each in section.columns], axis=0)).max(initial=0)
    footer = [sheet.row(row) for row in section.rows[last + 1 :][:20]]
    layout = Layout(
        context, _columns(section, context), rows, title + footer, name, sheet.machine_written
    )
    layout.delimited = bool(sheet.separator)
    _stack_if_wide(layout)
    if not any(each.kind == "number" for each in layout.columns):
        raise NoHoldingsError("it has no holdings: no column holds amounts. Export it again.")
    choose_symbols(layout)
    mark_lines(layout)
    _add_captions(layout, section)
    unknown_date = None
    try:
        settle_dates(layout)
    except RefusalError as refusal:  # which matters only if this is a table of holdings
        unknown_date = refusal
        layout.rows["date"] = np.full(len(layout), np.datetime64("today"))
    read_labels(layout)
    read_amounts(layout)
    if unknown_date:
        raise unknown_date
    layout.step = last_digit(layout.rows["value"] / layout.scale)
    totals = take_out_totals(layout)
    refuse_options(layout)
    apply_sides(layout)
    drop_names = [each for each in layout.free("text") if each.hint in ("name", "symbol")]
    for column in drop_names:
        column.use("name", "another name or identifier")
    name_unnamed_lines(layout)
    name_cash(layout)
    drop_repeats(layout)
    account_for_text(layout)
    facts = instrument_facts(layout)
    set_worth(layout)
    check_products(layout)
    check_weights(layout)
    check_totals(layout, totals)
    check_net_assets(layout)
    account_for_numbers(layout)
    questions = [
        Issue(QUESTION, each, severity=Severity.WARNING) for each in layout.questions.values()
    ]
    roles = [
        ColumnRole(each.label, each.role or "unused", each.reason or "empty")
        for each in layout.columns
    ]
    return HoldingsFile(
        _stored_rows(layout), roles, layout.notes, layout.checks, questions + layout.failures, facts
    )


def _columns(section: Section, context: Context) -> list[Column]:
    """Return the columns with their kinds, and the roles that the settings give them."""
    cells, headings, book, options = (
        section.columns,
        section.headings,
        context.book,
        context.options,
    )
    counts = np.sum([each.codes > 0 for each in cells], axis=0)
    figures = np.any([each.numeric for each in cells], axis=0)
    core = figures & (2 * counts >= counts.max()) if figures.any() else counts > 0
    answers = dict(book.columns)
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


def _kind(heading: str, cells: SheetColumn, answer: str | None, context: Context) -> str:
    numbers, dates, words = (
        int(each.sum()) for each in (cells.numeric, cells.dated[cells.codes], cells.worded)
    )
    hint = answer or suggestion(heading, True)[0]
    if answer in _NUMBERS or (hint in ("value", "quantity") and numbers):
        return "number"
    if answer == "date" or (dates and dates >= max(numbers, words)):
        return "date"
    if hint in ("symbol", "account") or answer in ("side", "currency", "group") or words > numbers:
        return "text" if cells.codes.any() else "empty"
    if not numbers:
        return "empty"
    headed = role_of(heading) in DATE_ROLES or "date" in heading.lower()
    shown = cells.distinct[cells.present[:50]]
    if (
        hint not in _NUMBERS
        and all(stamp_of(cell, context.options, headed) for cell in shown if cell[:1].isdigit())
        and any(cell[:1].isdigit() for cell in shown)
    ):
        return "date"
    return "text" if suggestion(heading, False)[0] == "name" else "number"


def _add_captions(layout: Layout, section: Section) -> None:
    """Let captions such as "Short positions" count as a column."""
    captions = section.captions[
        np.searchsorted(section.sheet.lines[section.rows], layout.rows["line"])
    ]
    shorts = any("short" in each.lower().split() for each in set(captions))
    if len(set(captions[~layout.rows["total"]])) > 1 or (shorts and len(set(captions)) == 1):
        cells, key = SheetColumn.of(captions, layout.context.options), "captions"
        answer = layout.context.book.columns.get(key)
        column = Column(key, key, cells, "text", answer)
        layout.columns.append(column.use("unused") if answer == "ignore" else column)
        layout.rows["width"] = layout.rows["width"] + 1


def _stack_if_wide(layout: Layout) -> None:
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
    )
    if not (answer or weights or moving):
        layout.questions["*"] = (
            "it has a column for each symbol, and the amounts are taken as values. To say what "
            f"they are, {context.paste(amount.setting('value'), amount.setting('quantity'))}."
        )
    dates[0].cells, dates[0].answer = dates[0].cells.take(lines[row]), "date"
    symbols = Column(
        "the headings", "*", SheetColumn.of(names[place], context.options), "text", "symbol"
    )
    layout.columns = [dates[0], symbols, amount]
    layout.rows = {"line": layout.rows["line"][lines[row]], "width": np.full(len(row), 3)}


def _stored_rows(layout: Layout) -> dict[str, np.ndarray]:
    """Return the columns of `holdings`. A value in another currency waits for the stored rate."""
    rows, own = layout.rows, layout.context.book.currency
    value, unit = rows["value"], rows["unit"]
    if "notional" in rows:
        value = np.where(np.isnan(rows["notional"]), value, rows["notional"])
    if layout.rate_power:
        converted = (unit != layout.base) & (rows["rate"] > 0)
        value = value * np.where(converted, rows["rate"], 1.0) ** layout.rate_power
        unit = np.where(converted, layout.base, unit)
    local = rows["local_product"]
    waits = (unit != own) & ~np.isnan(value)
    # Beside a value in the base currency, such a price is in it too, and so unlike the closes.
    in_base = (
        rows["foreign"]
        & (rows["unit"] == layout.base)
        & np.isclose(rows["value"], rows["quantity"] * rows["price"], rtol=0.002)
    )
    return {
        "date": rows["date"],
        "symbol": rows["symbol"],
        "value": np.where(waits, np.nan, value),
        "quantity": rows["quantity"],
        "by_value": rows.get("by_value", False) & ~np.isnan(value),
        "shown": np.where(np.isnan(value), local, value),
        "shown_in": np.where(
            np.isnan(value) & rows["foreign"],
            each_distinct(whole_currency, rows["quoted_in"]),
            unit,
        ),
        "price": np.where(in_base, np.nan, rows["price"] * rows.get("to_close", 1.0)),
        "stated_symbol": np.where(rows["stated"] != rows["symbol"], rows["stated"], None),
        "account": np.where(rows["account"] != "", rows["account"], None),
        "local_value": np.where(waits, value, np.nan),
        "local_currency": np.where(waits, unit, None),
        "nav": rows["nav"],
    }
