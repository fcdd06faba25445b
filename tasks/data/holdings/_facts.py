"""What a file's lines say of each instrument: its currency, its multiplier and its groups."""

import numpy as np

from ....config import HUNDREDTHS, RefusalError
from ..tables import listed
from ._layout import Layout, group_numbers, quoted
from ._words import BOND, whole_currency, words_of

PER_HUNDRED = "`multiplier = 0.01` and `future = false`"


def instrument_facts(layout: Layout) -> dict[tuple[str, str], str]:
    """Return what the lines say of each symbol, by symbol and fact. Refuse a contradiction."""
    rows, context, facts = layout.rows, layout.context, {}
    with np.errstate(all="ignore"):
        exposure = np.where(
            np.isnan(rows.get("notional", np.nan)), rows["value"], rows.get("notional", np.nan)
        )
        implied = exposure / (rows["quantity"] * rows["price"])
    securities = np.flatnonzero(~rows["cash"])
    newest = securities[np.argsort(rows["date"][securities], kind="stable")[::-1]]
    keys = (
        group_numbers(rows["symbol"][newest], rows["currency"][newest]) if len(newest) else newest
    )
    several = len(set(rows["currency"]) - {""}) > 1
    groupings = {
        each.heading.lower(): each.text
        for each in layout.columns
        if each.role == "group" and each.heading
    }
    expiries = [
        each for each in layout.columns if each.words & {"expiry", "expiration"} and not each.answer
    ]
    expiring = np.any(
        [np.zeros(len(layout), bool), *(each.text != "" for each in expiries)], axis=0
    )
    at_par = _may_be_in_percent_of_par(layout)
    seen: dict[str, int] = {}
    unsized: list[str] = []
    for row in newest[np.unique(keys, return_index=True)[1]].tolist():
        symbol, currency = rows["symbol"][row], rows["currency"][row]
        declared = context.declared(symbol)
        if (other := seen.setdefault(symbol, row)) != row:
            codes = {whole_currency(rows["currency"][at]) for at in (row, other)} - {""}
            if len(codes) > 1 and rows["date"][row] == rows["date"][other]:
                raise RefusalError(
                    f"lines {rows['line'][row]} and {rows['line'][other]} have {symbol} in "
                    f"{' and in '.join(sorted(codes))}. Give each listing a symbol of its own."
                )
            continue
        if currency:
            # A column that has only the book's currency may be just that of the values.
            telling = several or currency != context.book.currency
            facts[symbol, "currency"] = _agreed_currency(layout, row) if telling else ""
        multiplier = rows["multiplier"][row] if rows["multiplier"][row] > 0 else 1.0
        if multiplier == 1 and rows["future"][row] and is_round(implied[row]):
            multiplier = float(f"{implied[row]:.3g}")
        if (
            multiplier != 1
            and "multiplier" in declared.model_fields_set
            and not np.isclose(multiplier, declared.multiplier)
        ):
            raise RefusalError(
                f"line {rows['line'][row]} gives {symbol} a multiplier of {multiplier:g}, and the "
                f"settings or the instruments file give it {declared.multiplier:g}. Correct one."
            )
        if multiplier != 1 or rows["future"][row]:
            facts[symbol, "multiplier"] = repr(float(multiplier)) * bool(multiplier != 1)
            facts[symbol, "future"] = str(int(rows["future"][row] or multiplier > 1))
        elif rows["multiplier"][row] == 1:
            facts[symbol, "multiplier"] = facts[symbol, "future"] = ""
        if (
            rows["future"][row]
            and multiplier == 1
            and "multiplier" not in declared.model_fields_set
            and declared.future is None
        ):
            _future_without_multiplier(layout, row)
        elif (
            expiring[row]
            and np.isnan(rows["value"][row])
            and np.isnan(rows["multiplier"][row])
            and "multiplier" not in declared.model_fields_set
        ):
            unsized.append(symbol)
        elif at_par[row] and "multiplier" not in declared.model_fields_set:
            layout.questions[symbol] = (
                f"{symbol} is valued at its quantity × price, and may be a bond that is priced in "
                f"percent of par. If it is, add {PER_HUNDRED} under [symbols.{quoted(symbol)}]; "
                "if not, add `multiplier = 1` there."
            )
        facts |= {
            (symbol, f"group {name}"): cells[row] for name, cells in groupings.items() if cells[row]
        }
    if unsized:
        layout.questions["expiry"] = (
            f"{listed(unsized, 5)} may be futures, having a date under {expiries[0].label}, and no "
            "multiplier is known. Give each future's `multiplier` under [symbols] or in the "
            f"instruments file. If there is none, {context.paste(expiries[0].setting('ignore'))}."
        )
    return facts


