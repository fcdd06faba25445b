"""From a path to each symbol's series: archive, columns, rows, dates and numbers, in order."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np

from .....config import HUNDREDTHS, Limits, ReadOptions
from .....config.errors import NeedsOptionError, RefusalError
from ...tables import (
    Dates,
    NoRowsError,
    Numbers,
    Table,
    date_readings,
    is_currency_code,
    is_date,
    is_unit,
    naming,
    only_reading,
    open_table,
    parse_numbers,
    plain,
    refuse_if_too_much_memory,
    unpacked,
)
from .._delivery import Recall, Remembered
from . import _remembered as memory
from ._bars import mark_shown_by_bars
from ._columns import PriceColumns, choose_columns
from ._kinds import OWN_UNITS, alike_to_crossing, plausibility_notes, rate_notes
from ._reading import BYTES_PER_CLOSE, BYTES_PER_CLOSE_WITH_BAR, NoValuesError, Reading, facts_of
from ._series import (
    Group,
    Parsed,
    by_symbol_column,
    daily_series,
    dated_rows,
    means_prices,
    only_symbol,
)

_TICKER = re.compile(r"[A-Z0-9^.=-]{1,5}|[A-Z0-9]*[\d^.=-][A-Z0-9^.=-]*")
_MOST_WITNESSES = 50  # stored symbols whose histories are compared with the file


def read_prices(
    path: Path,
    options: ReadOptions | None = None,
    limits: Limits | None = None,
    origin: str | None = None,
    default_symbol: str | None = None,
    recall: Recall | None = None,
    megabytes_taken: float = 0,
) -> Reading:
    """Read a price file, or refuse it.

    `origin` stands for the path in messages and records. `default_symbol` is given for a source's
    reply, which has no name of its own. `recall` looks up the symbols that are already stored.
    `megabytes_taken` is the part of the limit on memory that other files of the same load need.
    """
    options, limits, origin = options or ReadOptions(), limits or Limits(), origin or str(path)
    reply = default_symbol is not None

    def read(file: Path, origin: str, names: list[str], taken: float = 0) -> Reading:
        with open_table(file, options, limits, stack=True) as table:
            reader = TableReader(table, options, origin, names, recall)
            reader.reserve_memory(limits, megabytes_taken + taken)
            return reader.read()

    with naming(origin), unpacked(path, limits, downloaded=reply) as members:
        if len(members) == 1:
            [(file, name)] = members
            # Many archives call their one file data.csv, so the archive's own name comes first.
            own = path.stem if file == path else _stem(path, name)
            return read(
                file, origin, [default_symbol or own, PurePath(name).stem][: 1 + (file != path)]
            )
        whole = Reading(origin, facts={"files": str(len(members))})
        for file, name in members:
            try:
                with naming(name):
                    part = read(file, f"{origin}/{name}", [PurePath(name).stem], whole.megabytes)
                    whole.include(part, name)
            except (NoRowsError, NoValuesError) as empty:
                whole.notes.append(str(empty))
            except RefusalError as refusal:
                whole.refused[name] = str(refusal)
        if not whole.deliveries:
            causes = list(whole.refused.values())
            raise NeedsOptionError(causes[0]) if causes else NoRowsError(whole.notes[0])
        return whole


def _stem(archive: Path, member: str) -> str:
    """Return `prices` for prices.zip, prices.csv.zip and prices.csv.gz alike."""
    return archive.stem.removesuffix(PurePath(member).suffix) or archive.stem


def _quoting_columns(table: Table, columns: PriceColumns) -> dict[str, int]:
    """Find a column of the prices' currency, and one that says how many units each is for."""
    headings = {
        "quoted in": ("currency", "ccy", "curr"),
        "quoted per": ("unit", "units", "nominal"),
    }
    return {
        key: column
        for key, words in headings.items()
        for column, name in enumerate(table.names)
        if len(columns.values) == 1 and column not in columns.values and plain(name) in words
    }


