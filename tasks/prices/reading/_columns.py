"""Stage 3: say which columns hold the prices, and whose they are."""

import re
from dataclasses import dataclass

import numpy as np

from ....config import ReadOptions
from ....config.errors import RefusalError
from ...tables import (
    DATE_ROLES,
    PRICE_ROLES,
    SYMBOL_ROLES,
    Role,
    Row,
    Table,
    columns_called,
    is_missing,
    is_number,
    listed,
    parse_numbers,
    plain,
    role_of,
)

_BASES = {Role.ADJUSTED: "adjusted", Role.CLOSE: "close", Role.LAST: "close"}
_AFFIXED = (
    re.compile(r"\('(?P<field>[^']+)', '(?P<symbol>[^']+)'\)"),
    re.compile(r"\('(?P<symbol>[^']+)', '(?P<field>[^']+)'\)"),
    re.compile(r"(?i)(?P<symbol>.+?)[ ._:-]+(?P<field>(?:adj[a-z]*[ ._]*)?[a-z]+)"),
    re.compile(r"(?i)(?P<field>(?:adj[a-z]*[ ._]*)?[a-z]+)[ ._:-]+(?P<symbol>.+)"),
)
# Words that qualify a field, and so are not the symbol in "Prev Close" or "Close Bid".
_QUALIFIER = re.compile(r"(?i)prev.*|pre|prior|yesterday.*|adj.*|unadj.*|avg|average|total|net")


@dataclass(frozen=True)
class Columns:
    """The columns to read. A symbol of "" is one that the file does not name."""

    values: list[int]
    symbols: list[str]
    symbol_column: int | None
    heading: str | None  # of the price columns, unless those are headed by their symbols
    basis: str


def choose_columns(table: Table, options: ReadOptions) -> Columns:
    """Choose the adjusted close if there is one, else the close, else a column per symbol."""
    names = table.names
    symbol_column = _symbol_column(table, options)
    skipped = {table.date_column, symbol_column, *table.other_date_columns}
    candidates = [
        column
        for column in range(table.width)
        if column not in skipped
        and (role_of(names[column]) not in DATE_ROLES or _is_ticker(table, column))
    ]
    fields, owners = _fields_and_owners(table, candidates)
    if options.price_column:
        values = _asked_for(options.price_column, table, fields)
    elif options.layout == "wide" and len(table.header) == 1 and not any(owners):
        values, fields = [c for c in candidates if names[c]], [""] * table.width
        owners = names
    elif not table.header:
        values = _without_headings(table, candidates)
    else:
        values = _by_field(fields, owners, candidates, options)
        values = values or _by_symbol(table, candidates)
    if not values:
        raise _no_price_column(table, options)

    role = role_of(fields[values[0]])
    varied = len({fields[column] for column in values}) > 1
    if role not in (*PRICE_ROLES, Role.RETURN) and (varied or role in (*DATE_ROLES, *SYMBOL_ROLES)):
        role = None  # a ticker that happens to spell a heading
    if role is None and not (options.price_column and _has_price_field(fields)):
        owners = [owner or name for owner, name in zip(owners, names, strict=True)]
    # pandas heads an unnamed series with 0.
    symbols = [owners[column] for column in values] if owners != ["", "0"] else [""]
    _refuse_split_numbers(table, values[-1])
    if len(values) > 1:
        _check_side_by_side(table, values, symbols, symbol_column, options)
    heading = fields[values[0]] if role or len(values) == 1 else None
    basis: str = "returns" if options.values.endswith("returns") else options.values
    if basis == "prices":
        basis = _BASES.get(role or Role.OTHER, "unstated")
    return Columns(values, symbols, symbol_column, heading or None, basis)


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


def _has_price_field(fields: Row) -> bool:
    return any(role_of(field) in PRICE_ROLES for field in fields)


def _is_numeric(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.sample[:30] if not is_missing(row[column])]
    return sum(map(is_number, cells)) * 2 >= len(cells)


