"""Finding the tables in a sheet, and the lines of text around them."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ....config import ReadOptions, RefusalError
from ..tables import DATE_ROLES, Sheet, SheetColumn, is_unit, role_of
from ._words import dates_in, is_short_caption, suggestion, words_of

_LONGEST_CAPTION = 60
_SIDE = re.compile(r"(?i)(long|short) (?!short)\w+")  # as in "Short positions as of 2024-03-15"
_PAGE_NUMBER = re.compile(r"\w+ \d+( ?(\w+|/) ?\d+)$|(?i:page) \d+$")


@dataclass
class Section:
    """A table: its headings and its rows in the sheet. Parts with the same headings are joined.

    A caption is a line of one cell, such as "Short positions". `captions` has the last one above
    each row, and the last date in one. `above` has the lines since the table before it.
    """

    sheet: Sheet
    headings: list[str]
    rows: np.ndarray
    captions: np.ndarray
    above: list[list[str]] = field(default_factory=list)

    @property
    def columns(self) -> list[SheetColumn]:
        """The cells under each heading."""
        return [each.take(self.rows) for each in self.sheet.columns[: len(self.headings)]]

    @property
    def place(self) -> str:
        """Where it is, in words."""
        first, last = self.sheet.lines[self.rows[[0, -1]]]
        lines = f"lines {first} to {last}" if last > first else f"line {first}"
        return lines + (f" of the sheet {self.sheet.name}" if self.sheet.name else "")


def find_sections(sheet: Sheet, options: ReadOptions) -> list[Section]:
    """Return the tables of a sheet, in order."""
    filled = np.column_stack([each.codes > 0 for each in sheet.columns])
    worded = np.column_stack([each.worded for each in sheet.columns])
    figures = np.column_stack([each.numeric | each.dated[each.codes] for each in sheet.columns])
    counts = filled.sum(axis=1)
    data = np.flatnonzero(figures.any(axis=1) & (counts > 1))
    if not len(data):
        return []
    headers = {} if options.header_rows == 0 else _headers(sheet, counts, worded, figures, data)
    if not headers:
        headers = {int(data[0]): []}
    # Two cells with no number are a caption too just above headings, as in "As of,2024-03-15".
    numbered = np.any([each.numeric for each in sheet.columns], axis=0)
    before = np.isin(
        np.arange(len(counts)), [own[0] - by for own in headers.values() if own for by in (1, 2, 3)]
    )
    alone = ~numbered & ((counts == 1) | ((counts == 2) & before & (counts[data].max() > 2)))
    alone[[row for own in headers.values() for row in own]] = False
    said = {row: " ".join(filter(None, sheet.row(row))) for row in np.flatnonzero(alone).tolist()}
    dates = {row: found[0] for row, text in said.items() if (found := dates_in(text, options))}
    captions = {
        row: side[0] if side else text
        for row, text in said.items()
        if (side := _SIDE.match(text) if row in dates else None)
        or (row not in dates and len(text) <= _LONGEST_CAPTION and not _PAGE_NUMBER.match(text))
    }
    captions = _nested_under_shorts(captions, data)
    sections: dict[tuple[str, ...], Section] = {}
    ends = [own[0] for own in list(headers.values())[1:]] + [len(counts)]
    after = 0
    for (start, own), end in zip(headers.items(), ends, strict=True):
        rows = np.arange(start, end)[counts[start:end] > 0]
        width = int(sheet.widths[own].max() if own else np.median(sheet.widths[data]))
        headings = _headings([sheet.row(row)[:width] for row in own], width)
        dated_first = sheet.columns[0].dated[sheet.columns[0].codes[start]]
        if (
            dated_first
            and role_of(headings[0]) not in DATE_ROLES
            and (sheet.widths[rows] > width).all()
        ):
            headings.insert(0, "")  # R leaves out the heading of the row names
        spilt = filled[rows, len(headings) :].any(axis=1) & (
            figures[rows].sum(axis=1) >= figures[start].sum()
        )
        for row in rows[spilt][: bool(sheet.separator and figures[start].any())]:
            raise RefusalError(
                f"line {sheet.lines[row]} has {sheet.widths[row]} cells where the table has "
                f"{len(headings)}, so its columns cannot be told apart. Put quotation marks "
                "around any cell that holds the separator."
            )
        texts = np.column_stack(
            [
                np.array(["", *each.values()], object)[np.searchsorted(list(each), rows)]
                for each in (captions, dates)
            ]
        )
        above = [sheet.row(row) for row in range(after, own[0] if own else start) if counts[row]]
        part = Section(sheet, headings, rows, texts, above)
        if (first := sections.setdefault(tuple(headings), part)) is not part:
            first.rows = np.append(first.rows, rows)
            first.captions = np.vstack([first.captions, texts])
            first.above += above
        after = int(data[(data < end) & ~alone[data]].max(initial=start)) + 1
    return list(sections.values())


def _nested_under_shorts(captions: dict[int, str], data: np.ndarray) -> dict[int, str]:
    """Join a caption of shorts that has no lines of its own to those below it, up to the longs."""
    nested, parent = dict(captions), ""
    for (above, upper), (row, text) in pairwise(captions.items()):
        if is_short_caption(upper) and np.searchsorted(data, above) == np.searchsorted(data, row):
            parent = upper.replace(":", "")
        if is_short_caption(text) or "long" in words_of(text):
            parent = ""
        if parent:
            nested[row] = f"{parent}: {text}"
    return nested


def _headers(
    sheet: Sheet, counts: np.ndarray, worded: np.ndarray, figures: np.ndarray, data: np.ndarray
) -> dict[int, list[int]]:
    """Map the first row of each table to its rows of headings: words above its numbers."""
    found: dict[int, list[int]] = {}
    for row in np.flatnonzero(~figures[: data[-1]].any(axis=1) & (counts[: data[-1]] > 0)).tolist():
        below = int(data[np.searchsorted(data, row)])
        covered = int((worded[row] & figures[below]).sum())
        if row - 1 in found.get(below, ()) and covered == counts[row] and not worded[row, 0]:
            found[below].append(row)  # units, under the headings of amounts
            continue
        if 2 * covered < figures[below].sum() or not covered or counts[row] == 1:
            continue
        if found and below not in found:
            # A line whose amount is a slip of the keyboard must not begin a table.
            last = next(reversed(found.values()))[0]
            apart = counts[row - 1] <= 1 or counts[row] > counts[last] or covered > 1
            if not (apart or sheet.row(row) == sheet.row(last)):
                continue
        found.setdefault(below, []).append(row)
    for below, rows in found.items():
        known = {row: sum(bool(suggestion(c, True)[0]) for c in sheet.row(row)) for row in rows}
        main = max(rows, key=lambda row: (known[row], counts[row], row))
        cells = [cell for cell in sheet.row(main) if cell]
        repeats = len(set(cells)) < len(cells)  # as under the headings Local and Base
        wrapped = main - 1 in rows and not worded[main - 1, 0]  # as Market above Value
        found[below] = [row for row in rows if row >= main - (repeats or wrapped)]
        spanning = main > 0 and not (worded[main - 1, 0] or figures[main - 1].any())
        if repeats and spanning and counts[main - 1] > 1 and main - 1 not in rows:
            found[below].insert(0, main - 1)  # merged cells, each above several headings
    return {rows[-1] + 1: rows for rows in found.values()}


def _headings(rows: list[list[str]], width: int) -> list[str]:
    """Join rows of headings. A unit under a heading goes into brackets after it."""
    headings = [""] * width
    if len(rows) > 1:  # a merged cell, such as Cost, is written above its first heading only
        upper, lower = ([*row, *[""] * (width - len(row))] for row in rows[:2])
        for place in range(1, width):
            if all(cell and lower.count(cell) > 1 for cell in lower[place - 1 : place + 1]):
                upper[place] = upper[place] or upper[place - 1]
        rows = [upper, *rows[1:]]
    for row in rows:
        for place, cell in enumerate(row):
            if cell:
                unit = headings[place] and is_unit(cell) and cell[0] not in "(["
                headings[place] = f"{headings[place]} {f'({cell})' if unit else cell}".strip()
    return [" ".join(heading.split()) for heading in headings]