class TableReader:
    """Reads one table, once.

    `names` are for a series that the table does not name: the first, unless the series is stored
    under another of them.
    """

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        origin: str,
        names: list[str],
        recall: Recall | None,
    ) -> None:
        self.table, self.options = table, options
        self.names, self.recall = names, recall
        self.reading = Reading(origin)
        self.stored: dict[str, Remembered] = {}
        self.columns = self._columns()

    def reserve_memory(self, limits: Limits, megabytes_taken: float) -> None:
        """Refuse the table, before reading it, if it would not fit beside the files before it."""
        prices = self.table.most_rows * len(self.columns.values)
        size = prices * (BYTES_PER_CLOSE_WITH_BAR if self.columns.bar_columns else BYTES_PER_CLOSE)
        what = f"about {prices:,} prices" + ", with those of earlier files," * bool(megabytes_taken)
        refuse_if_too_much_memory(size + megabytes_taken * 1e6, what, limits)
        self.reading.megabytes = size / 1e6

    def read(self) -> Reading:
        """Return what the table holds, or refuse it."""
        table, columns, reading = self.table, self.columns, self.reading
        if self.options.percent and not self.options.values.endswith("returns"):
            raise NeedsOptionError(
                "--percent is for returns: percentages are not prices, and levels are stored as "
                "written. Drop it, or give --values simple_returns."
            )
        count, beside = len(columns.values), columns.bar_columns
        text = [table.date_column] + (
            [] if columns.symbol_column is None else [columns.symbol_column]
        )
        self.quoting = _quoting_columns(table, columns)
        self.cells = table.read([*text, *self.quoting.values()], columns.values + beside)
        self.closes = self.cells.numbers.part(slice(count))
        self.bars = self.cells.numbers.part(slice(count, None))
        readings = date_readings(self.cells.text[0], self.options)
        groups = self._groups(readings)
        known = [
            memory.Known(symbol, *group, self._kind(symbol), self.stored[symbol])
            for symbol, group in groups.items()
            if symbol in self.stored
        ][:_MOST_WITNESSES]
        dates, zone = self._dates(readings, known)
        numbers = self._numbers(dates, known)
        dialect = self._dialect(dates, zone, numbers)
        reading.facts = facts_of(table, columns, dates, numbers, groups)
        reading.notes += memory.changes(known, dialect)
        self._deliver(groups, dates, numbers, dialect)
        reading.notes += plausibility_notes(reading.deliveries, self.options)
        new = [each for each in reading.deliveries if each.symbol not in self.stored]
        if not means_prices(self.options, None):
            reading.notes += rate_notes(new)
        if not any(len(each.dates) or len(each.unusable) for each in reading.deliveries):
            if reading.refused:
                raise NeedsOptionError(next(iter(reading.refused.values())))
            raise NoValuesError(
                f"{reading.facts['prices']} holds no values. Choose another --price-column."
            )
        return reading

    def _look_up(self, symbols: Iterable[str]) -> None:
        wanted = [
            symbol for symbol in dict.fromkeys(symbols) if symbol and symbol not in self.stored
        ]
        found = self.recall(wanted) if self.recall and wanted else {}
        self.stored |= {symbol: each for symbol, each in found.items() if len(each.dates)}

    def _kind(self, symbol: str) -> str:
        """Return what the values are: as declared, or else as the symbol is stored."""
        basis = self.stored[symbol].basis if symbol in self.stored else ""
        declared = "values" in self.options.model_fields_set
        return basis if basis in OWN_UNITS and not declared else self.options.values

    def _columns(self) -> PriceColumns:
        """Choose the columns. Levels, profits and a close that had to be named stay as before."""
        table, options = self.table, self.options
        symbols, chosen, refusal = [options.symbol or self.names[0]], None, None
        try:
            chosen = choose_columns(table, options)
            if chosen.symbol_column is not None and not options.symbol:
                symbols = [row[chosen.symbol_column] for row in table.sample[:1]]
            elif any(chosen.symbols) and chosen.heading and not options.symbol:
                symbols = chosen.symbols[:1]
        except RefusalError as error:
            refusal = error
        self._look_up(symbols)
        stored = self.stored.get(symbols[0])
        if stored and not options.price_column and (refusal or self._kind(symbols[0]) in OWN_UNITS):
            before = stored.column if stored.column in table.names else None
            before = before if table.header else stored.dialect.get(memory.column_key(table.width))
            if before and (stored.basis == "returns") == options.values.endswith("returns"):
                return choose_columns(table, options.model_copy(update={"price_column": before}))
        if chosen is None:
            raise refusal or RefusalError
        return chosen

    def _groups(self, readings: list[Dates]) -> dict[str, Group]:
        """Return each symbol's rows, and account for the rows that have no date or no symbol."""
        columns, options, days = self.columns, self.options, readings[0].days
        usable, issues = dated_rows(self.table, self.cells, len(columns.values), days)
        self.cells.numbers.blank(~usable)
        if columns.symbol_column is None:
            rows = np.flatnonzero(usable)
            groups = {
                name or self.names[0]: Group(rows, i) for i, name in enumerate(columns.symbols)
            }
            self._look_up(groups)
            groups = self._without_constants(groups)
            if not options.symbol:
                groups = self._under_stored_names(groups, readings)
                self._note_misnamed(groups, readings)
        else:
            groups, unnamed = by_symbol_column(self.cells, usable, days)
            issues += unnamed
        if options.symbol:
            groups = only_symbol(groups, options.symbol)
        self._look_up(groups)
        owner = (
            next(iter(groups))
            if columns.symbol_column is None and len(columns.values) == 1
            else None
        )
        self.reading.issues = [replace(i, symbol=owner, origin=self.reading.origin) for i in issues]
        self.reading.stray_rows = len(issues)
        for symbol in groups if self.table.encoding_is_a_guess else ():
            if not (symbol.isascii() or symbol in (options.symbol, *self.names, *self.stored)):
                raise NeedsOptionError(
                    f"the symbol {symbol!r} may be misspelt, since the file does not show its "
                    f"encoding. Give --encoding; the likeliest is {self.table.facts['encoding']}."
                )
        return groups

    def _without_constants(self, groups: dict[str, Group]) -> dict[str, Group]:
        """Leave out a column such as `nominal`, which holds one whole number throughout."""
        if len(groups) == 1 or self.columns.heading or self.options.layout == "wide":
            return groups
        nightly = any(name in self.stored for name in groups)

        def is_constant(name: str, group: Group) -> bool:
            if name in self.stored or name == self.options.symbol or _TICKER.fullmatch(name):
                return False
            values = self.closes.values[group.rows, group.place]
            values = values[~np.isnan(values)]
            enough = len(values) >= (1 if nightly else 5)
            return enough and values[0] % 1 == 0 and bool((values == values[0]).all())

        kept = {name: group for name, group in groups.items() if not is_constant(name, group)}
        if kept and not nightly:
            self.reading.notes += [
                f"{name} is the same whole number in every row, so it was left out as no price. "
                "--layout wide loads it."
                for name in groups
                if name not in kept
            ]
        return kept or groups

    def _under_stored_names(
        self, groups: dict[str, Group], readings: list[Dates]
    ) -> dict[str, Group]:
        """Let a series that is stored under another of its headings keep that name."""
        others = {}
        for name, group in groups.items():
            column = self.columns.values[group.place]
            headings = [row[column] for row in self.table.header + self.table.remarks]
            sound = [h for h in headings if is_currency_code(h) or not (is_unit(h) or is_date(h))]
            if name not in self.stored:
                others[name] = [h for h in sound + self.names[1:] if h not in groups]
        self._look_up(name for names in others.values() for name in names)
        renamed: dict[str, Group] = {}
        for name, group in groups.items():
            for other in others.get(name, []):
                if (
                    other in self.stored
                    and other not in renamed
                    and self._carries_on(other, group, readings)
                ):
                    self.reading.notes.append(f"{name} is stored as {other}, and keeps that name.")
                    name = other
                    break
            renamed[name] = group
        return renamed

    def _note_misnamed(self, groups: dict[str, Group], readings: list[Dates]) -> None:
        """Point to the series that an earlier load named after a unit, a currency or a date."""
        cells = [
            (row[self.columns.values[group.place]], name)
            for name, group in groups.items()
            for row in self.table.metadata
            if name not in self.stored
        ]
        self._look_up(cell for cell, _ in cells)
        self.reading.notes += [
            f"{name} was stored earlier as {cell}, which is no name and gets no more prices. "
            f"`tailwatch remove '{cell}'` takes it out."
            for cell, name in cells
            if cell in self.stored
            and cell not in groups
            and self._carries_on(cell, groups[name], readings)
        ]

    def _carries_on(self, symbol: str, group: Group, readings: list[Dates]) -> bool:
        known = memory.Known(symbol, *group, self._kind(symbol), self.stored[symbol])
        if known.kind in OWN_UNITS and known.stored.basis != known.kind:
            return False
        values = [known.values(self.closes, mark, self.options) for mark in ".,"]
        days = [each.days[group.rows] for each in readings]
        return any(memory.is_same_series(known.stored, d, v) for d in days for v in values)

    def _dates(self, readings: list[Dates], known: list[memory.Known]) -> tuple[Dates, str | None]:
        options, column = self.options, self.cells.text[0]
        if readings[0].late_in_utc and not options.timezone:
            options = options.model_copy(update={"timezone": memory.agreed(known, memory.TIMEZONE)})
            readings = date_readings(column, options) if options.timezone else readings
        readings = memory.settle_dates(readings, column, known, self.closes, options)
        return only_reading(readings, column), options.timezone

    def _numbers(self, dates: Dates, known: list[memory.Known]) -> Numbers:
        table, closes, decimal = self.table, self.closes, self.options.decimal
        if not closes.ambiguous:
            return parse_numbers(closes, decimal)
        bars = [
            column
            for each in self.columns.bars
            if each
            for column in each[:3]
            if column is not None
        ]
        shown = table.decimal_shown(ignoring=bars) or mark_shown_by_bars(closes, self.bars)
        stated = shown if decimal == "auto" else decimal
        fitting = memory.mark_that_fits(known, dates.days, closes, self.options)
        if stated and fitting and stated != fitting:
            how = "--decimal gives" if decimal != "auto" else "the other columns show"
            raise NeedsOptionError(
                f"with the decimal mark {stated!r} that {how}, {closes.example(closes.doubtful)} "
                f"contradicts the stored history of {known[0].symbol} by a factor of 1,000. Give "
                f"--decimal {fitting} or, if the history is wrong, load it again with --replace."
            )
        habits = {memory.agreed(known, memory.DECIMAL), table.usual_decimal(ignoring=bars)} - {None}
        return parse_numbers(
            closes, stated or fitting or (habits.pop() if len(habits) == 1 else None) or "auto"
        )

    def _dialect(self, dates: Dates, zone: str | None, numbers: Numbers) -> dict[str, str]:
        """Return what this file adds to its symbols' memory."""
        table, declared = self.table, "values" in self.options.model_fields_set
        learnt = {
            memory.order_key(dates): dates.orders[0] if len(dates.orders) == 1 else None,
            memory.TIMEZONE: zone if dates.late_in_utc else None,
            # A number that a file stores as a number has no mark of its own.
            memory.DECIMAL: numbers.decimal if "separator" in table.facts else None,
            memory.VALUES: self.options.values if declared else None,
            memory.column_key(table.width): None
            if table.header
            else str(self.columns.values[0] + 1),
        }
        return {key: value for key, value in learnt.items() if value}

    def _quoted(self, group: Group) -> dict[str, str]:
        """Return the currency and the unit on a symbol's last row, by which books value it."""
        texts = self.cells.text[len(self.cells.text) - len(self.quoting) :]
        last = group.rows[-1:] if texts else group.rows[:0]
        cells = {
            key: at[row].strip()
            for key, at in zip(self.quoting, texts, strict=True)
            for row in last
        }
        return {
            key: cell if cell in HUNDREDTHS else cell.upper()
            for key, cell in cells.items()
            if re.fullmatch("[A-Za-z]{3}" if key == "quoted in" else "10{0,4}", cell)
        }

    def _deliver(
        self, groups: dict[str, Group], dates: Dates, numbers: Numbers, dialect: dict[str, str]
    ) -> None:
        reading, options = self.reading, self.options
        parsed = Parsed(
            self.table, self.columns, self.closes, self.bars, dates, numbers, reading.origin
        )
        suspects = {}
        if len(self.columns.values) > 1 and not self.columns.heading:
            suspects = alike_to_crossing(
                {
                    symbol: numbers.values[:, group.place]
                    for symbol, group in groups.items()
                    if self._kind(symbol) == "prices"
                    and not means_prices(options, self.stored.get(symbol))
                }
            )
        causes = {}
        for symbol, group in groups.items():
            stored = self.stored.get(symbol)
            try:
                delivery = daily_series(symbol, group, self._kind(symbol), parsed, stored, options)
            except RefusalError as refusal:
                causes[symbol] = str(refusal)
                continue
            if symbol not in suspects:
                remembered = {**(stored.dialect if stored else {}), **dialect, **delivery.dialect}
                remembered |= self._quoted(group)
                reading.deliveries.append(replace(delivery, dialect=remembered))
                reading.rows[symbol] = len(group.rows)
        reading.refused = causes | {s: cause for s, cause in suspects.items() if s not in causes}
        reading.notes += parsed.notes