def _is_ticker(table: Table, column: int) -> bool:
    """Tell a ticker that spells a heading, such as DIA or TIC, by the prices under it."""
    name = table.names[column]
    cells = [row[column] for row in table.sample if not is_missing(row[column])]
    priced = all(map(is_number, cells)) and any(re.search(r"[.,]0*[1-9]", cell) for cell in cells)
    return name.isupper() and len(name) <= 4 and (priced or not cells)


def _symbol_column(table: Table, options: ReadOptions) -> int | None:
    if options.symbol_column:
        return columns_called(options.symbol_column, table.header, table.width, "--symbol-column")[
            0
        ]
    if options.layout in ("single", "wide"):
        return None
    columns = [column for column in range(table.width) if column != table.date_column]
    roles = [role_of(name) for name in table.names]
    for role in SYMBOL_ROLES:
        for column in columns:
            named = roles[column] is role and any(row[column] for row in table.sample)
            if named and not _is_ticker(table, column):
                return column

    # Failing a telling heading, it is the column without which dates would repeat.
    days = [row[table.date_column] for row in table.sample]
    texts = [
        column
        for column in columns
        if column not in table.other_date_columns
        and roles[column] in (Role.LABEL, None)
        and (roles[column] or not _is_numeric(table, column))
        and all(row[column] and ":" not in row[column][:3] for row in table.sample)
    ]
    labels = [column for column in texts if roles[column] or not table.header]
    if len(set(days)) < len(days) or options.layout == "long":
        for column in labels:
            if len({(row[column], row[table.date_column]) for row in table.sample}) == len(days):
                return column
    if options.layout == "long":
        raise RefusalError("no column is headed as the symbol. Name it with --symbol-column.")
    return labels[0] if not table.header and len(labels) == 1 else None


def _fields_and_owners(table: Table, candidates: list[int]) -> tuple[Row, Row]:
    """Return each column's field, such as Close, and the symbol that the headings give it."""
    names = table.names
    for row in reversed(table.header):
        if row is not names and _names_symbols(row, table, candidates):
            owners, current, priced = [], "", set(candidates)
            for column, cell in enumerate(row):
                # A merged cell heads every column up to the next one.
                current = cell or current if column in priced else current
                owners.append(current)
            if _has_price_field(names) or len({names[c] for c in candidates}) < len(candidates):
                return names, owners
    if not _has_price_field(names):
        for pattern in _AFFIXED:
            parts = [_field_and_symbol(pattern, name) for name in names]
            fields = [field for field, _ in parts]
            known = sum(bool(fields[column]) for column in candidates)
            if _has_price_field(fields) and known * 2 > len(candidates):
                return fields, [symbol for _, symbol in parts]
    return names, [""] * table.width


def _field_and_symbol(pattern: re.Pattern[str], name: str) -> tuple[str, str]:
    found = pattern.fullmatch(name)
    if not found or role_of(name) or role_of(found["symbol"]):
        return "", ""
    if role_of(found["field"]) is None or _QUALIFIER.fullmatch(found["symbol"]):
        return "", ""
    return found["field"], found["symbol"]


def _names_symbols(row: Row, table: Table, candidates: list[int]) -> bool:
    cells = [row[column] for column in candidates if row[column]]
    label = row[table.date_column]
    if not cells or sum(role_of(cell) is not None for cell in cells) * 2 > len(cells):
        return False
    if role_of(label) in SYMBOL_ROLES:
        return True
    fields = [table.names[column] for column in candidates]
    if len(set(fields)) < len(fields):
        return not label or role_of(label) in (*DATE_ROLES, Role.LABEL) or len(set(cells)) > 1
    return not label and len(cells) == len(candidates) and len(set(cells)) == 1


def _asked_for(name: str, table: Table, fields: Row) -> list[int]:
    values = [column for column, field in enumerate(fields) if plain(field) == plain(name) != ""]
    if exact := [column for column in values if fields[column] == name]:
        return exact
    values = values or columns_called(name, table.header, table.width, "--price-column")
    if table.date_column in values:
        raise RefusalError(f"column {name!r} holds the dates. Change --price-column.")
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
            raise RefusalError(
                f"{name} could be the price column or one symbol among many. "
                f"Give --price-column {name} or --layout wide."
            )
    return values


