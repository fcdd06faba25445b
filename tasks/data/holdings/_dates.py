"""The date of each line: from a column that behaves like the book's date, or from outside."""

import re

import numpy as np

from ....config import RefusalError
from ..prices import last_possible_day
from ..tables import SheetColumn, Texts, date_readings, listed, only_reading
from ._layout import Column, Layout, group_numbers
from ._words import OTHER_DATE, dates_in, is_book_date

_NAME = "the file's name"
_AS_OF = r"(?i)\bas.?(?:of|at)\b|\bper\b|stichtag|\b(?:valuation|position|nav|business) date"
_UNTIL = r"(?i: (?:-|–|to|through|bis|au) )"
# The share of a date's symbols that the date before has too, above which dates are whole books.
_CARRIED_OVER = 0.6
_HARDLY_ANY = 0.25
_EARLIEST = np.datetime64("1950-01-01")  # so 31-Mar-25 is of neither 1931 nor 2031
_DAYS_OF_A_WEEKEND = np.timedelta64(4, "D")


def settle_dates(layout: Layout) -> None:
    """Set `date` on every row, and `undated` on those whose cell has none."""
    context, held = layout.context, ~layout.rows["total"]
    layout.rows["undated"] = np.zeros(len(layout), bool)
    candidates = layout.hinted("date", "date") or layout.free("date")
    plain = [each for each in candidates if each.answer or is_book_date(each.heading)]
    plain.sort(key=lambda each: (not each.heading, -np.count_nonzero(each.cells.codes)))
    if plain:
        _use(layout, plain[0], "its heading says so")
        _question_plain_dates(layout, plain, held)
    elif not _use_repeating(layout, candidates, held) and (outside := _outside(layout)):
        _use_outside(layout, *outside, candidates, held)
    elif not layout.column("date") and not _use_doubtful(layout, candidates, held):
        example = f"date = {np.datetime64('today')}"
        hint = "".join(
            f" The dates under {each.label} are those of single lines; if each is a whole book, "
            f"{context.paste(each.setting('date'))}."
            for each in candidates[:2]
        )
        raise RefusalError(
            "no column, title or file name gives the date of the holdings. Put the date in the "
            f"file's name, or {context.paste(example)}, with the day "
            f"that they are of (--date for `tailwatch holdings`).{hint}"
        )
    for column in layout.free("date"):
        column.use("unused", "another date")
        _question_closed_lines(layout, column, held)
    future = layout.rows["date"] > np.datetime64(last_possible_day())
    layout.refuse_first(future & held, "is dated in the future. Correct it")


def _question_closed_lines(layout: Layout, column: Column, held: np.ndarray) -> None:
    """A past date that only a few lines have may be the day on which they were sold."""
    lines = held & layout.rows["named"] & ~layout.rows["cash"]
    dated = lines & column.cells.dated[column.cells.codes]
    if column.answer or column.words & OTHER_DATE or not 0 < 2 * dated.sum() <= lines.sum():
        return
    days = _lenient(layout, column, dated)
    if days is not None and (days < layout.rows["date"][dated] - _DAYS_OF_A_WEEKEND).all():
        layout.questions[column.key] = (
            f"line {layout.rows['line'][dated][0]} is held, though its date under {column.label} "
            "may be the day on which it was closed. Take such lines out, or "
            f"{layout.context.paste(column.setting('ignore'))}."
        )


def _parsed(layout: Layout, texts: Texts, titled: bool = False) -> np.ndarray:
    """Read dates. One that is known otherwise settles whether the day or the month is first."""
    options, given = layout.context.options, layout.context.book.date
    options = options.model_copy(update={"date_format": None}) if titled else options
    readings = date_readings(texts, options)
    if options.date_order != "auto":
        readings = readings[:1]
    elif len(readings) > 1:
        named = re.search(r"((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)", layout.file_name)
        known = str(given or ("-".join(named.groups()) if named else ""))
        readings = [
            each for each in readings if known in np.unique(each.days).astype(str)
        ] or readings
        today = np.datetime64(last_possible_day())
        readings = [
            each for each in readings if not ((each.days > today) | (each.days < _EARLIEST)).any()
        ] or readings
    return only_reading(readings, texts).days


