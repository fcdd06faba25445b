"""Stages 1 and 2 together: from a path to a table."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ...config import Limits, ReadOptions
from ...config.errors import RefusalError
from ._dates import stamp_of
from ._decode import detect_encoding, file_kind
from ._locate import count_data_rows, locate
from ._relation import parquet_table
from ._rows import Batch, delimited_batches, sheet_names, unpacked_size, workbook_batches
from ._table import RowTable, Table, listed
from ._words import DATE_ROLES, role_of

_Head = tuple[list[int], list[list[str]]]  # the first rows, and their line numbers

_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_SAMPLE_ROWS = 300
_SAMPLE_CELLS = 100_000
_PARQUET_ROWS_PER_MEGABYTE = 25_000  # about what a megabyte of CSV holds


class NoRowsError(RefusalError):
    """The file has headings and nothing under them, as a source's reply has on a holiday."""


@contextmanager
def naming(origin: str) -> Iterator[None]:
    """Put a file's name before any refusal from the block, and refuse if it cannot be read."""
    try:
        yield
    except RefusalError as refusal:
        raise type(refusal)(f"{origin}: {refusal}") from None
    except OSError as error:
        raise RefusalError(
            f"{origin}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None


def open_table(
    path: Path, options: ReadOptions | None = None, limits: Limits | None = None
) -> Table:
    """Find the dated table in a CSV, TSV, xlsx or Parquet file, reading only its first rows."""
    options, limits = options or ReadOptions(), limits or Limits()
    refuse_if_too_large(path.stat().st_size, limits)
    kind = file_kind(path)
    if kind == "parquet":
        most_rows = int(limits.file_megabytes * _PARQUET_ROWS_PER_MEGABYTE)
        table = parquet_table(path, options, most_rows)
    elif kind == "xlsx":
        refuse_if_too_large(unpacked_size(path), limits)
        table = _worksheet_table(path, options, limits)
    else:
        table = _delimited_table(path, options, limits)
    if table is None:
        raise RefusalError(
            f"no table with dates and numbers was found in the first {_SAMPLE_ROWS} rows. "
            "If there is one, help with --skip-rows, --delimiter, --date-column or --date-format."
        )
    _refuse_if_too_wide(table.width, limits)
    return table


def refuse_if_too_large(size: int, limits: Limits) -> None:
    """Refuse a file of `size` bytes if that is past the limit."""
    if size > limits.file_megabytes * 1e6:
        raise RefusalError(
            f"it holds {size / 1e6:,.1f} MB, and the limit is {limits.file_megabytes:g} MB. "
            "Split it, or raise limits.file_megabytes."
        )


def _refuse_if_too_wide(width: int, limits: Limits) -> None:
    if width > limits.columns:
        raise RefusalError(
            f"it has {width:,} columns, and the limit is {limits.columns:,}. "
            "Split it, or raise limits.columns."
        )


def _head(batches: Callable[[], Any], limits: Limits) -> _Head:
    lines: list[int] = []
    rows: list[list[str]] = []
    with closing(batches()) as source:
        for more_lines, more_rows in source:
            _refuse_if_too_wide(max(map(len, more_rows)), limits)
            lines += more_lines
            rows += more_rows
            if len(rows) >= _SAMPLE_ROWS or sum(map(len, rows)) > _SAMPLE_CELLS:
                break
    return lines[:_SAMPLE_ROWS], rows[:_SAMPLE_ROWS]


def _row_table(
    batches: Callable[[], Iterator[Batch]], head: _Head, options: ReadOptions, delimited: bool
) -> RowTable | None:
    found = locate(head[1], options)
    if found is None:
        return None
    return RowTable(
        found.header,
        found.sample,
        found.date_column,
        found.other_date_columns,
        batches=batches,
        first_line=head[0][found.start],
        delimited=delimited,
    )


def _delimited_table(path: Path, options: ReadOptions, limits: Limits) -> Table | None:
    encoding, sure = (options.encoding, True) if options.encoding else detect_encoding(path)
    trials: list[tuple[int, str, Callable[[], Iterator[Batch]], _Head]] = []
    batches: Callable[[], Iterator[Batch]]
    refusal = None
    for delimiter in [options.delimiter] if options.delimiter else _DELIMITERS:
        # Spaces also occur inside dates, headings and numbers, so they are the last resort.
        if delimiter == " " and (refusal or any(trial[0] for trial in trials)):
            break
        batches = partial(delimited_batches, path, encoding, delimiter, options.skip_rows)
        try:
            head = _head(batches, limits)
        except RefusalError as error:
            refusal = error
            continue
        trials.append((count_data_rows(head[1], options), delimiter, batches, head))
    if not any(trial[0] for trial in trials):
        if refusal:
            raise refusal
        if _only_headings([trial[3] for trial in trials]):
            raise NoRowsError("it has headings but no rows. Export or download it again.")
        if any(_count_months(trial[3]) >= 2 for trial in trials):
            raise RefusalError("it is not daily: its dates are months. Export daily closes.")
        return None
    _, delimiter, batches, head = max(trials, key=lambda trial: trial[0])
    table = _row_table(batches, head, options, delimited=True)
    if table is None:
        return None
    if delimiter == " " and table.width != len(head[1][head[0].index(table.first_line)]):
        raise RefusalError(
            "its cells are separated by spaces, and the headings do not line up with them. "
            "Save it with commas or tabs."
        )
    table.facts = {"encoding": encoding, "separator": _DELIMITERS.get(delimiter, delimiter)}
    table.encoding_is_a_guess = not sure
    table.dot_by_convention = _never_groups_digits(table, path, encoding, delimiter, options)
    return table


def _count_months(head: _Head) -> int:
    month = re.compile(r"(19|20)\d\d[-/.M]?[01]\d|([01]?\d|[A-Za-z]{3,9})[-/. ](19|20)\d\d")
    return sum(len(row) > 1 and month.fullmatch(row[0].strip()) is not None for row in head[1])


def _only_headings(heads: list[_Head]) -> bool:
    for _, rows in heads:
        cells = [cell for row in rows for cell in row]
        if len(rows) <= 4 and any(role_of(cell) in DATE_ROLES for cell in cells):
            return not any(sign.isdigit() for row in rows[1:] for cell in row for sign in cell)
    return False


def _never_groups_digits(
    table: Table, path: Path, encoding: str, delimiter: str, options: ReadOptions
) -> bool:
    """Recognise machine-written files: MetaStock's layout, and plain unquoted CSV."""
    if table.names[table.date_column].startswith("<"):
        return True
    stamp = stamp_of(table.sample[0][table.date_column], options, True)
    if delimiter != "," or stamp is None or stamp.orders != ("ymd",):
        return False
    for column in zip(*table.sample, strict=True):
        # 998 followed by 1.002 is a price passing a thousand.
        if {"999", "9.999"} <= {re.sub(r"\d", "9", cell) for cell in column}:
            return False
    with path.open(encoding=encoding, errors="replace") as file:
        return ',"' not in file.read(1 << 14).partition("\n")[2]


def _worksheet_table(path: Path, options: ReadOptions, limits: Limits) -> Table | None:
    names = sheet_names(path)
    if options.sheet is not None and options.sheet not in names:
        raise RefusalError(
            f"there is no sheet {options.sheet!r}. Give --sheet one of: {listed(names)}."
        )
    decimal = "," if options.decimal == "," else "."
    candidates = {}
    for name in names if options.sheet is None else [options.sheet]:
        batches = partial(workbook_batches, path, name, decimal, options.skip_rows)
        head = _head(batches, limits)
        if count_data_rows(head[1], options):
            candidates[name] = batches, head
    if len(candidates) > 1:
        raise RefusalError(
            f"several sheets hold dated numbers: {listed(list(candidates))}. "
            "Choose one with --sheet."
        )
    for name, (batches, head) in candidates.items():
        # A sheet leaves out the empty cells that end a row.
        width = max(map(len, head[1]))
        rows = [row + [""] * (width - len(row)) for row in head[1]]
        if table := _row_table(batches, (head[0], rows), options, delimited=False):
            table.facts = {"format": "xlsx", "sheet": name}
            return table
    return None
