"""Saying which columns hold the prices, and whose they are."""

import re
from dataclasses import dataclass

import numpy as np

from .....config import ReadOptions
from .....config.errors import NeedsOptionError, RefusalError
from ...tables import (
    DATE_ROLES,
    PRICE_ROLES,
    SYMBOL_ROLES,
    Role,
    Row,
    Table,
    is_currency_code,
    is_date,
    is_number,
    is_unit,
    listed,
    plain,
    role_of,
)
from ._bars import BarColumns, bar_start, headed_bars, may_be_adjusted, sample_values
from ._kinds import named_kind
from ._owners import (
    fields_and_owners,
    find_symbol_column,
    has_price_field,
    is_numeric,
    is_priced,
    is_ticker,
)

# Headings of numbers that may stand among a column for each symbol, and are no price.
_COUNT = re.compile(
    r"(?:(?:no|number|num)(?:of)?)?(?:trades|shares|units|contracts)(?:outstanding|traded)?|"
    r"count|quantity|qty|lotsize|year|quarter|month|week|weekday|dayofweek|row|rownumber"
)


@dataclass(frozen=True)
class PriceColumns:
    """The columns to read. A symbol of "" is one that the file does not name."""

    values: list[int]
    symbols: list[str]
    symbol_column: int | None
    heading: str | None  # of the price columns, unless those are headed by their symbols
    bars: list[BarColumns | None]  # for each of `values`
    fields: Row  # each column's heading without its symbol

    @property
    def bar_columns(self) -> list[int]:
        """The columns that the bars need, besides the closes."""
        wanted = (column for bars in self.bars if bars for column in bars if column is not None)
        closes = set(self.values)
        return [column for column in dict.fromkeys(wanted) if column not in closes]

    def label(self, table: Table, column: int) -> str:
        """Return a column's field, or else what the table calls it."""
        return self.fields[column] or table.label(column)


def choose_columns(table: Table, options: ReadOptions) -> PriceColumns:
    """Choose the adjusted close if there is one, else the close, else a column per symbol."""
    names = table.names
    symbol_column = find_symbol_column(table, options)
    skipped = {table.date_column, symbol_column, *table.other_date_columns}
    candidates = [
        column
        for column in range(table.width)
        if column not in skipped
        and (role_of(names[column]) not in DATE_ROLES or is_ticker(table, column))
    ]
    fields, owners = fields_and_owners(table, candidates)
    headed = any(names[column] for column in candidates)
    if options.price_column:
        values = _asked_for(options.price_column, table, fields)
    elif options.layout == "wide" and len(table.header) == 1 and not any(owners):
        values, fields = [c for c in candidates if names[c]], [""] * table.width
        owners = names
    elif not headed:
        values = _without_headings(table, candidates)
    else:
        values = _by_headings(table, fields, owners, candidates, symbol_column, options)
    if not values:
        raise _no_price_column(table, options, headed)

    bars = (
        headed_bars(fields, owners, values)
        if headed
        else [_bars_by_place(table, candidates, values[0])]
    )
    role = role_of(fields[values[0]])
    varied = len({fields[column] for column in values}) > 1
    if role not in (*PRICE_ROLES, Role.RETURN) and (
        varied or role in (*DATE_ROLES, *SYMBOL_ROLES, Role.LABEL)
    ):
        role = None  # a ticker that happens to spell a heading
    if (varied and role is None) or options.values not in ("prices", "levels"):
        bars = [None] * len(values)
    if role is None and not (options.price_column and has_price_field(fields)):
        owners = [owner or name for owner, name in zip(owners, names, strict=True)]
    symbols = _sound_names([owners[column] for column in values], fields[values[0]], names)
    _refuse_split_numbers(table, values[-1])
    if len(values) > 1:
        _check_side_by_side(table, values, symbols, symbol_column, options)
    heading = (
        fields[values[0]]
        if role or (not varied and (len(values) == 1 or named_kind(fields[values[0]])))
        else None
    )
    return PriceColumns(values, symbols, symbol_column, heading or None, bars, fields)


