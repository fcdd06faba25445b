"""Finding the dated records in JSON, however deep they lie, and laying them out as rows."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from ....config.errors import RefusalError
from ._dates import split_stamp
from ._refusals import NoRowsError, quoting
from ._rows import Row, cell_text
from ._words import DATE_ROLES, PRICE_ROLES, SYMBOL_ROLES, Role, plain, role_of

Record = dict[str, Any]

_DEEPEST = 8
_INITIALS = {"t": "time", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
_TICKER = re.compile(r"(?!DATA$|RESULTS?$|PRICES$)[A-Z0-9^@][A-Z0-9.^=:/_ -]{0,24}")
_COMPLAINT = re.compile(r"err|message|msg|note$|information|detail|reason|warning|fault")
_ALL_IS_WELL = ("", "0", "ok", "success", "none", "false")


class _Found(NamedTuple):
    """Records that lie together, with the keys that lead to them."""

    path: tuple[str, ...]
    records: list[Record]
    symbol: str | None


def json_rows(text: str) -> tuple[Row, list[Record], list[str]]:
    """Return the headings, a record for each row, and the keys whose records were left out."""
    document = _parse(text)
    tables = list(_tables(document, (), None, None))
    if not tables:
        if _is_empty(document):
            raise NoRowsError("it holds no records. Export or download it again.")
        raise quoting(text)
    # Dividends, splits and volumes often come beside the prices.
    chosen = [table for table in tables if _has_price(table.records[0])] or tables
    kept = set(map(id, chosen))
    left_out = [table.path[-1] for table in tables if table.path and id(table) not in kept]
    records = _joined(chosen)
    headings = list(dict.fromkeys(key for record in records for key in record))
    return headings, records, list(dict.fromkeys(left_out))


def as_row(record: Record, headings: Row, decimal: str) -> Row:
    """Return a record's cells as text."""
    return [cell_text(record.get(heading), decimal) for heading in headings]


