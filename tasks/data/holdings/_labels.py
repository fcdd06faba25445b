"""The columns of text: which names the holding, and what the others say of a line."""

import re

import numpy as np

from ....config import HUNDREDTHS, RefusalError
from ..tables import is_currency_code, listed, plain
from ._dates import is_book_on_each_date
from ._layout import (
    Column,
    Layout,
    NoHoldingsError,
    OtherAccountsError,
    each_distinct,
    group_numbers,
    quoted,
)
from ._words import (
    KINDS,
    OF_A_SIDE,
    SIDES,
    TRADES,
    currency_of,
    is_option,
    is_short_caption,
    is_ticker,
    words_of,
)

DESCRIBING = ("symbol", "name", "group", "unused", None)
_FEWEST_TO_TELL_A_NAME = 5
_MOST_CELLS_TRIED = 2000
_SOLD = ("s", "sell", "sld", "sold", "sale", "verkauf", "sellshort")
_OF_TIME = {"term", "period", "dated", "duration", "maturity", "tenor", "horizon", "tax"}
_OF_A_TRADE = {"action", "buy", "sell", "trade", "transaction"}
_NOT_A_PLAIN_LONG = {"short", "shorts", "option", "options", "warrant", "warrants"}
_SIGNS = {"1": 1, "+1": 1, "+": 1, "-1": -1, "-": -1}
_YES, _NO = ("y", "yes", "true", "1"), ("n", "no", "false", "0")


def choose_symbols(layout: Layout) -> None:
    """Find the column that names the holdings: the one that names most that are known."""
    context = layout.context
    hinted = layout.hinted("symbol", "text", "number")
    others = [each for each in layout.free("text") if each.hint in (None, "name", "value")]
    others = [each for each in others if not _is_currency(each) and "underlying" not in each.words]
    if hinted and hinted[0].answer:
        others = []

    def known(column: Column) -> int:
        return sum(map(context.knows, column.contents[:_MOST_CELLS_TRIED]))

    def tickers(column: Column) -> int:
        return sum(
            is_ticker(cell) and len(cell) < 7 for cell in column.contents[:_MOST_CELLS_TRIED]
        )

    counts = {each: known(each) for each in (*hinted, *others)}
    best = max(counts, key=counts.__getitem__, default=None)
    if (
        best
        and counts[best]
        and (not hinted or best in hinted or counts[best] > 2 * counts[hinted[0]])
    ):
        best.use("symbol", "it names symbols that are known")
    elif hinted:
        tickers_first = [each for each in hinted if each.words & {"ticker", "symbol"}]
        if any(" " in cell for cell in hinted[0].contents):  # names, so codes would be better
            lines = len(hinted[0].contents)
            tickers_first += [each for each in others if tickers(each) >= max(0.8 * lines, 3)]
        best = (hinted if counts[hinted[0]] else tickers_first or hinted)[0]
        best.use("symbol", "its heading says so" if best.hint else "its cells look like tickers")
    elif shaped := [each for each in others if tickers(each) > 1 or each.hint == "name"]:
        best = max(shaped, key=tickers).use("symbol", "its cells look like tickers or names")
    elif len(texts := layout.free("text")) == 1 and _is_currency(texts[0]):
        best = texts[0].use("symbol", "a table of cash")
    else:
        likely = max(layout.free("text") or layout.columns, key=lambda each: len(each.contents))
        raise NoHoldingsError(
            "there is no column called symbol among: "
            f"{listed([each.label for each in layout.columns])}. To name it, "
            f"{context.paste(likely.setting('symbol'))}."
        )
    layout.rows["symbol"] = best.text
    layout.rows["named"] = layout.rows["symbol"] != ""