def _sound_names(symbols: Row, field: str, headings: Row) -> Row:
    """Drop a name that is only a date, a unit, a currency or the word for a kind of value."""
    rates = sum(map(is_currency_code, headings)) > 1
    if symbols == [field] and not (rates and is_currency_code(field)):
        # pandas heads an unnamed series with 0.
        generic = named_kind(field) or is_unit(field) or is_date(field) or headings == ["", "0"]
        return [""] if generic else symbols
    if (
        all(s and (is_date(s) or is_unit(s)) and not is_currency_code(s) for s in symbols)
        and len(symbols) > 1
    ):
        raise NeedsOptionError(
            f"its columns are headed {listed(symbols, 5)}, which are dates or units and not names. "
            "Head each with its symbol, or load one with --price-column and --symbol."
        )
    return symbols


def _by_headings(
    table: Table,
    fields: Row,
    owners: Row,
    candidates: list[int],
    symbol_column: int | None,
    options: ReadOptions,
) -> list[int]:
    kinds = {c: kind for c in candidates if (kind := named_kind(fields[c]))}
    declared = [column for column, kind in kinds.items() if kind == options.values]
    if options.values == "pnl" and declared:
        return declared
    if values := _by_field(fields, owners, candidates, options):
        return values
    if declared and (symbol_column is not None or any(owners) or options.symbol):
        return declared
    numeric = [c for c in candidates if fields[c] and is_numeric(table, c)]
    if options.values == "levels" and all(c in kinds or not role_of(fields[c]) for c in numeric):
        return numeric
    if options.values == "pnl" and len(numeric) == 1 and plain(fields[numeric[0]]) != "loss":
        return numeric
    # A lone yield or profit is chosen as prices too, and is then refused as what it is.
    lone = (
        list(kinds) if options.values == "prices" and len({fields[c] for c in kinds}) == 1 else []
    )
    return _by_symbol(table, candidates, options) or declared or lone


def _refuse_split_numbers(table: Table, column: int) -> None:
    """Catch an unquoted 1,234.5 whose second half has landed in a column with no heading."""
    spare = table.header and column + 1 < table.width and not table.names[column + 1]
    if spare and table.facts.get("separator") == "comma":
        for row in table.sample:
            if re.fullmatch(r"\d+,\d+(\.\d+)?", number := ",".join(row[column : column + 2])):
                raise RefusalError(
                    f"{number} may be one number or two. Put quotation marks around numbers that "
                    "hold a comma, or give every column a heading."
                )


def _asked_for(name: str, table: Table, fields: Row) -> list[int]:
    values = [column for column, field in enumerate(fields) if plain(field) == plain(name) != ""]
    if exact := [column for column in values if fields[column] == name]:
        return exact
    values = values or table.columns_called(name, "--price-column")
    if table.date_column in values:
        raise NeedsOptionError(f"column {name!r} holds the dates. Change --price-column.")
    return values


def _by_field(fields: Row, owners: Row, candidates: list[int], options: ReadOptions) -> list[int]:
    wanted = PRICE_ROLES if options.values in ("prices", "levels") else (Role.RETURN, Role.VALUE)
    groups = [[c for c in candidates if role_of(fields[c]) is role] for role in wanted]
    # yfinance adds an empty Adj Close for just the symbols whose download failed.
    values = max(groups, key=lambda columns: len({owners[column] for column in columns}))
    if len(values) == 1 and role_of(name := fields[values[0]]) in (Role.LAST, Role.VALUE):
        unknown = [fields[column] for column in candidates if role_of(fields[column]) is None]
        tickers = [field for field in unknown if re.fullmatch(r"[A-Z.^-]+", field)]
        if len(tickers) * 2 >= len(candidates) and name.isupper() and len(name) <= 4:
            raise NeedsOptionError(
                f"{name} could be the price column or one symbol among many. "
                f"Give --price-column {name} or --layout wide."
            )
    return values


def _by_symbol(table: Table, candidates: list[int], options: ReadOptions) -> list[int]:
    names = table.names
    numeric = [c for c in candidates if names[c] and is_numeric(table, c)]
    numeric = [c for c in numeric if not re.match(r"Unnamed: \d+$|__index_level_", names[c])]
    numeric = [c for c in numeric if not _COUNT.fullmatch(plain(names[c])) or is_ticker(table, c)]
    known = [
        column
        for column in numeric
        if (role := role_of(names[column]))
        and not (role in (*DATE_ROLES, *SYMBOL_ROLES, Role.LABEL) and is_ticker(table, column))
    ]
    # LOW and OPEN are tickers too, but then they stand in capitals among many others.
    if all(names[c].isupper() for c in known) and len(known) * 2 < len(numeric):
        known = [] if "HIGH" not in names else known
    values = [column for column in numeric if column not in known]
    if not values or options.symbol in (None, *names):
        # Fund, Index or Stock heads prices as readily as it heads their labels.
        known = [column for column in known if not _is_series(table, column)]
        values = [column for column in numeric if column not in known]
    if any(role_of(names[c]) not in (Role.LABEL, *SYMBOL_ROLES) for c in known) and (
        len(values) != 1 or any(plain(names[c]) not in ("volume", "vol") for c in known)
    ):
        return []
    if 4 <= len(values) <= 12 and len(table.sample) >= 10 and bar_start(table, values) is not None:
        raise NeedsOptionError(
            f"{listed([names[c] for c in values])} move like one symbol's open, high, low and "
            "close. Name the close with --price-column, or give --layout wide."
        )
    return values


