"""Saying why a file holds no table, in the file's own words where it has some."""

import html
import re
import textwrap

from ....config.errors import NeedsOptionError, RefusalError
from ._cells import is_number
from ._headings import is_date
from ._rows import Row
from ._words import DATE_ROLES, role_of

Head = tuple[list[int], list[Row]]  # the line numbers of a file's first rows, and those rows

_MONTH = re.compile(r"(19|20)\d\d[-/.M]?[01]\d|([01]?\d|[A-Za-z]{3,9})[-/. ](19|20)\d\d")
_MOST_LINES_OF_A_MESSAGE = 12


class NoRowsError(RefusalError):
    """The file has headings and nothing under them, as a source's reply has on a holiday."""


class SeveralDatesError(NeedsOptionError):
    """Several columns have an equal claim to be the date. `first_column` counts from 0."""

    first_column = 0


def option_hint(table: str) -> str:
    """Return what follows a NeedsOptionError where the options are a `table` of the settings."""
    return f' (Reading options go in {table}, as date_order = "dmy" for --date-order dmy.)'


def quoting(text: str, what: str = "it holds no table") -> RefusalError:
    """Refuse a text that is a message, such as a service's error, and quote it."""
    words = "".join(sign if sign.isprintable() else " " for sign in text[:5000])
    # Whole words only, since half a secret could not be recognised and hidden.
    said = textwrap.shorten(words, 400, placeholder=" …", break_on_hyphens=False)
    return RefusalError(f"{what}, and says: “{said}”. Check what was asked for or exported.")


def web_page(text: str) -> RefusalError:
    """Refuse HTML or XML, and quote what a browser would show of it."""
    shown = re.sub(r"(?is)<(script|style)\b.*?(?:</\1>|$)|<[^>]*>?", " ", text)
    if not shown.strip():
        return RefusalError("this is a web page or XML, not a table. Export it as CSV.")
    return quoting(html.unescape(shown), "this is a web page or XML, not a table")


def no_table(heads: list[Head], text: str = "") -> RefusalError:
    """Explain why no way of splitting a file gave dated numbers. `text` is how the file begins."""
    if any(_only_headings(rows) for _, rows in heads):
        return NoRowsError("it has headings but no rows. Export or download it again.")
    for _, rows in heads:
        if any(sum(map(is_date, row[:20])) >= 3 for row in rows[:20]):
            return RefusalError(
                "its dates run across a row. Transpose it, so that each day is a row."
            )
        if sum(len(row) > 1 and bool(_MONTH.fullmatch(row[0].strip())) for row in rows) >= 2:
            return RefusalError("it is not daily: its dates are months. Export daily closes.")
    lines = [line for line in text.splitlines() if line.strip()]
    body = lines[1:-1]
    if body and len(set(map(len, body))) == 1 and re.match(r"\S*\d{8}[^,;|\t]{30,}$", body[0]):
        return RefusalError(
            f"its records have a fixed width and no separators, as in {body[0][:40]!r}. "
            "Export it as CSV."
        )
    if unread := max(map(_undated, heads), key=len, default=[]):
        line, cell = unread[0]
        return NeedsOptionError(
            f"no column holds dates in a known form: {cell[:60]!r} on line {line} could not be "
            "read. Give --date-format, such as %d%m%Y, or --date-column; dates of another "
            "calendar must be converted first."
        )
    if 0 < len(lines) <= _MOST_LINES_OF_A_MESSAGE:
        return quoting(text)
    start = f" It begins {textwrap.shorten(text, 100, placeholder=' …')!r}." if lines else ""
    return NeedsOptionError(
        f"no table with dates and numbers was found in the first rows.{start} "
        "If there is one, help with --skip-rows, --delimiter, --date-column or --date-format."
    )


def _only_headings(rows: list[Row]) -> bool:
    rows = [row for row in rows if any(row)]
    if len(rows) > 4 or any(sign.isdigit() for row in rows[1:] for cell in row for sign in cell):
        return False
    for row in rows:
        roles = [role_of(cell) for cell in row if cell]
        # The words of "25 requests per day" are no headings, though one of them could be.
        worded = sum(
            role is None and cell.strip()[:1].islower()
            for cell, role in zip(row, map(role_of, row), strict=True)
        )
        known = sum(role is not None for role in roles)
        if any(role in DATE_ROLES for role in roles) and (
            worded <= known or row[0].lower() == "date"
        ):
            return True
    return False


def _undated(head: Head) -> list[tuple[int, str]]:
    """Return the line and the likeliest date cell of each row that is mostly numbers."""
    found, column = [], None
    for line, row in zip(*head, strict=True):
        cells = [cell for cell in row if cell.strip()]
        numbers = sum(map(is_number, cells))
        if not numbers and column is None:
            column = next((i for i, cell in enumerate(row) if role_of(cell) in DATE_ROLES), None)
        elif len(cells) > 1 and numbers and 3 * numbers >= len(cells):
            texts = [cell for cell in cells if re.search(r"\d", cell) and not is_number(cell)]
            if column is not None and column < len(row):
                found.append((line, row[column]))
            elif texts or is_number(cells[0]):
                found.append((line, (texts or cells)[0]))
    return found if len(found) > 1 or column is not None else []
