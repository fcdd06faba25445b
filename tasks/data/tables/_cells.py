"""Cells to numbers, whole columns in compact form, and the choice of their decimal mark.

Cells are grouped by shape (`$9,999.99`). A file has millions of cells but few shapes, so each
shape can be examined with care.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import AnyStr, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....config.errors import NeedsOptionError, RefusalError

# What is noted of each cell, as bits.
DOT, COMMA = 1, 2  # the decimal mark with which it was read; neither if it is whole
EITHER = 4  # under the other mark it is a thousand times as large
PERCENT, UNREADABLE = 8, 16
MARKS = {".": DOT, ",": COMMA}

_EXACT_DIGITS = 15  # up to here, an integer over a power of ten is the nearest float
_LONGEST_RUN = 24
_MISSING = re.compile(
    r"(?i)|[-–—.?*_]+|n[./]?[ad]\.?|nan|nat|null|none|nil|missing|void|<na>|\\n|k\.a\.|s/d|н/д"
    r"|closed|holiday|#.*"
)
_CURRENCY = (
    r"(?:[A-Z]{0,3}[$€£¥₹₽₩₺₪₫฿₴₦₱￥¢]|[A-Z]{3}|GBp|zł|kr\.?|Kč|Ft|lei|Rs\.?|Rp|S?Fr\.?|TL|RM"
    r"|руб\.?|円|元|원)"
)
_SIGN = r"[-+−–]"
_NUMBER = re.compile(
    rf"(?P<bracket>\()?(?P<before>{_SIGN}?\s*(?:{_CURRENCY})?\s*{_SIGN}?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’ \xa0\u202f\u2009]*[0-9])?[.,]?)"
    rf"(?P<exponent>[eE][-+]?[0-9]{{1,3}})?(?P<after>-?\s*(?:%|{_CURRENCY})?)(?(bracket)\))"
)
# Full-width forms become ASCII, and invisible marks go.
_PLAIN_SIGNS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    map(ord, "\ufeff\u200b\u200e\u200f")
)
_TO_SHAPE = bytes.maketrans(b"0123456789", b"9999999999")
_TO_NINES = str.maketrans("0123456789", "9999999999")
_NO_DIGITS = bytes(set(range(1, 256)) - set(b"0123456789"))
Indices = Sequence[int] | NDArray[np.integer]
_ALL = slice(None)


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    group = rf"[{other}'’ \xa0\u202f\u2009]"
    # The middle groups have two digits in India.
    middle = rf"(?:{group}[0-9]{{2}})*|(?:{group}[0-9]{{3}})*"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{middle}){group}[0-9]{{3}}"
    return re.compile(rf"(?:[0-9]*|{grouped})(?:[{mark}][0-9]*)?")


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class _Form(NamedTuple):
    kind: int = UNREADABLE
    divisor: float = np.nan  # turns its digits into its value; NaN if it is no number
    digits_suffice: bool = True


def unwrap(cell: str) -> str:
    """Drop the padding, and the wrappers that keep a spreadsheet from converting a cell."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_PLAIN_SIGNS)
    cell = cell.strip().strip("\x1a")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    if cell.startswith("'"):
        return cell[1:].removesuffix("'").strip()
    return cell


@lru_cache(maxsize=4096)
def _form(written: str) -> _Form:
    cell = unwrap(written)
    if _MISSING.fullmatch(cell):
        return _Form(0)
    found = _NUMBER.fullmatch(cell) if len(cell) < 80 else None
    if not found:
        return _Form()
    digits, affixes = found["digits"], found["before"] + found["after"]
    minuses = len(re.findall("[-−–]", affixes)) + bool(found["bracket"])
    marks = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)]
    if minuses > 1 or not marks:
        return _Form()
    kind, mark = PERCENT * ("%" in affixes), marks[0]
    if len(marks) == 1:
        kind |= MARKS[mark]
    elif own := [mark for mark in marks if mark in digits]:
        mark = own[0]
        kind |= MARKS[mark] | EITHER * (not found["exponent"])
    divisor = (-1.0 if minuses else 1.0) * 10 ** len(digits.partition(mark)[2])
    return _Form(kind, divisor, not found["exponent"] and digits in written)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under some decimal mark."""
    return not math.isnan(_form(cell.translate(_TO_NINES)).divisor)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or one of the usual marks for a missing value."""
    form = _form(cell.translate(_TO_NINES))
    return math.isnan(form.divisor) and form.kind != UNREADABLE


