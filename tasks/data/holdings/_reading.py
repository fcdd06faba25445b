"""From a holdings file to its rows, with an account of how it was read and what is in doubt."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....config import RefusalError
from ...base.hashing import text_hash
from ...base.outcome import Issue, Severity
from ...store.bulk import concatenated, rows_of
from ..tables import (
    is_currency_code,
    listed,
    read_sheets,
)
from ._amounts import account_for_numbers, read_amounts
from ._columns import add_captions, count_holdings, net_long_and_short, stack_if_wide, table_columns
from ._dates import settle_dates
from ._facts import instrument_facts
from ._labels import (
    account_for_text,
    choose_symbols,
    name_unnamed_lines,
    read_labels,
    refuse_options,
)
from ._layout import QUESTION, Context, Layout, NoHoldingsError, each_distinct
from ._lines import (
    apply_sides,
    drop_repeats,
    mark_lines,
    name_cash,
    take_out_totals,
)
from ._sections import Section, find_sections
from ._totals import check_net_assets, check_products, check_totals, check_weights, set_worth
from ._words import OF_TRADES, whole_currency, words_of

_NULL = np.array(None, object)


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
    appendable: bool = False  # it is one table of text, in which each line has its date
    partial: bool = False  # only its end was read

    @property
    def layout(self) -> str:
        """A key that changes with the headings or their roles."""
        return str(text_hash(repr([each[:2] for each in self.columns])))

    def shown(self, day: datetime.date | None) -> list[tuple[Any, ...]]:
        """Return each line's date, symbol, quantity, value and that value's currency."""
        rows = self.rows
        if day is not None:
            rows = rows_of(rows, rows["date"] == np.datetime64(day))
        if not len(rows["date"]):
            dates = np.unique(self.rows["date"])[::-1].astype(str).tolist()
            raise RefusalError(
                f"it has no holdings of {day}. Give --date one of: {listed(dates, 5)}."
            )
        names = ("date", "symbol", "shown_quantity", "shown", "shown_in")
        return list(zip(*(rows[name].tolist() for name in names), strict=True))


def read_holdings_file(path: Path, context: Context) -> HoldingsFile:
    """Read the rows of one book, or refuse the file: a lost row would be a holding lost."""
    sheets = read_sheets(path, context.options, context.limits)
    lines = sheets[0].lines
    lines[lines >= context.omitted.start] += len(context.omitted)
    sections = [each for sheet in sheets for each in find_sections(sheet, context.options)]
    if not sections:
        raise RefusalError("it has no holdings: no line has a name and a number. Export it again.")
    wanted = context.book.tables
    if max(wanted, default=0) > len(sections):
        raise RefusalError(
            f"it has {len(sections)} tables. Correct `tables` under {context.table}."
        )
    numbered = dict(enumerate(sections, 1))
    tables, titles = _read_tables(numbered, path.name, context)
    used = list(tables) if wanted else _distinct_tables(tables, numbered)
    dated = tables[used[0]].layout.column("date")
    appendable = len(sections) == 1 and bool(sheets[0].separator and dated and dated.key)
    whole = HoldingsFile({}, appendable=appendable, partial=bool(context.omitted))
    worth = {at: float(np.nansum(tables[at].layout.rows["worth"])) for at in used}
    for number in used:
        tables[number].layout.other_tables = sum(worth.values()) - worth[number]
        _check_and_add(tables[number], whole)
    doubtful = {}
    for number in sorted(numbered.keys() - used - titles):
        section = numbered[number]
        what = f"table {number} ({section.place}: {listed(section.headings, 4)})"
        repeats = _repeats(tables[number], whole) if number in tables else _is_about(section, whole)
        if wanted or repeats or _is_of_trades(section):
            whole.notes.append(f"{what} is left out")
        else:
            doubtful[number] = what
    if doubtful:
        held = [sorted([*used, number]) for number in doubtful if number in tables]
        choices = (f"tables = {each}" for each in (used, *held[:3]))
        message = (
            f"it has more tables, which are left out: {'; '.join(doubtful.values())}. To say which "
            f"to hold, {context.paste(*choices)}."
        )
        whole.issues.append(Issue(QUESTION, message, severity=Severity.WARNING))
    return whole


class _Table(NamedTuple):
    """A table of holdings that has been read, and is yet to be checked."""

    layout: Layout
    totals: dict[str, np.ndarray]
    facts: dict[tuple[str, str], str]


def _read_tables(
    sections: Mapping[int, Section], name: str, context: Context
) -> tuple[dict[int, _Table], set[int]]:
    """Return the tables that hold holdings, and the numbers of those that are part of the title."""
    wanted, tables, titles = context.book.tables, {}, set()
    others = [number for number, each in sections.items() if not _is_of_trades(each)]
    chosen = wanted or others or list(sections)
    largest = max(chosen, key=lambda number: len(sections[number].rows))
    refusal, title = None, []
    for number, section in sections.items():
        title += section.above
        try:
            if number in chosen:
                tables[number] = _read_table(section, title, name, context)
        except RefusalError as error:
            elsewhere = section.sheet is not sections[largest].sheet
            if wanted or not (elsewhere or isinstance(error, NoHoldingsError)):
                raise
            refusal = error if number == largest else refusal
        if (
            number not in tables
            and not tables
            and len(section.rows) <= 20
            and sum(map(bool, section.headings)) <= 4
        ):
            title += [section.headings, *map(section.sheet.row, section.rows)]
            # Labels and their facts, unlike a table, have no column of nothing but amounts.
            if len(section.rows) == 1 or not any(each.numeric.all() for each in section.columns):
                titles.add(number)
    if not tables:
        raise refusal or RefusalError("it has no holdings.")
    return tables, titles


def _distinct_tables(tables: Mapping[int, _Table], sections: Mapping[int, Section]) -> list[int]:
    """Return the tables on the sheet of the largest, but any that repeats a better one."""
    if len(tables) == 1:
        return list(tables)
    sheet = sections[max(tables, key=lambda number: len(tables[number].layout))].sheet
    used, held = [], set[tuple[Any, ...]]()
    for number, table in sorted(tables.items(), key=lambda item: not item[1].layout.confirmed):
        rows = table.layout.rows
        keys = set(zip(rows["date"].tolist(), rows["symbol"], rows["short"], strict=True))
        if sections[number].sheet is sheet and 2 * len(keys & held) <= len(keys):
            used.append(number)
            held |= keys
    return sorted(used)


def _is_of_trades(section: Section) -> bool:
    """Tell a table of dated payments, which a statement has beside its holdings."""
    dated = any(each.dated[each.codes].any() for each in section.columns)
    return dated and any(words_of(heading) & OF_TRADES for heading in section.headings)


def _repeats(table: _Table, file: HoldingsFile) -> bool:
    """Tell a table that has only lines that are held, with their quantities or their values."""
    theirs = _stored_rows(table.layout)
    return any(
        set(zip(theirs["symbol"], theirs[name].tolist(), strict=True))
        <= set(zip(file.rows["symbol"], file.rows[name].tolist(), strict=True))
        for name in ("quantity", "shown")
    )


def _is_about(section: Section, file: HoldingsFile) -> bool:
    """Tell a table of symbols that are all held, such as their profits. It hides no holding."""
    symbols = {*file.rows["symbol"], *file.rows["stated_symbol"]}
    lines = np.any([each.numeric for each in section.columns], axis=0)
    columns = (each.take(lines) for each in section.columns)
    named = (set(each.distinct[each.present]) for each in columns)
    return any(names <= symbols and not all(map(is_currency_code, names)) for names in named)


def _read_table(section: Section, title: list[list[str]], name: str, context: Context) -> _Table:
    sheet = section.sheet
    rows = {"line": sheet.lines[section.rows], "width": sheet.widths[section.rows]}
    last = np.flatnonzero(np.any([each.numeric for each in section.columns], axis=0)).max(initial=0)
    footer = [sheet.row(row) for row in section.rows[last + 1 :][:20]]
    layout = Layout(context, table_columns(section, context), rows, title, footer, name, sheet)
    net_long_and_short(layout)
    stack_if_wide(layout)
    if not any(each.kind == "number" for each in layout.columns):
        raise NoHoldingsError("it has no holdings: no column holds amounts. Export it again.")
    choose_symbols(layout)
    count_holdings(layout)
    mark_lines(layout)
    add_captions(layout, section)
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
    totals = take_out_totals(layout)
    refuse_options(layout)
    apply_sides(layout)
    name_unnamed_lines(layout)
    name_cash(layout)
    drop_repeats(layout)
    account_for_text(layout)
    facts = instrument_facts(layout)
    set_worth(layout)
    return _Table(layout, totals, facts)


def _check_and_add(table: _Table, file: HoldingsFile) -> None:
    layout = table.layout
    check_products(layout)
    check_weights(layout)
    check_totals(layout, table.totals)
    check_net_assets(layout)
    account_for_numbers(layout)
    file.rows = concatenated([file.rows, _stored_rows(layout)])
    file.columns += [
        ColumnRole(it.label, it.role or "unused", it.reason or "empty") for it in layout.columns
    ]
    file.notes += layout.notes
    file.checks += layout.checks
    file.issues += [
        Issue(QUESTION, it, severity=Severity.WARNING) for it in layout.questions.values()
    ]
    file.issues += layout.failures
    file.facts |= table.facts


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
        "quantity": np.where(
            rows.get("by_value", False) & ~np.isnan(value), np.nan, rows["quantity"]
        ),
        "line": rows["line"],
        "shown_quantity": rows["quantity"],
        "shown": np.where(np.isnan(value), local, value),
        "shown_in": np.where(
            np.isnan(value) & rows["foreign"],
            each_distinct(whole_currency, rows["quoted_in"]),
            unit,
        ),
        "price": np.where(in_base, np.nan, rows["price"] * rows.get("to_close", 1.0)),
        "stated_symbol": np.where(rows["stated"] != rows["symbol"], rows["stated"], _NULL),
        "account": np.where(rows["account"] != "", rows["account"], _NULL),
        "local_value": np.where(waits, value, np.nan),
        "local_currency": np.where(waits, unit, _NULL),
        "nav": rows["nav"],
    }
