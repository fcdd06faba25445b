"""What headings and cells suggest. A word that is missing here costs a question, not a figure."""

import re
from functools import lru_cache
from itertools import chain

from ....config import HUNDREDTHS, ReadOptions
from ..tables import SYMBOL_ROLES, gist, is_currency_code, plain, role_of, stamp_of

CASH = "CASH"


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Whole headings, as `gist` leaves them. Within a role, an earlier one is preferred.
_HEADINGS = {
    "value": "value basevalue valuebase marketvalue mktvalue mv exposure marktwert kurswert wert "
    "valeur valor",
    "quantity": "quantity qty shares units contracts lots netlots anzahl stuck menge quantite "
    "cantidad",
    "price": "price close closeprice marketprice kurs preis prix cours precio",
    "side": "side direction longshort ls",
    "currency": "currency ccy wahrung devise moneda",
    "account": "book portfolio fund",
}
# Words within a heading. The first role that has one of them is suggested.
_OF_NUMBERS = {
    "other": _set(
        "cost purchase acquisition avg average open opening entry prior previous prev change chg "
        "gain gains loss pnl pl profit unrealized unrealised realized realised dividend dividends "
        "yield accrued high low volume ratio coupon duration intrinsic beta outstanding return cap"
    ),
    "weight": _set("weight weights weighting weightings percent pct gewicht"),
    "nav": _set("nav assets aum"),
    "rate": _set("fx rate"),
    "multiplier": _set("multiplier mult"),
    "price": _set("price px"),
    "quantity": _set("quantity qty shares units contracts par face nominal"),
    "value": _set("value val mv marketvalue exposure notional"),
}
_OF_TEXT = {
    "currency": _set("currency ccy"),
    "name": _set("name description company issuer isin cusip sedol figi identifier ticker symbol"),
    "group": _set(
        "sector industry country region location exchange class category rating ratings "
        "strategy type"
    ),
}
_ACCOUNT = _set("account acct fund portfolio book konto depot")
_BOOK_DATE = _set(
    "date as of at asof report reporting position positions holding holdings valuation business "
    "nav effective statement portfolio snapshot day dt time timestamp index"
)
OTHER_DATE = _OF_NUMBERS["other"] | _set(
    "expiry expiration maturity ex accrual acquired bought inception issue printed generated"
)
_NO_BOOK_DATE = OTHER_DATE - _OF_NUMBERS["other"] | _set("created downloaded launch prior previous")
CASH_WORDS = _set(
    "cash accrued accrual accruals receivable receivables payable payables liabilities fees sweep "
    "money mmf liquidity pending unsettled deposit bank kasse liquiditat"
)
_BESIDE_CASH = _set(
    "and other others net assets equivalents investments market fund funds balance management "
    "dividend dividends interest income expenses futures margin collateral account at in less of "
    "fee"
)
_BESIDE_UNIT = _set("s x us unit units all amounts values figures scale currency of dollars u")
_OF_A_VALUE = _set(
    "m t teur tusd tchf market base local currency ccy gross net clean dirty securities"
)
CURRENCY_NAMES = _set("dollar dollars euro euros yen pound sterling franc krone krona currency fx")
COMPANY = _set("inc corp adr plc oyj ltd sa ag nv co equity stock stk shares etf")
FUTURE = _set("fut future futures")
BOND = _set("bond bonds bill note fixed treasury")
# Cells that can only name a kind of asset or a sector, whatever their heading.
KINDS = (
    FUTURE
    | BOND
    | CASH_WORDS
    | _set(
        "and other equity equities stock stocks stk common preferred etf etfs fund funds adr reit "
        "income market equivalents derivatives energy materials industrials consumer discretionary "
        "staples health care healthcare financials information technology communication services "
        "utilities real estate positions holdings"
    )
)
SIDES = {"long": 1, "l": 1, "lng": 1, "short": -1, "s": -1, "sh": -1, "sht": -1}
OF_A_SIDE = _set(
    "long short lng sht position positions holdings securities investments sold sales stock stocks "
    "equity equities common book"
)
TRADES = _set("buy sell b s bot sld bought sold purchase sale kauf verkauf cover sellshort")
OF_TRADES = _set("proceeds commission commissions transaction")
_TOTAL = _set("total totals sum subtotal grandtotal summe gesamt")
_OPTION = re.compile(
    r"(?i)\d{6}[CP]\d{8}$|\d\d/\d\d/\d{2,4} +(?:[CP] ?\d|[\d.]+ [CP]$)"
    r"|\d{1,2} ?[a-z]{3} ?\d\d +[\d.]+ [CP]$|\d (?:call|put)s?$|^(?:call|put) .*\d"
)
_SCALES = {
    1e3: r"(?i)(?<![\d,.])(?:1[,. ']?)?000s?(?![\d,])|thousand|\b(?:k|tsd|t(?:eur|usd|chf))\b",
    1e9: r"(?i)billion|\b(?:bn|mrd)\b",
    1e6: r"(?i)million|1,000,000|\b(?:mm|mn|mio|mln)\b|[($€£]\s*m\b|(?-i:\b[A-Z]{3}) ?m\)?$",
}
_IN_TEXT = re.compile(
    r"(?<!\d)(?:\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/._]\d\d?[-/._](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    r"|\d\d?[-. ]*[^\W\d_]{3,9}[-., ]*(?:\d{4}|\d\d)"
    r"|[^\W\d_]{3,9}\.?[- ]\d\d?,?[- ]\d{4})(?![\d:])"
)
_DECLARED = re.compile(
    r"(?::|\b(?i:in|en)\b(?: \w+ of)?)\s*([Tk]?[A-Z]{3}\b|[€£])"
    r"(?! ?(?!thousand|million|unless)[^\W\d])"
)
_SIGNS = {"€": "EUR", "£": "GBP"}