def read_labels(layout: Layout) -> None:
    """Keep the book's own accounts, and set `account`, `short` and `currency` on every row."""
    _choose_accounts(layout)
    _read_sides(layout)
    found = layout.hinted("currency", "text")
    if not (found and found[0].answer):
        found += [each for each in layout.free("text") if each.hint is None and _is_currency(each)]
    # Beside the lines' own currencies, a column of one currency is that of the amounts.
    own = layout.context.book.currency
    found.sort(key=lambda each: (-len(each.contents), each.contents == [own]))
    layout.rows["currency"] = np.full(len(layout), "", object)
    for column in found[:1]:
        layout.rows["currency"] = column.use("currency", "it holds currencies").cells.mapped(
            currency_of
        )
        unread = (layout.rows["currency"] == "") & np.isin(column.text, column.contents)
        unread &= ~layout.rows["total"] & (column.text != "$")
        layout.refuse_first(
            unread,
            f"has no currency's code under {column.label}. Write one such as EUR, or "
            + layout.context.paste(column.setting("ignore")),
        )
    for column in found[1:]:
        column.use("base currency" if len(column.contents) == 1 else "unused", "another currency")


def _is_currency(column: Column) -> bool:
    codes = [currency_of(cell) for cell in column.contents[:50]]
    known = sum(code in HUNDREDTHS or is_currency_code(code) for code in codes)
    return all(codes) and 2 * known > len(codes)


def _choose_accounts(layout: Layout) -> None:
    context, rows = layout.context, layout.rows
    wanted = {name.casefold() for name in context.book.accounts or [context.name]}
    candidates = layout.hinted("account", "text", "number")
    free = [] if candidates and candidates[0].answer else layout.free("text")
    unheaded = [each for each in free if each.hint is None]
    naming = [
        each
        for each in candidates
        + unheaded
        + (free + layout.free("number")) * bool(context.book.accounts)
        if wanted & {cell.casefold() for cell in each.contents[:_MOST_CELLS_TRIED]}
    ]
    # Under "Fund name" may stand the funds that are held.
    candidates = [each for each in candidates if each.rank < 100 or not _is_name(layout, each)]
    several = [each for each in candidates if len(each.contents) > 1]
    if not (column := next(iter(naming + several + candidates), None)):
        own = [
            each for each in context.book.accounts if each.casefold() in layout.file_name.casefold()
        ]
        rows["account"] = np.full(len(layout), max(own, key=len, default=""), object)
        return
    rows["account"] = column.use("account", "it names the account or fund").text
    for other in candidates:
        if (
            other.role is None
            and group_numbers(rows["account"], other.text).max()
            == group_numbers(rows["account"]).max()
        ):
            other.use("unused", "another name of the account")
    names = sorted(set(rows["account"][~rows["total"]]) - {""})
    own = [name for name in names if name.casefold() in wanted]
    choices = (f"accounts = [{', '.join(map(quoted, each))}]" for each in (names[:1], names[:50]))
    remedy = f"To hold one of them or all together, {context.paste(*choices)}."
    if context.book.accounts and not own:
        raise OtherAccountsError(
            f"it has {listed(names)}, and none of `accounts` under {context.table}. Correct that."
        )
    if len(names) == 1 and not own and names[0].casefold() in context.other_books:
        raise RefusalError(
            f"its lines are all of the book {names[0]}, and none is of {context.name}."
        )
    elif len(names) > 1 and own:
        blank = (rows["account"] == "") & ~rows["total"] & rows["named"]
        layout.refuse_first(
            blank, f"names no book under {column.label}, and other lines do. Name it"
        )
        if len(own) < len(names):
            layout.notes.append(f"the lines of {listed(sorted({*names} - {*own}), 5)} are left out")
            layout.keep(each_distinct(own.__contains__, rows["account"], bool))
    elif len(names) > 1 and 0 <= column.rank < 100:
        raise RefusalError(
            f"it holds several books ({listed(names)}), and none is called {context.name}. {remedy}"
        )
    elif len(names) > 1:
        layout.questions["accounts"] = (
            f"{column.label} has several accounts ({listed(names, 5)}), which are added up. "
            f"{remedy}"
        )


