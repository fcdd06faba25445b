"""Printing: results to stdout as a table, CSV or JSON; messages to stderr."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from ...tasks.base.text import printable, spreadsheet_safe
from ._options import Format

_NUMBERS = (int, float, Decimal)
_LONGEST_LAST_RULE = 60
_FIGURE = re.compile(r"-?[\d,.]+%|-?[\d,]*\.\d+|-?\d{1,3}(,\d{3})*|[-+]?[\d,.]+ [A-Za-z]{3}")


def say(message: str) -> None:
    """Write a message to stderr."""
    print(printable(message, keep="\n"), file=sys.stderr)


def print_table(
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    output: Format = Format.TABLE,
    title: str = "",
) -> None:
    """Print rows of plain Python values. Only the `table` format rounds or shows the title."""
    if output is Format.CSV:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(spreadsheet_safe, columns))
        writer.writerows(map(spreadsheet_safe, row) for row in rows)
    elif output is Format.JSON:
        keys = _distinct(columns)
        records = [dict(zip(keys, map(_json_value, row), strict=True)) for row in rows]
        print(json.dumps(records, indent=1, default=str, ensure_ascii=False))
    else:
        _print_aligned(columns, list(rows), title)


def _distinct(columns: Sequence[str]) -> list[str]:
    """Number repeated names, since a JSON object would keep only the last of them."""
    keys: list[str] = []
    for name in columns:
        key, repeat = name, 0
        while key in keys:
            repeat += 1
            key = f"{name}_{repeat}"
        keys.append(key)
    return keys


def _json_value(value: Any) -> Any:
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, list):
        return [_json_value(item) for item in value]
    return value


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:,.2f}" if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    return printable(str(value))


def _is_numeric(value: Any) -> bool:
    if isinstance(value, str):
        return _FIGURE.fullmatch(value) is not None
    return value is None or (isinstance(value, _NUMBERS) and not isinstance(value, bool))


def _print_aligned(columns: Sequence[str], rows: list[Sequence[Any]], title: str) -> None:
    # Cells are never cut or wrapped to the terminal: a shortened number is a wrong number.
    from rich.cells import cell_len

    lines = [[printable(name) for name in columns], *([_cell(v) for v in row] for row in rows)]
    widths = [max(cell_len(line[index]) for line in lines) for index in range(len(columns))]
    numeric = [all(_is_numeric(row[index]) for row in rows) for index in range(len(columns))]
    if widths and not numeric[-1]:  # a long message would otherwise fill lines with dashes
        widths[-1] = min(widths[-1], _LONGEST_LAST_RULE)
    lines.insert(1, ["-" * width for width in widths])
    if title:
        print(printable(title))
    for line in lines:
        cells = []
        for text, width, right in zip(line, widths, numeric, strict=True):
            padding = " " * (width - cell_len(text))
            cells.append(padding + text if right else text + padding)
        print("  ".join(cells).rstrip())
    if title:
        print()