def _use(layout: Layout, column: Column, reason: str) -> None:
    days = _parsed(layout, column.use("date", reason).cells.texts(layout.rows["line"]))
    dated = ~np.isnat(days)
    if not dated.any():
        raise RefusalError(
            f"{column.label} holds no dates in a known form. Describe them: "
            + layout.context.paste('read.date_format = "%d%m%Y"')
            + ", with their own form."
        )
    above = np.maximum.accumulate(np.where(dated, np.arange(len(days)), dated.argmax()))
    layout.rows["date"] = days[above]
    held = ~layout.rows["total"]
    # Some statements write each date once, on the first of its lines.
    once = dated[0] and len(np.unique(days[dated & held])) == (dated & held).sum()
    layout.rows["undated"] = ~dated & ~(once & (column.cells.codes == 0))


def _carried_over(days: np.ndarray, symbols: np.ndarray) -> float:
    """Return the share of the lines after the first date whose symbol the date before has."""
    order, names = np.unique(days, return_inverse=True)[1], group_numbers(symbols)
    keys = order * (names.max() + 1) + names
    return float(np.isin(keys[order > 0] - (names.max() + 1), keys).mean()) if order.any() else 1.0


def is_book_on_each_date(layout: Layout) -> bool:
    """Tell dates that have several lines each, whose symbols mostly carry over to the next."""
    days, symbols = (layout.rows[name][~layout.rows["total"]] for name in ("date", "symbol"))
    return len(np.unique(days)) < len(days) and _carried_over(days, symbols) >= _CARRIED_OVER


def _lenient(layout: Layout, column: Column, held: np.ndarray) -> np.ndarray | None:
    """Return a column's dates under any reading, if every holding has one."""
    try:
        texts = column.cells.take(held).texts(layout.rows["line"][held])
        days = date_readings(texts, layout.context.options)[0].days
    except RefusalError:
        return None
    dated = ~np.isnat(days)
    named = layout.rows["named"][held]
    return days[named] if dated[named].all() and named.any() else None


def _use_repeating(layout: Layout, candidates: list[Column], held: np.ndarray) -> bool:
    """Use a column with an unknown heading whose dates each have much the same symbols."""
    symbols = layout.rows["symbol"][held & layout.rows["named"]]
    for column in candidates:
        days = None if column.words & OTHER_DATE else _lenient(layout, column, held)
        if days is None or (count := len(np.unique(days))) == 1:
            continue
        several, carried = 2 * count <= len(days), _carried_over(days, symbols)
        if carried >= (_HARDLY_ANY if several else _CARRIED_OVER):
            _use(layout, column, "each of its dates repeats the book")
            if not several or carried < _CARRIED_OVER:
                _ask_if_whole(layout, column, "though its lines may be purchases")
            return True
    return False


def _ask_if_whole(layout: Layout, column: Column, doubt: str) -> None:
    paste = layout.context.paste
    layout.questions["date"] = (
        f"each date under {column.label} is taken as the whole book, {doubt}. If the dates are "
        f"whole books, {paste(column.setting('date'))}. If all lines are held together, "
        f"{paste(column.setting('ignore'))}."
    )


def _use_outside(
    layout: Layout, day: np.datetime64, where: str, candidates: list[Column], held: np.ndarray
) -> None:
    symbols = layout.rows["symbol"][held & layout.rows["named"]]
    for column in [] if layout.context.book.date else candidates:
        days = None if column.words & OTHER_DATE else _lenient(layout, column, held)
        if days is None:
            continue
        # A file is often named after the day of its export, which follows that of its holdings.
        if where == _NAME and not np.ptp(days) and day - _DAYS_OF_A_WEEKEND <= days[0] <= day:
            _use(layout, column, "all lines have one date")
            return
        if group_numbers(symbols, days).max() > group_numbers(symbols).max():
            layout.questions["date"] = (
                f"all lines are taken to be held on {day}, though a symbol has several dates under "
                f"{column.label}. If they are lots, "
                f"{layout.context.paste(column.setting('ignore'))}. If each date is a whole book, "
                f"{layout.context.paste(column.setting('date'))}."
            )
    layout.rows["date"] = np.full(len(layout), day)
    layout.notes.append(f"the date is {day}, from {where}")


def _question_plain_dates(layout: Layout, plain: list[Column], held: np.ndarray) -> None:
    chosen, paste, days = plain[0], layout.context.paste, layout.rows["date"][held]
    if chosen.answer:
        return
    for other in plain[1:]:
        theirs, ours = (_lenient(layout, each, held) for each in (other, chosen))
        if theirs is not None and not np.array_equal(theirs, ours):  # type: ignore[arg-type]
            layout.questions["date"] = (
                f"{chosen.label} is taken as the date, and {other.label} has other dates. Which is "
                f"the book's? To say, {paste(chosen.setting('date'), other.setting('date'))}."
            )
    if _carried_over(days, layout.rows["symbol"][held]) < _HARDLY_ANY:
        _ask_if_whole(layout, chosen, "yet it has hardly any holding of the date before")