def _by_symbol(table: Table, candidates: list[int]) -> list[int]:
    names = table.names
    numeric = [c for c in candidates if names[c] and _is_numeric(table, c)]
    numeric = [c for c in numeric if not re.match(r"Unnamed: \d+$|__index_level_", names[c])]
    known = [
        column
        for column in numeric
        if (role := role_of(names[column]))
        and not (role in (*DATE_ROLES, *SYMBOL_ROLES, Role.LABEL) and _is_ticker(table, column))
    ]
    # LOW and OPEN are tickers too, but then they stand in capitals among many others.
    if all(names[c].isupper() for c in known) and len(known) * 2 < len(numeric):
        known = [] if "HIGH" not in names else known
    values = [column for column in numeric if column not in known]
    if any(role_of(names[c]) not in (Role.LABEL, *SYMBOL_ROLES) for c in known) and (
        len(values) != 1 or any(plain(names[c]) not in ("volume", "vol") for c in known)
    ):
        return []
    if 4 <= len(values) <= 12 and len(table.sample) >= 10 and _bar_start(table, values) is not None:
        raise RefusalError(
            f"{listed([names[c] for c in values])} move like one symbol's open, high, low and "
            "close. Name the close with --price-column, or give --layout wide."
        )
    return values


def _without_headings(table: Table, candidates: list[int]) -> list[int]:
    numeric = [
        column
        for column in candidates
        if _is_numeric(table, column) and any(is_number(row[column]) for row in table.sample)
    ]
    if len(numeric) == 1:
        return numeric
    start = _bar_start(table, numeric[:6], in_usual_order=True)
    # Past open, high, low, close and volume, another column may be the adjusted close.
    if start is None or len(numeric) > start + 5:
        return []
    return [numeric[start + 3]]


def _bar_start(table: Table, columns: list[int], in_usual_order: bool = False) -> int | None:
    """Find four neighbouring columns of which one is always the highest and one the lowest."""
    cells = np.array([[row[column] for column in columns] for row in table.sample], dtype=object)
    for start in range(len(columns) - 3):
        try:
            part = cells[:, start : start + 4]
            bars = parse_numbers(part, np.arange(len(part)), tiebreak=lambda: ".").values
        except RefusalError:
            continue
        bars = bars[(bars > 0).all(axis=1)]
        if not len(bars):
            continue
        highest = (bars == bars.max(axis=1, keepdims=True)).mean(axis=0) > 0.95
        lowest = (bars == bars.min(axis=1, keepdims=True)).mean(axis=0) > 0.95
        narrow = np.median(bars.max(axis=1) / bars.min(axis=1)) < 1.25
        if in_usual_order:
            if narrow and highest[1] and lowest[2]:
                return start
        elif narrow and highest.sum() == lowest.sum() == 1:
            inner = bars[:, ~(highest | lowest)]
            if np.mean(np.diff(inner[:, 0] > inner[:, 1])) > 0.2:
                return start
    return None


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
        raise RefusalError(
            f"several columns could hold the same symbol's prices: {columns}. "
            "Choose one with --price-column, by heading or number."
        )
    if any(values[0] < column < values[-1] for column in table.other_date_columns):
        dates = [table.date_column, *table.other_date_columns]
        if any(len({row[column] for column in dates}) > 1 for row in table.sample):
            raise RefusalError(
                "each symbol has its own column of dates. Load one at a time, with "
                "--date-column and --price-column."
            )


def _no_price_column(table: Table, options: ReadOptions) -> RefusalError:
    if not table.header:
        return RefusalError(
            f"it has no headings, and {table.width} columns. "
            "Give the number of the close with --price-column."
        )
    names = [name for name in table.names if name]
    if options.values == "prices" and any(role_of(name) is Role.RETURN for name in names):
        return RefusalError(
            "it holds returns, not prices. Declare them with --values log_returns or "
            "--values simple_returns."
        )
    wanted = "a close" if options.values == "prices" else "a return"
    return RefusalError(
        f"none of the columns {listed(names)} is headed as {wanted}. Name one with "
        "--price-column, or give --layout wide if each is a symbol."
    )
