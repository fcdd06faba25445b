"""What a heading such as `Hypothetical P&L (EUR)`, `HS VaR 99% 1d` or `Desk` says of its column."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ....config import ReadOptions
from ....config.errors import RefusalError
from ..tables import Table, is_currency_code, is_missing, listed, plain

ACTUAL, HYPOTHETICAL, THEORETICAL = "actual", "hypothetical", "risk-theoretical"
OUTCOMES = ("loss", "return")
Given = Mapping[str, Sequence[str]]  # the user's choice of columns, by the name of the option


_ROLES = {
    "loss": "loss losses",
    "return": "return returns ret pnl pl profit",
    "var": "var",
    "es": "es cvar",
    "volatility": "volatility sigma",
    "pit": "pit",
    "tail_shape": "tailshape",
}
_KINDS = {
    ACTUAL: "actual dirty",
    HYPOTHETICAL: "hypothetical hypo hyp clean",
    THEORETICAL: "theoretical rt",
}
_PREVIOUS = "previous prev prior lagged"
# The first say nothing at all; a heading with one of the second yields to a heading without.
_EMPTY = "log realised realized"
_VAGUE = """
    daily day amount net forecast predicted in at pct usd eur gbp
    k m mn mm mio bn 000 thousands millions
"""
# A heading with one of these holds something that was worked out from the figure.
_DERIVED = """
    limit stressed stress utilisation utilization usage change breach exception exceeded hit flag
    incremental component marginal ratio cumulative ytd mtd wtd date excess type model id level
    method horizon unexplained explained
"""
_MEANINGS = {word: name for name, words in (_ROLES | _KINDS).items() for word in words.split()}
_OTHERS = f"{_PREVIOUS} {_EMPTY} {_VAGUE} {_DERIVED}".split()
# Single letters stay out, or MVaR would be a VaR in millions.
_KNOWN = "|".join(word for word in (*_MEANINGS, *_OTHERS) if len(word) > 1)
_FIRST_WORD = re.compile(rf"({_KNOWN})(?=(?:{_KNOWN})*$)")
_GAIN = r"(?:profit|gain|income|revenue|earning|result)s?"
_LOSS, _JOINT = r"loss(?:es)?", r"[\W_]*(?:and|or)?[\W_]*"
_PHRASES = {
    # Accountants put in brackets whichever of the two is negative.
    rf"\({_GAIN}\){_JOINT}{_LOSS}|{_LOSS}{_JOINT}\({_GAIN}\)": "loss",
    rf"{_GAIN}{_JOINT}{_LOSS}|{_LOSS}{_JOINT}{_GAIN}": "pnl",
    r"(?<![a-z])p\s*(?:&|/|\+|and|_)\s*l(?![a-z])": "pnl",
    r"(?<![^\W_])(?:(?:1|one)[\W_]*(?:w|week)|weekly)(?![a-z])": "5d",
    r"(?<![^\W_])(?:2|two)[\W_]*(?:w|weeks?)(?![a-z])": "10d",
    r"(?<![^\W_])(?:1m|(?:1|one)[\W_]*month|monthly)(?![a-z])": "20d",
    r"conditional[\W_]*(?:var|value[\W_]*at[\W_]*risk)|expected[\W_]*shortfall": "es",
    r"value[\W_]*at[\W_]*risk": "var",
    r"tail[\W_]*shape": "tailshape",
    r"risk[\W_]*theoretical": "theoretical",
    r"(?<![a-z])apl(?![a-z])": "actual pnl",
    r"(?<![a-z])hpl(?![a-z])": "hypothetical pnl",
    r"(?<![a-z])t\s*-\s*1(?!\d)": "previous",
}
_DAYS = {"one": 1, "five": 5, "ten": 10, "twenty": 20}
_HORIZON = re.compile(r"(?<![\d.,])(\d\d?|one|five|ten|twenty)[\W_]*(?:days?|d)(?![a-z])")
_NUMBER = re.compile(r"(0_\d+|9\d_\d(?!\d)|\d+(?:[.,]\d+)?)\s*(%?)")
_TAILS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1)
# Headings of the columns that say what a row is of, in order of preference.
_DESKS = """
    desk tradingdesk deskname deskid deskcode book bookname portfolio portfolioname portfolioid
    fund fundname subfund symbol ticker entity businessunit account strategy