def decimal_shown_by(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that some cells prove and none contradicts, such as `8,73M`."""
    kinds = {_form(re.sub(r"\s*[KMB]$", "", cell.strip())).kind & ~PERCENT for cell in cells}
    marks = [mark for mark, kind in MARKS.items() if kind in kinds]
    return marks[0] if len(marks) == 1 else None


def sizes(cells: list[str], mark: str = ".") -> NDArray[np.float64]:
    """Read a few cells leniently, with `mark` only where one leaves it open. NaN if no number."""
    values, kinds = scan(cells)
    return np.where((kinds & EITHER != 0) & (kinds & MARKS[mark] == 0), values * 1000, values)


def scan(cells: list[str]) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
    """Return each cell's value under its own decimal mark, NaN if it has none, and its bits."""
    joined = "\0".join([*cells, ""])
    if joined.count("\0") > len(cells):
        joined = "".join(cell.replace("\0", "\ufffd") + "\0" for cell in cells)
    return scan_joined(joined.encode(errors="replace"))


def scan_joined(text: bytes) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
    """Scan cells that are given as UTF-8, with a zero byte after each."""
    if not text:
        return np.empty(0), np.empty(0, np.uint8)
    shapes, codes = _shapes(text.translate(_TO_SHAPE))
    forms = [_form(shape.decode()) for shape in shapes]
    kinds, divisors, quick = (np.array(part)[codes] for part in zip(*forms, strict=True))
    # Parsing integers in bulk takes a fraction of the time that floats do.
    digits = text[:-1].translate(None, _NO_DIGITS)
    values = np.fromstring(b"0" + digits.replace(b"\0", b" 0"), np.int64, sep=" ") / divisors
    long = np.array([shape.count(b"9") > _EXACT_DIGITS for shape in shapes])[codes]
    numbers = ~np.isnan(divisors)
    if len(exact := np.flatnonzero(numbers & quick & long)):
        parts = digits.split(b"\0")
        pairs = zip(exact.tolist(), divisors[exact].tolist(), strict=True)
        values[exact] = [int(parts[index]) / _power(divisor) for index, divisor in pairs]
    if len(slow := np.flatnonzero(numbers & ~quick)):
        cells = text.split(b"\0")
        values[slow] = [_value(cells[index].decode(), divisors[index]) for index in slow]
    # No grouped number starts with a zero, so 0,123 is evidence of its mark.
    kinds[np.abs(values) < 1] &= ~EITHER
    infinite = np.isinf(values)
    values[infinite], kinds[infinite] = np.nan, UNREADABLE
    return values, kinds.astype(np.uint8)


def _shapes(text: bytes) -> tuple[list[bytes], NDArray[np.integer]]:
    """Return the distinct cells of a text whose digits are all nines, and each cell's number."""
    content = np.frombuffer(text, np.uint8)
    signs = np.flatnonzero(content != ord("9"))
    ends = np.flatnonzero(content[signs] == 0)
    runs = np.diff(signs, prepend=-1) - 1  # of the nines before each sign
    marked = np.diff(ends, prepend=-1) - 1  # how many signs each cell has
    mark = content[signs[ends - 1]]
    is_dot = (marked == 1) & (mark == ord("."))
    is_comma = (marked == 1) & (mark == ord(","))
    if runs.max() >= _LONGEST_RUN or not (is_dot | is_comma | (marked == 0)).all():
        shapes = Coder[bytes]()
        codes = shapes.codes(text[:-1].split(b"\0"))
        return list(shapes), codes
    # Plain numbers, the usual case, differ only in their mark and the digits on each side of it.
    grid = (_LONGEST_RUN, 3, _LONGEST_RUN)
    keys = np.ravel_multi_index((runs[ends - 1] * marked, is_dot + 2 * is_comma, runs[ends]), grid)
    found = np.bincount(keys) > 0
    parts = zip(*np.unravel_index(np.flatnonzero(found), grid), strict=True)
    plain = [
        b"9" * before + (b"", b".", b",")[sign] + b"9" * after for before, sign, after in parts
    ]
    return plain, (np.cumsum(found) - 1)[keys]


@lru_cache(maxsize=256)
def _power(divisor: float) -> int:
    return int(math.copysign(1, divisor)) * 10 ** round(math.log10(abs(divisor)))


def _value(cell: str, divisor: float) -> float:
    found = _NUMBER.fullmatch(unwrap(cell))
    assert found
    digits = found["digits"].encode().translate(None, _NO_DIGITS).decode()
    exponent = int((found["exponent"] or "e0")[1:]) - round(math.log10(abs(divisor)))
    return math.copysign(float(f"{digits}e{exponent}"), divisor)


class Coder(dict[AnyStr, int]):
    """Numbers distinct cells in order of appearance."""

    def __missing__(self, cell: AnyStr) -> int:
        self[cell] = len(self)
        return self[cell]

    def codes(self, cells: list[AnyStr]) -> NDArray[np.int32]:
        """Return the number of each cell."""
        return np.fromiter(map(self.__getitem__, cells), np.int32, len(cells))


@dataclass(frozen=True)
class Texts:
    """A column of text: its distinct cells in order of appearance, and each row's among them."""

    distinct: list[str]
    codes: NDArray[np.int32]
    lines: NDArray[np.int32]

    def __getitem__(self, row: int | np.integer) -> str:
        return self.distinct[self.codes[row]]


@dataclass(frozen=True)
class Numbers:
    """Parsed cells, rows by columns. `values` is NaN where missing or unreadable."""

    values: NDArray[np.float64]
    unreadable: NDArray[np.bool_]
    percent: NDArray[np.bool_]  # written with a percent sign; the value is not divided
    decimal: str | None  # None if no cell has a mark


@dataclass(frozen=True)
class Figures:
    """Columns of numbers whose decimal mark is still to be decided, rows by columns.

    Their text is not kept. The few cells that a message quotes are read from the file again.
    """

    values: NDArray[np.float64]  # 1.234 and 1,234 are both taken to have decimals
    kinds: NDArray[np.uint8]
    lines: NDArray[np.int32]
    columns: Sequence[int]  # in the table
    reread: Callable[[Indices, Indices], list[str]]

    def part(self, places: slice, rows: slice = _ALL) -> "Figures":
        """Return some of the columns. Only those with all their rows can quote a cell."""
        values, kinds = self.values[rows, places], self.kinds[rows, places]
        return Figures(values, kinds, self.lines[rows], self.columns[places], self.reread)

    def of_rows(self, place: int, rows: NDArray[np.integer]) -> "Figures":
        """Return scattered rows of one column, with no line numbers, and so none to quote."""
        # Indexing one dimension at a time is several times faster.
        values, kinds = self.values[:, place][rows][:, None], self.kinds[:, place][rows][:, None]
        return Figures(values, kinds, self.lines[:0], [self.columns[place]], self.reread)

    def written(self, rows: Indices, places: Indices) -> list[str]:
        """Return the text of the cell at each row and place."""
        return self.reread(rows, [self.columns[place] for place in places]) if len(rows) else []

    def blank(self, rows: NDArray[np.bool_]) -> None:
        """Empty some rows, so that a footer has no say in the decimal mark."""
        self.values[rows], self.kinds[rows] = np.nan, 0

    def proving(self, mark: str) -> NDArray[np.bool_]:
        """Return which cells are numbers under this mark only."""
        return self.kinds & (DOT | COMMA | EITHER) == MARKS[mark]

    @property
    def doubtful(self) -> NDArray[np.bool_]:
        """Which cells have decimals under one mark and grouped thousands under the other."""
        return self.kinds & EITHER != 0

    @property
    def ambiguous(self) -> bool:
        """Whether the mark matters and no cell shows it."""
        return bool(self.doubtful.any()) and not any(self.proving(mark).any() for mark in MARKS)

    def example(self, cells: NDArray[np.bool_]) -> str:
        """Quote the first of some cells, with its line."""
        row, place = divmod(int(cells.argmax()), cells.shape[1])
        return f"{self.written([row], [place])[0].strip()[:60]!r} on line {self.lines[row]}"

    def under(self, mark: str | None) -> Numbers:
        """Read the cells with a decimal mark. Those that need the other one are unreadable."""
        values, unreadable = self.values, self.kinds & UNREADABLE != 0
        if (other := self.kinds & (COMMA if mark != "," else DOT) != 0).any():
            grouped = other & self.doubtful
            values, unreadable = values.copy(), unreadable | (other & ~grouped)
            values[grouped], values[unreadable] = np.rint(values[grouped] * 1000), np.nan
        return Numbers(values, unreadable, self.kinds & PERCENT != 0, mark)


@dataclass(frozen=True)
class Cells:
    """The columns that were asked for."""

    lines: NDArray[np.int32]
    text: list[Texts]
    numbers: Figures
    cut_short: bool = False  # the last row alone lacks cells, as after a broken download


def parse_numbers(
    figures: Figures, decimal: str = "auto", tiebreak: Callable[[], str | None] = lambda: None
) -> Numbers:
    """Read columns of numbers with the one decimal mark that they all allow, or refuse.

    `tiebreak` is asked for the mark only if every cell could be read either way, as `1.234` can.
    """
    shown = {mark: cells for mark in MARKS if (cells := figures.proving(mark)).any()}
    if len(shown) > 1:
        dot, comma = map(figures.example, shown.values())
        raise RefusalError(
            f"the numbers mix decimal marks: {dot} and {comma}. Write them all the same way."
        )
    mark = next(iter(shown), None)
    if decimal != "auto":
        if mark and mark != decimal:
            raise NeedsOptionError(
                f"{figures.example(shown[mark])} is not written with the decimal mark "
                f"{decimal!r}. Change or drop --decimal."
            )
        mark = decimal
    if mark is None and figures.doubtful.any() and not (mark := tiebreak()):
        raise NeedsOptionError(
            f"{figures.example(figures.doubtful)} could have decimals or grouped thousands, and "
            "nothing in the file tells which. Give --decimal . or --decimal ,"
        )
    return figures.under(mark)
