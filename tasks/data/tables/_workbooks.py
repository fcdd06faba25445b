"""Rows of text from the sheets of xls, xlsx, xlsb and ods workbooks."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

from ....config import Limits
from ....config.errors import RefusalError
from ._archives import zip_members
from ._limits import refuse_if_too_large, refuse_if_too_much_memory
from ._rows import Batch, cell_text

_BATCH = 200
_MEMORY_PER_BYTE = {"xlsx": 4, "ods": 4, "xls": 20}  # of the workbook once unpacked
_MEMORY_PER_CELL = 32
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"')


def workbook_format(path: Path, limits: Limits) -> str:
    """Return xls, xlsx or ods, or refuse a workbook that is too large to open."""
    with path.open("rb") as file:
        members = zip_members(path) if file.read(2) == b"PK" else []
    size = sum(member.file_size for member in members) or path.stat().st_size
    names = [member.filename for member in members]
    form = "ods" if "mimetype" in names else "xlsx" if names else "xls"
    refuse_if_too_large(size, limits)
    refuse_if_too_much_memory(size * _MEMORY_PER_BYTE[form], "the workbook", limits)
    for name in names:
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            _refuse_stray_cell(path, name, limits)
    return form


def _refuse_stray_cell(path: Path, name: str, limits: Limits) -> None:
    """Calamine holds every cell up to the farthest filled one, and aborts if it cannot."""

    def area(corners: list[tuple[bytes, bytes]]) -> int:
        letters = max((column for column, _ in corners), key=lambda column: (len(column), column))
        width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
        return width * max(int(row) for _, row in corners) * _MEMORY_PER_CELL

    with _reading(), zipfile.ZipFile(path) as archive, archive.open(name) as sheet:
        text = sheet.read(1 << 12)
        declared = _DIMENSION.findall(text)
        if declared and area(declared) <= limits.memory_megabytes * 1e6:
            return
        # Formatting alone widens the declared size, so only filled cells count.
        if filled := _FILLED_CELL.findall(text + sheet.read()):
            what = "a sheet with a cell far below or to the right of its table"
            refuse_if_too_much_memory(area(filled), what, limits)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise RefusalError("the workbook has a password. Save it without one.") from None
    except (RefusalError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:
        # A panic in calamine reaches Python as a BaseException.
        if not isinstance(error, Exception) and "Panic" not in type(error).__name__:
            raise
        raise RefusalError(
            f"the workbook is damaged or cut short ({error}). Download or save it again."
        ) from None


@contextmanager
def open_workbook(path: Path) -> Iterator[Any]:
    """Yield a workbook, whatever the file's name says that it is."""
    with _reading(), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    with book:
        yield book


def sheet_names(book: Any) -> list[str]:
    """Return the names of a workbook's sheets of cells."""
    return [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]


def load_sheet(book: Any, name: str) -> Any:
    """Read one sheet into memory."""
    with _reading():
        return book.get_sheet_by_name(name)


def sheet_batches(sheet: Any, decimal: str, skip: int) -> Iterator[Batch]:
    """Yield a sheet's rows as text, after the first `skip`."""
    if sheet.start is None:
        return
    # Calamine starts at the first row, but at the first filled column.
    margin = [""] * sheet.start[1]
    cells = islice(sheet.iter_rows(), skip, None)
    while True:
        with _reading():
            rows = list(islice(cells, _BATCH))
        if not rows:
            return
        texts = [margin + [cell_text(value, decimal) for value in row] for row in rows]
        yield range(skip + 1, skip + 1 + len(rows)), texts
        skip += len(rows)