@lru_cache(maxsize=8192)
def words_of(text: str) -> frozenset[str]:
    """Return the words of a heading or cell, without case or accents. `MarkPrice` has two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    spaced = re.sub(r"(?i)\bp ?[&/]? ?n? ?l\b", " pnl ", spaced.replace("%", " percent "))
    return frozenset(map(plain, re.findall(r"[^\W\d_]+", spaced)))


@lru_cache(maxsize=8192)
def suggestion(heading: str, numeric: bool) -> tuple[str | None, int]:
    """Return the role that a heading suggests, and its rank: below 100 if it is a plain heading."""
    words, whole = words_of(heading), gist(heading)
    if numeric and words & {"percent", "bps"} and not words & _OF_NUMBERS["other"]:
        return "weight", 100
    for role, headings in _HEADINGS.items():
        if whole in headings.split():
            return role, headings.split().index(whole) + 50 * ("local" in words)
    if (known := role_of(heading)) in SYMBOL_ROLES:
        return "symbol", SYMBOL_ROLES.index(known)
    if numeric and words - {"base", "local"} in ({"book", "value"}, {"book", "price"}):
        return "other", 100  # the cost
    if numeric and words == {"point", "value"}:
        return "multiplier", 100
    if numeric and "value" in words and words & {"unit", "per"} and "asset" not in words:
        return "price", 100
    if words & _ACCOUNT and not words.intersection(
        chain({"type", "currency", "balance"}, *_OF_NUMBERS.values())
    ):
        return "account", 100
    if numeric and whole == "holding":
        return "quantity", 100
    if whole in ("holding", "name") or (words & {"ticker", "symbol"} and "underlying" not in words):
        return "symbol", 10 if whole in ("holding", "name") else 5
    for role, own in (_OF_NUMBERS if numeric else _OF_TEXT).items():
        if words & own:
            return role, 100
    return ("other" if words & _OF_NUMBERS["other"] else None), 100


def is_book_date(heading: str) -> bool:
    """Tell whether a heading says no more than that its column holds the date."""
    words = words_of(heading)
    named = len(words) == 1 and role_of(heading) is not None and not words & OTHER_DATE
    return named or words <= _BOOK_DATE


def dates_in(line: str, options: ReadOptions) -> list[str]:
    """Return the dates in a title, as written, but those of an inception and the like."""
    found = [
        (each[0].replace("_", "-"), words_of(line[: each.start()]))
        for each in _IN_TEXT.finditer(line)
    ]
    unformatted = options.model_copy(update={"date_format": None})
    return [
        cell for cell, label in found if not label & _NO_BOOK_DATE and stamp_of(cell, unformatted)
    ]


def is_total(label: str) -> bool:
    """Tell a label such as `Total`, `Account Total` or `Net assets`."""
    parts = [plain(part) for part in re.findall(r"[^\W\d_]+", label)] or [""]
    return is_net_assets(label) or parts[0] in _TOTAL or parts[-1] in _TOTAL


def is_net_assets(label: str) -> bool:
    """Tell a label such as `Net assets`, `Total net asset value (USD)` or `NAV`."""
    whole = gist(label).removeprefix("total").removeprefix("fund")
    return whole in ("netassets", "netassetvalue", "nav", "netliquidationvalue")


def is_short_caption(caption: str) -> bool:
    """Tell a caption that says no more than `Short positions` or `Securities sold short`."""
    return "short" in words_of(caption) and words_of(caption) <= OF_A_SIDE - {"long"}


def is_about_own_shares(label: str) -> bool:
    """Tell a line on the fund's own shares, such as `Units in issue` or `NAV per share`."""
    words = words_of(label) - {"total", "number", "of", "in", "nav", "net", "asset", "value"}
    own = words & {"share", "shares", "unit", "units"}
    return bool(own) and words - own in ({"per"}, {"issue"}, {"outstanding"})


