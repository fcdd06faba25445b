"""Telling what kind of file this is, and how its text is encoded."""

import codecs
import re
from pathlib import Path
from typing import Literal

from ....config.errors import RefusalError
from ._words import SPELLINGS, role_of

_BLOCK = 1 << 20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "cp950")
_UNREADABLE = {
    b"%PDF": "a PDF. Export the prices as CSV",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
}


def file_kind(path: Path) -> Literal["parquet", "workbook", "text"]:
    """Tell the format from the first bytes, since names and extensions mislead."""
    with path.open("rb") as file:
        head = file.read(512)
    if not head:
        raise RefusalError("the file is empty. Export or download it again.")
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if head[257:263] in (b"ustar\0", b"ustar "):
        raise RefusalError("the file is a tar archive. Unpack it first.")
    for start, what in _UNREADABLE.items():
        if head.startswith(start):
            raise RefusalError(f"the file is {what}.")
    return "text"


def first_text(path: Path, encoding: str) -> str:
    """Return how a text file begins."""
    with path.open(encoding=encoding, errors="replace") as file:
        try:
            return file.read(1 << 14).removeprefix("\ufeff")
        except UnicodeError:
            raise RefusalError(f"the text is not {encoding}. Give the right --encoding.") from None


def detect_encoding(path: Path) -> tuple[str, bool]:
    """Return the encoding of a text file, and whether there is good evidence for it.

    Digits are the same in every code page tried, so a wrong choice can misspell a name but
    cannot change a number.
    """
    with path.open("rb") as file:
        head = file.read(1 << 16)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding, True
    if head.count(0) > len(head) / 8:
        return "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le", True
    fault = _first_fault_in_utf8(path)
    if fault is None:
        return ("utf-8-sig" if head.startswith(codecs.BOM_UTF8) else "utf-8"), True
    line, block = fault
    foreign = b"\n".join([text for text in block.split(b"\n") if not text.isascii()][:50])
    as_utf8 = foreign.decode(errors="replace")
    mostly_valid = len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > 3 * as_utf8.count("\ufffd")
    if mostly_valid or head.startswith(codecs.BOM_UTF8):
        raise RefusalError(
            f"line {line} is not UTF-8, though the rest seems to be. Retype it, or give --encoding."
        )
    return _code_page(foreign)


def _first_fault_in_utf8(path: Path) -> tuple[int, bytes] | None:
    """Return the first line that is not UTF-8, and the block of the file around it."""
    line = 1
    with path.open("rb") as file:
        while block := file.read(_BLOCK) + file.readline(_BLOCK):
            try:
                codecs.utf_8_decode(block, "strict", len(block) < _BLOCK)
            except UnicodeDecodeError as error:
                return line + block.count(b"\n", 0, error.start), block
            line += block.count(b"\n")
    return None


def _code_page(lines: bytes) -> tuple[str, bool]:
    texts = {}
    for encoding in _CODE_PAGES:
        try:
            texts[encoding] = lines.decode(encoding)
        except UnicodeDecodeError:
            continue
    # A price file has too little text for statistics, but its headings are mostly known words.
    known = {encoding: _count_known_words(text) for encoding, text in texts.items()}
    if known and max(known.values()) > 0:
        return max(known, key=known.__getitem__), True
    # Western text has an accent here and there; other scripts turn into runs of them.
    if "cp1252" in texts and not re.search(r"[^\x00-\x7f\xa0]{3}", texts["cp1252"]):
        return "cp1252", not re.search(r"[^\x00-\x7f\xa0£¥€À-ÿ]", texts["cp1252"])

    from charset_normalizer import from_bytes

    best = from_bytes(lines).best()
    if best is None:
        raise RefusalError("this is not text in a known encoding. If it is, give --encoding.")
    return best.encoding, False


def _count_known_words(text: str) -> int:
    cells = set(re.split(r'[,;|"\t\r\n]', text))
    return sum(
        (role_of(cell) is not None) + ("_".join(cell.lower().split()) in SPELLINGS)
        for cell in cells
        # A misread letter often becomes a sign, which matching would skip over.
        if not cell.isascii() and all(sign.isascii() or sign.isalpha() for sign in cell)
    )
