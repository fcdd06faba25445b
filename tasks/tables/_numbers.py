"""Stage 4: cells to numbers, with the decimal mark decided from all of them.

Cells are grouped by shape (`$9,999.99`). A file has millions of cells but few shapes, so each
shape can be examined with care.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.errors import RefusalError

_CHUNK = 100_000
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
_TO_SHAPE = bytes.maketrans(b"0123456789\x01", b"99999999990")
# No grouped number starts with a zero, so "0,123" keeps its zero as evidence.
_LEADING_ZERO = re.compile(rb"0(?<![0-9.,]0)(?=[.,][0-9]{3}(?![0-9]))")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    group = rf"[{other}'’ \xa0\u202f\u2009]"
    # The middle groups have two digits in India.
    middle = rf"(?:{group}[0-9]{{2}})*|(?:{group}[0-9]{{3}})*"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{middle}){group}[0-9]{{3}}"
    return re.compile(rf"(?:[0-9]*|{grouped})(?:[{mark}][0-9]*)?")


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class _Form(NamedTuple):
    marks: str = ""  # the decimal marks under which this is a number
    missing: bool = False
    sign: float = 1.0
    percent: bool = False
    whole: bool = False  # no dot or comma, so the same under either mark
    digits_suffice: bool = True  # dropping all but the digits and the mark leaves the number


@dataclass(frozen=True)
class Numbers:
    """Parsed cells, in the shape they came in. `values` is NaN where missing or unreadable."""

    values: NDArray[np.float64]
    unreadable: NDArray[np.bool_]
    percent: NDArray[np.bool_]  # written with a percent sign; the value is not divided
    decimal: str | None  # None if no cell has a mark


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
        return _Form(missing=True)
    found = _NUMBER.fullmatch(cell) if len(cell) < 80 else None
    if not found:
        return _Form()
    digits, affixes = found["digits"], found["before"] + found["after"]
    minuses = len(re.findall("[-−–]", affixes)) + bool(found["bracket"])
    if minuses > 1:
        return _Form()
    return _Form(
        marks="".join(mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)),
        sign=-1.0 if minuses else 1.0,
        percent="%" in affixes,
        whole="." not in digits and "," not in digits,
        digits_suffice=not found["exponent"] and "." not in affixes and digits in written,
    )


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under some decimal mark."""
    return bool(_form(cell).marks)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or one of the usual marks for a missing value."""
    return _form(cell).missing


def decimal_shown_by(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that some cells prove and none contradicts, such as `8,73M`."""
    marks = {_form(re.sub(r"\s*[KMB]$", "", cell.strip())).marks for cell in cells} & {".", ","}
    return marks.pop() if len(marks) == 1 else None


def parse_numbers(
    cells: NDArray[Any],
    lines: NDArray[np.int64],
    decimal: str = "auto",
    tiebreak: Callable[[], str | None] = lambda: None,
) -> Numbers:
    """Parse a column of text, or several side by side. `lines` numbers the rows, for messages.

    `tiebreak` is asked for the mark only if every cell could be read either way, as `1.234` can.
    Cells that are already floats pass through.
    """
    if cells.dtype.kind == "f":
        infinite = np.isinf(cells)
        return Numbers(np.where(infinite, np.nan, cells), infinite, np.zeros_like(infinite), None)
    flat = cells.reshape(-1)
    codes, forms = _shapes(flat)

    def each(test: Callable[[_Form], Any], kind: type = bool) -> NDArray[Any]:
        return np.array([test(form) for form in forms], dtype=kind)[codes]

    def example(test: Callable[[_Form], bool]) -> str | None:
        if not any(map(test, forms)):
            return None
        index = int(each(test).argmax())
        return f"{flat[index].strip()!r} on line {lines[index // (flat.size // len(lines))]}"

    mark = _decide(decimal, example, tiebreak)
    reading_mark = mark or "."
    readable = each(lambda form: reading_mark in form.marks)
    quick = readable & each(lambda form: form.digits_suffice)
    values = np.full(flat.size, np.nan)
    to_dot = bytes.maketrans(reading_mark.encode(), b".")
    unwanted = bytes(set(range(1, 256)) - set(b"0123456789" + reading_mark.encode()))
    for part, text in _joined(flat):
        digits = np.array(text.translate(to_dot, unwanted).split(b"\0"), dtype=object)
        values[part][quick[part]] = digits[quick[part]].astype(np.float64)
    for index in np.flatnonzero(readable & ~quick):
        found = _NUMBER.fullmatch(unwrap(flat[index]))
        assert found
        number = found["digits"].encode().translate(to_dot, unwanted).decode()
        values[index] = float(number + (found["exponent"] or ""))
    values *= each(lambda form: form.sign, float)
    values[np.isinf(values)] = np.nan
    unreadable = np.isnan(values) & ~each(lambda form: form.missing)
    percent = each(lambda form: form.percent)
    shape = cells.shape
    return Numbers(values.reshape(shape), unreadable.reshape(shape), percent.reshape(shape), mark)


def _joined(cells: NDArray[Any]) -> Iterator[tuple[slice, bytes]]:
    for start in range(0, len(cells), _CHUNK):
        part = slice(start, start + _CHUNK)
        texts = cells[part].tolist()
        text = "\0".join(texts)
        if text.count("\0") >= len(texts) or "\x01" in text:
            text = "\0".join(re.sub("[\0\x01]", "\ufffd", cell) for cell in texts)
        yield part, text.encode()


def _shapes(cells: NDArray[Any]) -> tuple[NDArray[np.int32], list[_Form]]:
    known: dict[bytes, int] = {}
    codes = np.empty(len(cells), dtype=np.int32)
    for part, text in _joined(cells):
        shapes = _LEADING_ZERO.sub(b"\x01", text).translate(_TO_SHAPE).split(b"\0")
        for shape in dict.fromkeys(shapes):
            known.setdefault(shape, len(known))
        codes[part] = np.fromiter(map(known.__getitem__, shapes), np.int32, len(shapes))
    return codes, [_form(shape.decode()) for shape in known]


def _decide(
    decimal: str,
    example: Callable[[Callable[[_Form], bool]], str | None],
    tiebreak: Callable[[], str | None],
) -> str | None:
    dot = example(lambda form: form.marks == ".")
    comma = example(lambda form: form.marks == ",")
    if dot and comma:
        raise RefusalError(
            f"the numbers mix decimal marks: {dot} and {comma}. Write them all the same way."
        )
    if decimal != "auto":
        if against := (comma if decimal == "." else dot):
            raise RefusalError(
                f"{against} is not written with the decimal mark {decimal!r}. "
                "Change or drop --decimal."
            )
        return decimal
    if dot or comma:
        return "." if dot else ","
    either = example(lambda form: len(form.marks) == 2 and not form.whole)
    if either is None:
        return None
    if mark := tiebreak():
        return mark
    raise RefusalError(
        f"{either} could have decimals or grouped thousands, and nothing in the file tells "
        "which. Give --decimal . or --decimal ,"
    )