def _parse(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            try:
                return [json.loads(line) for line in text.split("\n") if line.strip()]
            except json.JSONDecodeError:
                raise error from None
    except (ValueError, RecursionError) as error:
        raise RefusalError(
            f"the JSON is damaged or cut short ({error}). Export or download it again."
        ) from None


def _is_date(value: Any) -> bool:
    stamp = split_stamp(str(value), True) if isinstance(value, str | int | float) else None
    return stamp is not None and stamp.style != "Excel day number"


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _has_price(record: Record) -> bool:
    return any(role_of(key) in PRICE_ROLES for key in record)


def _stated(node: Record, roles: tuple[Role, ...]) -> Any:
    """Return the plain value under the first key with one of these roles."""
    for role in roles:
        for key, value in node.items():
            if value and not _is_nested(value) and role_of(key) is role:
                return value
    return None


def _tables(node: Any, path: tuple[str, ...], symbol: Any, day: Any) -> Iterator[_Found]:
    """Yield the tables under a node. A symbol or date stated above applies to all below it."""
    if not _is_nested(node) or not node or len(path) > _DEEPEST:
        return
    if isinstance(node, dict):
        # The symbol may be in a block of metadata beside the prices.
        blocks = [node, *(v for k, v in node.items() if isinstance(v, dict) and "meta" in plain(k))]
        symbol = next(filter(None, (_stated(block, SYMBOL_ROLES) for block in blocks)), symbol)
    records = _records(node, path, day)
    inner = node if isinstance(node, list) else []
    if records and not any(_holds_table(item) for item in inner[:1]):
        yield _Found(path, records, symbol)
    elif isinstance(node, list):
        for item in node:
            yield from _tables(item, (*path, ""), symbol, day)
    else:
        day = _stated(node, (Role.DATE,)) or day
        found = [t for key, v in node.items() for t in _tables(v, (*path, key), symbol, day)]
        if found:
            yield from found
        elif _has_price(quote := _flat(node)) and _is_date(_stated(quote, DATE_ROLES)):
            yield _Found(path, [quote], symbol)


def _holds_table(item: Any) -> bool:
    if not isinstance(item, dict):
        return False
    if any(map(_has_price, _records(item, (), None)[:1])):
        return True
    day = _stated(item, (Role.DATE,))
    return any(
        _has_price(table.records[0])
        for key, value in item.items()
        for table in _tables(value, (key,), None, day)
        if isinstance(value, list) or not _has_price(item)
    )


def _records(node: Any, path: tuple[str, ...], day: Any) -> list[Record]:
    """Return a node as flat records, or none if it is no table."""
    if isinstance(node, list):
        node = [item for item in node if item is not None] or [{}]
        if all(isinstance(item, list) for item in node) and any(map(_is_date, node[0][:1])):
            if len(node[0]) == 2:
                return [dict(zip(("date", _value_name(path)), i, strict=False)) for i in node]
            return [{str(place): cell for place, cell in enumerate(item)} for item in node]
        if not all(isinstance(item, dict) for item in node):
            return []
        first = _flat(node[0])
        if not _has_price(first) and any(_COMPLAINT.search(plain(key)) for key in first):
            return []
        if _stated(first, DATE_ROLES) or any(map(_is_date, first.values())):
            return list(map(_flat, node))
        return [{"date": day} | _flat(item) for item in node] if day and _has_price(first) else []
    if 2 * sum(map(_is_date, node)) > len(node):
        return [
            {"date": key} | _flat(item if isinstance(item, dict) else {_value_name(path): item})
            for key, value in node.items()
            for item in (value if isinstance(value, list) else [value])
        ]
    arrays = {key: value for key, value in node.items() if isinstance(value, list) and value}
    rows = next((value for value in arrays.values() if isinstance(value[0], list)), None)
    headings = next((value for key, value in arrays.items() if "column" in plain(key)), None)
    if rows and headings and all(isinstance(row, list) for row in rows):
        records = [dict(zip(map(str, headings), row, strict=False)) for row in rows]
        if len(index := arrays.get("index", [])) == len(rows):
            records = [{"": key} | record for key, record in zip(index, records, strict=True)]
        return _records(records, path, day)
    arrays = {key: value for key, value in arrays.items() if not _is_nested(value[0])}
    if len(arrays) == 1 and role_of(key := next(iter(arrays))) in DATE_ROLES:
        # The columns that go with a list of dates may lie deeper.
        arrays = _arrays_under(node, len(arrays[key]))
    if len(arrays) > 1 and len(set(map(len, arrays.values()))) == 1:
        across = zip(*arrays.values(), strict=True)
        return _records([dict(zip(arrays, row, strict=True)) for row in across], path, day)
    # One day's rates or prices by symbol, under the date that they share.
    plural = path and path[-1].endswith("s") and role_of(path[-1][:-1]) in PRICE_ROLES
    if day and plural and all(map(_TICKER.fullmatch, node)):
        return [{"date": day} | _flat(node)]
    return []


def _arrays_under(node: Any, length: int) -> dict[str, list[Any]]:
    """Return each list of `length` plain values, or refuse if two have one key."""
    found: dict[str, list[Any]] = {}
    nodes = [node]
    for inner in nodes:
        for key, value in inner.items() if isinstance(inner, dict) else (("", v) for v in inner):
            if not (_is_nested(value) and value) or "meta" in plain(key):
                continue
            if isinstance(value, dict) or _is_nested(value[0]):
                nodes.append(value)
            elif key and len(value) == length and found.setdefault(key, value) is not value:
                raise RefusalError(
                    f"several lists called {key!r} go with one list of dates. "
                    "Ask for one symbol at a time, or export the prices as CSV."
                )
    return found


def _value_name(path: tuple[str, ...]) -> str:
    """Head bare values by the key above them. In `prices` the plural is of a known heading."""
    key = next(filter(None, reversed(path)), "value")
    if role_of(key) is None and role_of(key.removesuffix("s")):
        return key.removesuffix("s")
    wrapper = role_of(key) in DATE_ROLES or plain(key) in ("result", "results", "history")
    return "value" if wrapper else key


def _flat(record: Record) -> Record:
    if "t" in record and "c" in record:
        names = _INITIALS | {"T": "ticker"}
        record = {names.get(key, key): value for key, value in record.items()}
    if not any(map(_is_nested, record.values())):
        return record
    flat = {key: value for key, value in record.items() if not _is_nested(value)}
    for outer, value in record.items():
        if not isinstance(value, dict):
            continue
        if "raw" in value or value.keys() in ({"v"}, {"value"}):
            # One number in a wrapper is called by the key outside it.
            flat[outer] = value.get("raw", next(iter(value.values())))
            continue
        for key, cell in value.items():
            if isinstance(cell, dict):
                flat |= {f"{key}.{k}": v for k, v in cell.items() if not _is_nested(v)}
            elif not _is_nested(cell):
                owned = key in flat or (role_of(key) and _TICKER.fullmatch(outer))
                flat[f"{outer}.{key}" if owned else key] = cell
    return flat


def _joined(tables: list[_Found]) -> list[Record]:
    """Give each table's records their symbol, and put columns that came apart side by side."""
    rows: dict[tuple[str | None, str], Record] = {}
    records: list[Record] = []
    symbols = [_symbol_of(table, tables) for table in tables]
    counts = Counter(symbols)
    for table, symbol in zip(tables, symbols, strict=True):
        first = table.records[0]
        label = {"symbol": symbol} if symbol and not _stated(first, SYMBOL_ROLES) else {}
        if counts[symbol] > 1 and len(first) == 2 and "date" in first:
            for record in table.records:
                rows.setdefault((symbol, str(record.get("date"))), dict(label)).update(record)
            continue
        for record in table.records if label else ():
            record.update(label)
        records += table.records
    return records + list(rows.values())


def _symbol_of(table: _Found, tables: list[_Found]) -> str | None:
    if table.symbol:
        return str(table.symbol)
    keys = [key for key in table.path if key and key not in table.records[0]]
    other = tables[-1] if table is tables[0] else tables[0]
    for key in reversed(keys):
        # Of several tables, the key that tells them apart is the symbol, however it is spelt.
        differs = key not in other.path and role_of(key.removesuffix("s")) is None
        if differs or (_TICKER.fullmatch(key) and role_of(key) not in (*DATE_ROLES, *PRICE_ROLES)):
            return key
    return None


def _is_empty(document: Any) -> bool:
    """Tell a reply with an empty place for its records, and no complaint, from an error."""
    empty, nodes = False, [document]
    while nodes:
        node = nodes.pop()
        empty = empty or not node
        for key, value in node.items() if isinstance(node, dict) else (("", v) for v in node):
            said = bool(value) and plain(str(value)[:100]) not in _ALL_IS_WELL
            failed = plain(key) == "status" and re.match("(?i)err|fail|[45]..$", str(value))
            if failed or (said and _COMPLAINT.search(plain(key)) and not key[:1].isdigit()):
                return False
            if _is_nested(value) and not _COMPLAINT.search(plain(key)):
                if isinstance(value, list) and any(isinstance(item, dict) for item in value):
                    return False
                nodes.append(value)
    return empty