def _may_be_in_percent_of_par(layout: Layout) -> np.ndarray:
    """Find the lines of bonds that have a round face amount, and no value to show its unit."""
    rows = layout.rows
    bond = layout.says(lambda cell: words_of(cell) & BOND, ("group", "name", "unused"))
    bond &= ~layout.says(lambda cell: words_of(cell) & {"etf", "fund"}, ("group", "name", "unused"))
    for column in layout.columns:
        if column.words & {"coupon", "maturity"} or column.words - {"value"} in ({"par"}, {"face"}):
            bond |= column.text != ""
    near_par = ~(np.abs(rows["price"] - 100) > 60) & (rows["quantity"] % 1000 == 0)
    return bond & near_par & np.isnan(rows["value"]) & np.isnan(rows["multiplier"])


def is_round(multiplier: float) -> bool:
    """Tell a number such as 50 or 125,000 from the chance ratio of two amounts."""
    return bool(1 < multiplier < np.inf and abs(float(f"{multiplier:.3g}") / multiplier - 1) < 2e-5)


def _future_without_multiplier(layout: Layout, row: int) -> None:
    """Its quantity says nothing of its size, so its value must be its exposure."""
    rows, symbol = layout.rows, layout.rows["symbol"][row]
    own = rows["symbol"] == symbol
    setting = f"add `multiplier = 50` under [symbols.{quoted(symbol)}], with the contract's own"
    for column in [each for each in layout.free("number") if each.hint is None]:
        if is_round(layout.numbers(column)[row]):
            role = layout.context.paste(column.setting("multiplier"))
            setting += f", or, if {column.label} has it, {role}"
    value = layout.column("value")
    exposure = value is not None and bool(value.words & {"notional", "exposure"})
    if "notional" in rows and not np.isnan(rows["notional"][row]):
        exposure = True
    elif not abs(rows["value"][row]) > 0 and rows["quantity"][row] and layout.context.closes:
        raise RefusalError(
            f"line {rows['line'][row]}: {symbol} is a future of unknown size. To give it, "
            f"{setting}."
        )
    if not exposure and rows["quantity"][row] != 0:
        remedy = f"To value it by its quantity, {setting}"
        if np.isnan(rows["quantity"][row]):
            remedy = (
                f"If it is the exposure, add `future = true` under [symbols.{quoted(symbol)}]; if "
                "not, export its quantity or notional amount"
            )
        layout.questions[symbol] = (
            f"the value of the future {symbol} is taken as its exposure, and may be only its "
            f"margin or profit. {remedy}."
        )
    rows["by_value"] = rows.get("by_value", False) | own


def _agreed_currency(layout: Layout, row: int) -> str:
    """Return the currency of a symbol's closes. Bring its prices to it, if only pence differ."""
    rows, context = layout.rows, layout.context
    symbol, stated = rows["symbol"][row], rows["currency"][row]
    declared = context.declared(symbol).currency
    close = np.nan
    if (context.closes and whole_currency(stated) in ("GBP", "ZAR", "ILS")) or (
        context.closes and stated in HUNDREDTHS
    ):
        close = context.closes(np.array([symbol], object), rows["date"][[row]])[0]
    ratio = rows["price"][row] / close
    factor = next((each for each in (100.0, 0.01) if 0.5 < ratio * each < 2), 1.0)
    if factor != 1 and (stated in HUNDREDTHS) == (factor < 1):
        rows["to_close"] = np.where(rows["symbol"] == symbol, factor, rows.get("to_close", 1.0))
        pence = next(code for code, whole in HUNDREDTHS.items() if whole == whole_currency(stated))
        stated = pence if factor > 1 else whole_currency(stated)
    elif (
        not declared
        and stated in ("GBP", "ZAR", "ILS")
        and np.isnan(rows["value"][row])
        and np.isnan(ratio)
        and stated != context.book.currency
    ):
        pence = next(code for code, whole in HUNDREDTHS.items() if whole == stated)
        layout.questions[symbol] = (
            f"the closes of {symbol} are taken to be in {stated}, as its line says, and may be in "
            f'hundredths of it. Add `currency = "{stated}"` or `currency = "{pence}"` under '
            f"[symbols.{quoted(symbol)}]."
        )
    if not declared or whole_currency(stated) == context.book.currency != whole_currency(declared):
        return stated  # the book's own currency on a line may be just that of its value
    pence_lost = (
        stated in HUNDREDTHS and declared not in HUNDREDTHS and np.isnan(rows["value"][row])
    )
    if whole_currency(stated) != whole_currency(declared) or pence_lost:
        raise RefusalError(
            f"line {rows['line'][row]} has {symbol} in {stated}, and the settings, the instruments "
            f"file or its price file has it in {declared}. Correct the line, or set "
            f'`currency = "{stated}"` under [symbols.{quoted(symbol)}].'
        )
    return stated