"""
_MODELS = "model modelname modelid varmodel varid method varmethod methodology"
_LEVELS = """
    level confidence confidencelevel conf conflevel cl varlevel varconfidence confidenceinterval
    percentile quantile alpha
"""
_HORIZONS = "horizon horizondays varhorizon timehorizon holdingperiod holdingperioddays"
_OUTCOME_DATE = re.compile(r"pnl|^pl|profit|loss|return|target|outcome|reali[sz]ed")
_FORECAST_DATE = re.compile(r"^var|var$|risk|forecast|asof|position")
_EXPORT_DATE = re.compile(r"run|load|creat|extract|export|updat")


@dataclass(frozen=True)
class Heading:
    """A column of figures. `label` is what is left of its heading, which may name a model or desk.

    `role` is empty if the column is none of ours, and "outcome" if it names only a kind of P&L.
    A `kind` without a role marks a column that may hold that P&L, but could not be read as it.
    """

    column: int
    text: str
    role: str = ""
    kind: str = ""
    level: float | None = None
    horizon: int | None = None
    currency: str = ""
    previous: bool = False  # the VaR of the day before
    vague: bool = False
    label: str = ""


def level_of(text: str) -> float | None:
    """Read a confidence level such as 0.99, 97,5%, 975 or, by its tail, 1%."""
    found = _NUMBER.fullmatch(text.strip())
    if not found:
        return None
    value = float(re.sub("[_,]", ".", found[1]))
    if found[2] or 50.0 < value < 100.0:
        value /= 100.0
    elif re.fullmatch(r"09\d+|9\d{2,3}", found[1]):
        value = float("0." + found[1].lstrip("0"))
    value = round(value, 6)
    return round(1.0 - value, 6) if value in _TAILS else value if 0.5 < value < 1.0 else None


def horizon_of(text: str) -> int | None:
    """Read a number of days, such as 10, 10d or one day."""
    found = re.fullmatch(
        r"p?(\d+|one|five|ten|twenty)(?:[.,]0*)?[\W_]*(?:b|business |trading )?(?:days?|d)?",
        text.strip().casefold(),
    )
    if not found:
        return 1 if plain(text) in ("daily", "day", "overnight") else None
    return _DAYS.get(found[1]) or int(found[1]) or None


def _words(run: str) -> list[str]:
    """Split known words that are written together, as in actualpnl."""
    words = []
    while found := _FIRST_WORD.match(run):
        words.append(found[1])
        run = run[found.end() :]
    return words or [run]


def read_headings(names: Sequence[str]) -> list[Heading]:
    """Take a row of headings apart. rugarch heads its VaR `alpha(1%)`, beside `realized`."""
    meant = [re.sub(r"^alpha(?=[(.]\d)", "VaR ", name) for name in names]
    if meant != list(names):
        meant = ["return" if name == "realized" else name for name in meant]
    return [replace(read_heading(i, text), text=names[i]) for i, text in enumerate(meant)]


def read_heading(column: int, heading: str) -> Heading:
    """Take a heading apart, if need be without the gaps in a word such as V.a.R."""
    read = _read(column, heading)
    if read.role:
        return read
    joined = _read(column, re.sub(r"(?<=[A-Za-z])[\W_]+(?=[A-Za-z])", "", heading))
    return replace(joined, text=heading) if joined.role and not joined.label else read


def _read(column: int, heading: str) -> Heading:
    text = unicodedata.normalize("NFKC", heading)
    currency = next(filter(is_currency_code, re.findall("[A-Z]+", text)), "")
    text = re.sub(
        r"(?<=[A-Za-z]{2})(VaR|PnL)", r" \1", text.replace(currency, " " * bool(currency))
    )
    text = text.casefold()
    for pattern, word in _PHRASES.items():
        text = re.sub(pattern, f" {word} ", text)
    level = horizon = None
    if (found := _HORIZON.search(text)) and (horizon := horizon_of(found[1])):
        text = text.replace(found[0], " ", 1)
    for found in _NUMBER.finditer(text):
        if level := level_of(found[0]):
            text = f"{text[: found.start()]} {text[found.end() :]}"
            break
    words = [word for run in re.findall(r"[^\W\d_]+|\d+", text) for word in _words(run)]
    roles = {_MEANINGS[word] for word in words if _MEANINGS.get(word) in _ROLES}
    kinds = {_MEANINGS[word] for word in words if _MEANINGS.get(word) in _KINDS}
    rest = [word for word in words if word not in _MEANINGS and word not in _EMPTY.split()]
    label = [word for word in rest if word not in f"{_PREVIOUS} {_VAGUE}".split()]
    stated = Heading(column, heading, level=level, horizon=horizon, currency=currency)
    derived = set(label) & set(_DERIVED.split())
    # A price may be clean or dirty too, and a P&L may be at desk level.
    named = roles or set(words) & {*_KINDS, "hypo", "theoretical"}
    if len(kinds) == 1 and named and roles <= set(OUTCOMES) and derived <= {"level", "change"}:
        stated = replace(stated, kind=next(iter(kinds)))
    if len(roles) > 1 or len(kinds) > 1 or derived:
        return stated
    role = roles.pop() if roles else "outcome" if kinds and not label else ""
    previous = bool(set(rest) & set(_PREVIOUS.split()))
    if role in (*OUTCOMES, "outcome"):
        if previous:
            return stated
    elif kinds:
        label, kinds = [*kinds, *label], set()
    return replace(
        stated,
        role=role,
        kind=kinds.pop() if kinds else stated.kind,
        previous=previous,
        vague=bool(rest or currency or horizon or "%" in text),
        label=" ".join(label),
    )


@dataclass(frozen=True)
class Keys:
    """Columns by index. `date` is the outcome's, and `var_date` the close that the VaR is from."""

    date: int
    var_date: int | None
    desks: list[int]
    models: list[int]
    level: int | None
    horizon: int | None

    @property
    def columns(self) -> list[int]:
        """All of them."""
        every = (self.date, self.var_date, *self.desks, *self.models, self.level, self.horizon)
        return [column for column in every if column is not None]


