"""Finding the tables in a sheet, and the lines of text around them."""

from dataclasses import dataclass, field

import numpy as np

from ....config import ReadOptions, RefusalError
from ..tables import DATE_ROLES, Sheet, SheetColumn, is_unit, role_of
from ._words import suggestion

_LONGEST_CAPTION = 60


@dataclass
class Section:
    """A table: its headings and its rows in the sheet. Parts with the same headings are joined.

    A caption is a line of one cell, such as "Short positions". `captions` has the last one above
    each row. `above` has the cells of the lines between this table and the one before it.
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
    alone = np.flatnonzero((counts == 1) & worded.any(axis=1)).tolist()
    said = {row: "".join(sheet.row(row)) for row in alone}
    captions = {row: text for row, text in said.items() if len(text) <= _LONGEST_CAPTION}
    sections: dict[tuple[str, ...], Section] = {}
    ends = [own[0] for own in list(headers.values())[1:]] + [len(counts)]
    after = 0
    for (start, own), end in zip(headers.items(), ends, strict=True):
        rows = np.arange(start, end)[counts[start:end] > 0]
        width = int(sheet.widths[own].max() if own else np.median(sheet.widths[data]))
        headings = _headings([sheet.row(row)[:width] for row in own], width)
        unlabelled = figures[start, 0] and role_of(headings[0]) not in DATE_ROLES
        if (
            unlabelled
            and (sheet.widths[rows] == width + 1).all()
            and not sheet.columns[0].numeric[start]
        ):
            headings.insert(0, "")  # R leaves out the heading of the row names
        for row in np.intersect1d(rows, data)[
            filled[np.intersect1d(rows, data), len(headings) :].any(axis=1)
        ]:
            if sheet.separator and figures[row].sum() >= figures[start].sum():
                raise RefusalError(
                    f"line {sheet.lines[row]} has {sheet.widths[row]} cells where the table has "
                    f"{len(headings)}, so its columns cannot be told apart. Put quotation marks "
                    "around any cell that holds the separator."
                )
        texts = np.array(["", *captions.values()], object)[np.searchsorted(list(captions), rows)]
        above = [sheet.row(row) for row in range(after, own[0] if own else start) if counts[row]]
        part = Section(sheet, headings, rows, texts, above)
        if (first := sections.setdefault(tuple(headings), part)) is not part:
            first.rows, first.captions = (
                np.append(first.rows, rows),
                np.append(first.captions, texts),
            )
            first.above += above
        after = int(data[data < end].max()) + 1
    return list(sections.values())


def _headers(
    sheet: Sheet, counts: np.ndarray, worded: np.ndarray, figures: np.ndarray, data: np.ndarray
) -> dict[int, list[int]]:
    """Map the first row of each table to its rows of headings: words above its numbers."""
    found: dict[int, list[int]] = {}
    for row in np.flatnonzero(~figures[: data[-1]].any(axis=1) & (counts[: data[-1]] > 1)).tolist():
        below = int(data[np.searchsorted(data, row)])
        covered = int((worded[row] & figures[below]).sum())
        if 2 * covered < figures[below].sum() or not covered:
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
        found[below] = [row for row in rows if row >= main - repeats]
    return {rows[-1] + 1: rows for rows in found.values()}


def _headings(rows: list[list[str]], width: int) -> list[str]:
    """Join rows of headings. A unit under a heading goes into brackets after it."""
    headings = [""] * width
    for row in rows:
        for place, cell in enumerate(row):
            if cell:
                unit = headings[place] and is_unit(cell) and cell[0] not in "(["
                headings[place] = f"{headings[place]} {f'({cell})' if unit else cell}".strip()
    return [" ".join(heading.split()) for heading in headings]