def _is_series(table: Table, column: int) -> bool:
    """Tell whether a column that is headed like a label holds prices and not row numbers."""
    heading = table.names[column]
    if role_of(heading) not in (Role.LABEL, Role.CODE):
        return False
    values = sample_values(table, [column])[:, 0]
    counts = len(values) < 3 or (np.abs(np.diff(values)) <= 1).mean() > 0.9
    decimals = any(re.search(r"\d[.,]\d", row[column]) for row in table.sample)
    by_word = plain(heading) in ("index", "fund") and not np.isnan(values).all()
    return is_priced(table, column) or (by_word and (not counts or (decimals and len(values) < 3)))


def _numeric(table: Table, candidates: list[int]) -> list[int]:
    return [
        column
        for column in candidates
        if is_numeric(table, column) and any(is_number(row[column]) for row in table.sample)
    ]


def _without_headings(table: Table, candidates: list[int]) -> list[int]:
    numeric = _numeric(table, candidates)
    if len(numeric) == 1:
        return numeric
    start = bar_start(table, numeric[:6], in_usual_order=True)
    if start is None:
        return []
    close, later = numeric[start + 3], numeric[start + 4 :]
    # Past open, high, low, close and volume, another column may be the adjusted close.
    doubtful = len(later) > 1 and any(may_be_adjusted(table, close, column) for column in later)
    return [] if doubtful else [close]


def _bars_by_place(table: Table, candidates: list[int], close: int) -> BarColumns | None:
    four = [column for column in _numeric(table, candidates) if column <= close][-4:]
    in_order = four[3:] == [close] and bar_start(table, four, in_usual_order=True) == 0
    return BarColumns(*four[:3]) if in_order else None


def _check_side_by_side(
    table: Table, values: list[int], symbols: Row, symbol_column: int | None, options: ReadOptions
) -> None:
    if (
        symbol_column is not None
        or options.layout == "single"
        or "" in symbols
        or len(set(symbols)) < len(symbols)
    ):
        columns = listed([f"{table.label(column)} ({column + 1})" for column in values])
        raise NeedsOptionError(
            f"several columns could hold the same symbol's prices: {columns}. "
            "Choose one with --price-column, by heading or number."
        )
    if any(values[0] < column < values[-1] for column in table.other_date_columns):
        dates = [table.date_column, *table.other_date_columns]
        if any(len({row[column] for column in dates}) > 1 for row in table.sample):
            raise NeedsOptionError(
                "each symbol has its own column of dates. Load one at a time, with "
                "--date-column and --price-column."
            )


def _no_price_column(table: Table, options: ReadOptions, headed: bool) -> RefusalError:
    if not headed:
        first = table.sample[0]
        date = first[table.date_column]
        form = " (ddmmyyyy or mmddyyyy)" * bool(re.fullmatch(r"[0-3]\d[0-3]\d(19|20)\d\d", date))
        cells = listed(
            [f"{i + 1}: {cell}{form * (i == table.date_column)}" for i, cell in enumerate(first)]
        )
        return NeedsOptionError(
            f"it has no headings, and {table.width} columns, which begin {cells}. "
            "Give the number of the close with --price-column."
        )
    names = [name for name in table.names if name]
    if options.values == "prices" and any(role_of(name) is Role.RETURN for name in names):
        return NeedsOptionError(
            "it holds returns, not prices. Declare them with --values log_returns or "
            "--values simple_returns."
        )
    wanted = {"prices": "a close", "levels": "a level", "pnl": "a profit"}.get(
        options.values, "a return"
    )
    return NeedsOptionError(
        f"none of the columns {listed(names)} is headed as {wanted}. Name one with "
        "--price-column, or give --layout wide if each is a symbol."
    )