def _read_sides(layout: Layout) -> None:
    """Make a column of long and short count, whatever its heading, and refuse one of trades."""
    rows, paste = layout.rows, layout.context.paste
    shorts = {_side_word(word) for word in layout.context.book.short}
    rows["short"] = np.zeros(len(layout), bool)
    for column in layout.free("text", "number", "empty"):
        headed = column.hint == "side"
        signed = column.hint is None and {*column.contents[:3]} in ({"1", "-1"}, {"+1", "-1"})
        if column.kind == "number" and not (headed or signed or "short" in column.words):
            continue
        if column.answer not in (None, "side"):
            continue
        said = column.cells.take(~rows["total"])
        cells = {_side_word(cell): cell.strip() for cell in said.distinct[said.present]}
        # A dash stands for nothing, except beside a plus.
        cells = {word: cell for word, cell in cells.items() if plain(word) or "+" in cells}
        traded = cells.keys() <= TRADES and (cells.keys() - {"s", "b"} or len(cells) == 2)
        opinion = column.words & {"rating", "recommendation", "signal", "view", "last"}
        if traded and not (column.answer or opinion or shorts & cells.keys()):
            first = next((cell for word, cell in cells.items() if word in _SOLD), cells[min(cells)])
            # An analyst's rating has the same words, on lines that are a whole book on each date.
            if not (headed or column.words & _OF_A_TRADE) and is_book_on_each_date(layout):
                column.use("unused", "not understood")
                layout.questions[column.key] = (
                    f"{column.label} has {first[:60]!r}, as in a list of trades, and is not used. "
                    f"If these are positions, {paste(column.setting('ignore'))}, or, if sold means "
                    f"short, {paste(column.setting('side'))}."
                )
                continue
            raise NoHoldingsError(
                f"line {rows['line'][column.text == first][0]}: the side {first[:60]!r} under "
                f"{column.label} makes this a list of trades, and a holdings file lists what is "
                "held. Export the positions. If these are positions, bought for long and sold for "
                f"short, {paste(column.setting('side'))}."
            )
        signs = {word: _sign(column, cell) for word, cell in cells.items()}
        if shorts & cells.keys() or (shorts and headed):
            signs = {word: -1 if word in shorts else sign or 1 for word, sign in signs.items()}
        elif sold := _sold_short(layout, column, cells):
            signs = {word: -1 if word == sold else 1 for word in cells}
        elif not headed and (cells.keys() <= {"s", "sh", "1"} or not all(signs.values())):
            continue  # a lone S may stand for stock, and SH for shares
        elif not (headed or _is_plainly_a_side(column, cells)) and -1 in signs.values():
            meant = listed([repr(cells[word]) for word in signs if signs[word] < 0], 3)
            layout.questions[column.key] = (
                f"lines with {meant} under {column.label} are taken as short. If that is right, "
                f"{paste(column.setting('side'))}; if not, {paste(column.setting('ignore'))}."
            )
        for word in [word for word, sign in signs.items() if not sign][:1]:
            raise RefusalError(
                f"line {rows['line'][column.text == cells[word]][0]}: the side "
                f"{cells[word][:60]!r} is neither long nor short. Name the column's word for "
                f"short: {paste(f'short = [{quoted(cells[word])}]')}, if it is this one."
            )
        column.use("side", "it says long or short")
        short = {word for word, sign in signs.items() if sign < 0}
        rows["short"] |= np.isin(column.cells.mapped(_side_word), list(short))


def _sold_short(layout: Layout, column: Column, cells: dict[str, str]) -> str | None:
    """Return a last caption such as `Securities sold short`. An earlier one may head others."""
    shorts = [word for word, cell in cells.items() if "short" in words_of(cell)]
    if column.key != "captions" or len(shorts) != 1:
        return None
    last = column.text[~layout.rows["total"] & ~layout.rows["cash"]][-1:]
    sold = any(_side_word(cell) in shorts and is_short_caption(cell) for cell in last)
    return shorts[0] if sold else None