def _outside(layout: Layout) -> tuple[np.datetime64, str] | None:
    """Return the date that the user, the title or the file's name gives, and which of them."""
    context = layout.context
    lines = [" ".join(filter(None, cells)) for cells in layout.title]
    lines = [line for line in lines if len(line) < 200]
    below = [" ".join(cells) for cells in layout.footer if re.search(_AS_OF, " ".join(cells))]
    if given := context.book.date:
        _question_outdated_setting(layout, np.datetime64(given), lines)
        return np.datetime64(given), "the settings" if context.configured else "--date"
    places = (
        ([line for line in lines if re.search(_AS_OF, line)], "the title"),
        (lines, "the title"),
        ([layout.file_name], _NAME),
        (below, "a footnote"),
    )
    for texts, where in places:
        # Of a period, the holdings are those at its end.
        cells = [cell for text in texts for cell in _without_starts(text, layout)]
        if len(days := _days(layout, cells)) > 1:
            named = _days(layout, dates_in(layout.file_name, context.options))
            days = np.intersect1d(days, named) if np.isin(named, days).any() else days
        if len(days) > 1:
            layout.questions["date"] = (
                f"it names several dates ({listed(days.astype(str).tolist())}), and the last is "
                "taken as the book's. Put the right one in the file's name, or for this file only "
                f"{context.paste(*(f'date = {day}' for day in days[::-1][:3]))}."
            )
        if len(days):
            return days[-1], where
    return None


def _without_starts(line: str, layout: Layout) -> list[str]:
    dates = dates_in(line, layout.context.options)
    return [each for each in dates if not re.search(re.escape(each) + _UNTIL, line)] or dates


def _days(layout: Layout, cells: list[str]) -> np.ndarray:
    """Return the distinct dates among some cells of a title, in order."""
    if not cells:
        return np.array([], "datetime64[D]")
    texts = SheetColumn.of(cells, layout.context.options).texts(np.ones(len(cells), int))
    days = _parsed(layout, texts, titled=True)
    return np.unique(days[~np.isnat(days)])


def _question_outdated_setting(layout: Layout, given: np.datetime64, title: list[str]) -> None:
    """A `date` that was set for an earlier file would put each new one on that day."""
    options = layout.context.options
    cells = [cell for line in [*title, layout.file_name] for cell in dates_in(line, options)]
    try:
        days = _days(layout, cells)
    except RefusalError:  # the setting may be there because they cannot be read
        return
    if layout.context.configured and len(days) and days[0] > given:
        layout.questions["date"] = (
            f"it is taken to be of {given}, as the settings say, though it names {days[0]}. Remove "
            f"`date` under {layout.context.table}, or put {given} in the file's name."
        )


def _use_doubtful(layout: Layout, candidates: list[Column], held: np.ndarray) -> bool:
    """Use a column with an unknown heading, if it cannot scatter one book over several dates."""
    paste, today = layout.context.paste, np.datetime64(last_possible_day())
    found = {each: _lenient(layout, each, held) for each in candidates}
    usable = {
        each: days for each, days in found.items() if days is not None and days.min() <= today
    }
    symbols = layout.rows["symbol"][held & layout.rows["named"]]
    for column, days in sorted(usable.items(), key=lambda item: bool(item[0].words & OTHER_DATE)):
        single = len(np.unique(days)) == 1
        others = [each for each in usable if each is not column and not each.words & OTHER_DATE]
        rivals = [each for each in others if len(np.unique(usable[each])) == 1]
        rivals = [each for each in rivals if usable[each][0] != days[0]]
        if single or _carried_over(days, symbols) == 1:
            _use(layout, column, "all lines have one date" if single else "the lines repeat")
            if not single or rivals or column.words & OTHER_DATE:
                settings = [each.setting("date") for each in (column, *rivals)]
                layout.questions["date"] = (
                    f"{column.label} is taken as the date of the whole book. To say which column "
                    f"is, {paste(*settings)}."
                )
            return True
    for column, days in usable.items():
        if np.ptp(days) <= _DAYS_OF_A_WEEKEND and not column.words & OTHER_DATE:
            _use(layout, column, "its last date is taken for all lines")
            layout.rows["date"][:] = last = layout.rows["date"].max()
            layout.questions["date"] = (
                f"all lines are taken to be held on {last}, the last date under {column.label}. "
                f"Put the date in the file's name, or {paste(f'date = {last}')}."
            )
            return True
    return False