def is_cash_label(label: str) -> bool:
    """Tell a name that has only words for cash and accruals, such as `Cash & Other`."""
    words = {word for word in words_of(label) if not is_currency_code(word.upper())}
    balance = "other" in words and "assets" in words
    return bool(words & CASH_WORDS or balance) and words <= CASH_WORDS | _BESIDE_CASH


def is_option(cell: str) -> bool:
    """Tell a cell that calls its line an option, or names one with its expiry and strike."""
    kinds = ("put", "call", "opt", "fop", "option", "options", "equityoption", "putoption")
    return plain(cell) in (*kinds, "calloption") or _OPTION.search(cell) is not None


def is_ticker(cell: str) -> bool:
    """Tell whether a cell is shaped like a ticker or another code."""
    return re.fullmatch(r"[A-Z0-9^][A-Z0-9.=/_:-]{0,14}", cell) is not None


def currency_of(cell: str) -> str:
    """Return the code that a cell spells in any letter case, or nothing."""
    if cell in HUNDREDTHS:
        return cell
    return cell.upper() if re.fullmatch("[A-Za-z]{3}", cell) else ""


def currency_in(text: str) -> str:
    """Return the currency that a heading or an amount names, or nothing. A `$` names none."""
    words = words_of(re.sub(r"\b[Tk](EUR|USD|CHF)\b", r"\1", text))
    codes = [word.upper() for word in words if is_currency_code(word.upper())]
    return min(codes, default="") or next((_SIGNS[sign] for sign in _SIGNS if sign in text), "")


def currency_declared(line: str) -> str:
    """Return the currency of a line such as `Base currency: EUR` or `All amounts in EUR`."""
    found = _DECLARED.search(line) if len(line) < 120 else None
    of_another = words_of(line) & {"class", "ticker", "symbol", "price", "prices", "cash"}
    return currency_in(found[1]) if found and not of_another else ""


def scale_in(text: str) -> float:
    """Return the unit, such as 1,000, in which a heading gives its amounts, and otherwise 1."""
    return max((scale for scale, form in _SCALES.items() if re.search(form, text)), default=1.0)


def scale_declared(line: str) -> float:
    """Return the unit that a title gives, as in `(in thousands)` or `$000s`, and otherwise 1."""
    words = {word for word in words_of(line) if scale_in(word) == 1 and not currency_in(word)}
    return scale_in(line) if len(line) < 120 and ("in" in words or words <= _BESIDE_UNIT) else 1.0


def unknown_unit(text: str, heading: bool) -> str:
    """Return what follows `in`, or stands in a heading's brackets, unless it is understood."""
    found = re.search(r"(?i)\b(?:in|en) ([^,;()]{1,30})(?:$|[,;()])", text)
    found = found or (re.search(r"\((.+)\)", text) if heading else None)
    words = words_of(found[1]) if found else frozenset()
    known = _BESIDE_UNIT | _OF_NUMBERS["value"] | _OF_A_VALUE
    strange = [it for it in words - known if scale_in(it) == 1 and not currency_in(it)]
    return found[1] if found and strange else ""


def whole_currency(code: str) -> str:
    """Return GBP for pence, and a whole currency as it is."""
    return HUNDREDTHS.get(code, code)