def _is_plainly_a_side(column: Column, cells: dict[str, str]) -> bool:
    """L and S may be sizes, and `Short Government` is a kind of bond."""
    words = set().union(*map(words_of, cells.values()))
    return bool(column.words & {"short", "side", "ls"}) or words <= OF_A_SIDE


def _side_word(cell: str) -> str:
    return cell.strip() if cell.strip() in _SIGNS else plain(cell)


def _sign(column: Column, cell: str) -> int:
    """Return 1 for a cell that says long, -1 for short, and otherwise 0."""
    word, words = plain(cell), words_of(cell)
    if cell in _SIGNS and "short" not in column.words:
        return _SIGNS[cell]
    if "short" in column.words and "long" not in column.words and word in (*_YES, *_NO):
        return -1 if word in _YES else 1
    if column.answer and word in TRADES:
        return -1 if word in _SOLD else 1
    if column.kind == "number" or _is_of_time(column, cell):
        return _SIGNS.get(cell, 0)
    said = words & {"long", "short"}
    return SIDES[min(said)] if len(said) == 1 and len(words) <= 3 else SIDES.get(word, 0)


def _is_of_time(column: Column, cell: str) -> bool:
    """Tell a long or short that is a length of time, such as a tax lot's or a bond's."""
    of_time = not column.answer and (words_of(cell) | column.words) & _OF_TIME
    return bool(of_time and (plain(cell) in SIDES or words_of(cell) & {"long", "short"}))


def _is_name(layout: Layout, column: Column) -> bool:
    """Tell a column that has a cell of its own for nearly every holding, and is no mere flag."""
    both = layout.rows["named"] & ~layout.rows["total"] & (column.cells.codes > 0)
    if not both.any():
        return True
    if any(is_short_caption(cell.partition(":")[0]) for cell in column.contents[:50]):
        return False
    symbols, cells = group_numbers(layout.rows["symbol"][both]), column.cells.codes[both]
    count, pairs = symbols.max() + 1, group_numbers(symbols, cells).max() + 1
    if len(np.unique(cells)) < 0.8 * max(count, pairs if pairs < 2 * count else 0):
        return False
    coded = all(re.fullmatch(r"(?=.*\d)[A-Z0-9]{7,12}", cell) for cell in column.contents[:50])
    worded = count > 2 and any(" " in cell for cell in column.contents)
    return count >= _FEWEST_TO_TELL_A_NAME or coded or worded


def refuse_options(layout: Layout) -> None:
    """Refuse a file that holds an option, whose risk is not that of its underlying."""
    open_lines = layout.rows["quantity"] != 0
    for column in layout.columns:
        if column.kind == "text" and column.role in DESCRIBING and column.answer != "ignore":
            letters = column.role != "symbol" and (
                {*column.contents} == {"P", "C"} or bool(column.words & {"put", "call", "right"})
            )
            whole = column.role != "symbol"
            found = column.cells.mapped(
                lambda cell, letters=letters, whole=whole: (
                    (letters and cell in ("P", "C"))  # type: ignore[misc]
                    or (is_option(cell) and (whole or len(cell) > 6))
                ),
                bool,
            )
        elif "strike" in column.words and column.kind == "number" and not column.answer:
            found = layout.numbers(column) > 0
        else:
            continue
        for row in np.flatnonzero(found & open_lines)[:1]:
            other = (
                ""
                if column.role == "symbol"
                else f" If it is no option, {layout.context.paste(column.setting('ignore'))}."
            )
            raise RefusalError(
                f"line {layout.rows['line'][row]}: {layout.rows['symbol'][row][:60]} is an option "
                f"({column.text[row][:60]!r} under {column.label}), and holdings must be linear in "
                f"their prices. Replace it with its delta in the underlying, or take it out.{other}"
            )