def _dates(table: Table, options: ReadOptions, tied: bool) -> tuple[int, int | None]:
    columns = [table.date_column, *table.other_date_columns]
    names = {column: plain(table.names[column]) for column in columns}
    outcome = [column for column in columns if _OUTCOME_DATE.search(names[column])]
    forecast = [c for c in columns if _FORECAST_DATE.search(names[c]) and c not in outcome]
    others = [c for c in columns if c not in forecast and not _EXPORT_DATE.match(names[c])]
    if options.date_column:
        date = table.date_column
    elif len(outcome) == 1:
        date = outcome[0]
    elif tied and len(others) == 1:
        date = others[0]
    elif tied:
        raise RefusalError(
            f"{listed([table.label(column) for column in columns])} all hold dates. "
            "Give the date of the P&L with --date-column."
        )
    else:
        date = table.date_column
    forecast = [column for column in forecast if column != date]
    return date, forecast[0] if len(forecast) == 1 else None


def find_keys(table: Table, given: Given, options: ReadOptions, tied: bool) -> Keys:
    """Find the key columns. `tied` says that the table's own date column was picked blindly."""
    date, var_date = _dates(table, options, tied)
    named = {
        role: [c for name in names for c in table.columns_called(name, f"--{role}-column")]
        for role, names in given.items()
    }
    taken = {date, var_date, *(column for columns in named.values() for column in columns)}
    headings = {c: plain(name) for c, name in enumerate(table.names) if c not in taken}

    def headed(words: str) -> list[int]:
        return [c for word in words.split() for c, name in headings.items() if name == word]

    def holding(words: str, read: Callable[[str], object]) -> int | None:
        """Pass over a column such as Confidence if it holds something else, as High and Low."""
        for column in headed(words):
            cells = [row[column] for row in table.sample if not is_missing(row[column])]
            if headings[column] in ("level", "horizon") or (
                2 * sum(read(cell) is not None for cell in cells) > len(cells)
                and len(set(cells)) <= 10
            ):
                return column
        return None

    return Keys(
        date,
        var_date,
        named.get("desk") or headed(_DESKS),
        named.get("model") or headed(_MODELS),
        holding(_LEVELS, level_of),
        holding(_HORIZONS, horizon_of),
    )