def account_for_text(layout: Layout) -> None:
    """Give each remaining column of text a role, or ask what it is."""
    paste = layout.context.paste
    for column in layout.free("text"):
        named = column.cells.take(layout.rows["named"] & ~layout.rows["cash"])
        cells = [cell for cell in named.distinct[named.present[:50]] if plain(cell)]
        alike = len(cells) <= 1 and (not cells or bool(named.codes.all()))
        shorts = [cell for cell in cells if "short" in words_of(cell) and len(cell) < 25]
        if column.hint == "group" and not (column.answer or "exchange" in column.words):
            _question_kinds(layout, column)
        if (
            column.answer == "group"
            or (column.hint == "group" and "type" not in column.words)
            or (
                column.hint == "group" and column.words & {"security", "asset", "instrument", "sec"}
            )
        ):
            column.use("group", "a grouping")
        elif len(cells) > 1 and all(
            words_of(cell) and words_of(cell) <= KINDS for cell in column.contents[:50]
        ):
            column.use("group", "its cells are kinds of asset or sectors")
        elif column.hint in ("name", "symbol") or _is_name(layout, column):
            column.use("name", "another name or identifier")
        elif alike or column.hint == "other" or all(_is_of_time(column, it) for it in cells):
            column.use("unused", "the same on every line" if alike else "no part of a value")
        else:
            sample = listed([repr(cell[:20]) for cell in cells], 4)
            column.use("unused", "not understood")
            nested = [cell for cell in cells if is_short_caption(cell.partition(":")[0])]
            offered = ", ".join(map(quoted, nested or (shorts or cells)[-1:]))
            layout.questions[column.key] = (
                f"{column.label} ({sample}) is not used, and may be a side, an account or a kind "
                "of line. If it changes no figure, "
                f"{paste(*map(column.setting, ('group', 'ignore')))}. Otherwise "
                f"{paste(column.setting('account'))}, or name its word for short, as in `short = "
                f"[{offered}]`."
            )


def _question_kinds(layout: Layout, column: Column) -> None:
    """Ask of a line that is held long, though its group speaks of shorts or options."""
    rows, paste = layout.rows, layout.context.paste
    telling = column.cells.mapped(
        lambda cell: (
            bool(words_of(cell) & _NOT_A_PLAIN_LONG)
            and not words_of(cell) & {*_OF_TIME, "long"}
            and not words_of(cell) >= {"stocks", "options"}
        ),
        bool,
    )
    long = ((rows["value"] > 0) | (rows["quantity"] > 0)) & ~rows["cash"] & ~rows["future"]
    for row in np.flatnonzero(telling & long)[:1]:
        layout.questions[column.key] = (
            f"line {rows['line'][row]} is held long and moves with the price of "
            f"{rows['symbol'][row]}, though {column.label} has {column.text[row][:60]!r}. If that "
            f"is right, {paste(column.setting('group'))}. If it is short, "
            f"{paste(f'short = [{quoted(column.text[row])}]')}. Replace an option with its delta."
        )


def name_unnamed_lines(layout: Layout) -> None:
    """Let a line with no known ticker go by an identifier that has an alias, or by its name."""
    rows, context = layout.rows, layout.context
    names = [each for each in layout.free("text") if each.hint in ("name", "symbol")]
    names += [each for each in layout.free("text") if each.hint is None and _is_name(layout, each)]
    for column in names:
        column.use("name", "another name or identifier")
    for column in names if context.aliases else ():
        aliased = column.cells.mapped(context.aliases.__contains__, bool)
        aliased &= ~each_distinct(context.knows, rows["symbol"], bool)
        rows["symbol"][aliased] = column.text[aliased]
    for column in names:
        if (blank := rows["symbol"] == "").any():
            rows["symbol"][blank] = column.text[blank]
