"""A known book, written out in a random layout with at most one kind of damage."""

import csv
import io
import random
import string
from dataclasses import dataclass, field

DAY = "2024-03-15"
RATES = {"USD": 1.0, "EUR": 1.1, "JPY": 1 / 110}
DAMAGES = (
    "quantity times ten",
    "value times ten",
    "value in hundreds",
    "price in cents",
    "line lost",
    "line twice",
    "cut short",
    "sign lost",
    "unreadable amount",
    "option",
    "trades",
)
USUAL = {
    "date": ["Date", "As of", "ReportDate", "Valuation Date"],
    "symbol": ["Ticker", "Symbol", "Holding Ticker"],
    "quantity": ["Quantity", "Shares", "Shares/Par Value"],
    "price": ["Price", "MarkPrice"],
    "value": ["Market Value", "Base MV", "PositionValue"],
    "local_value": ["Local Value", "Market Value (Local)"],
    "currency": ["Currency", "CCY"],
    "rate": ["FX Rate", "FXRateToBase"],
    "multiplier": ["Multiplier"],
    "side": ["Side", "Position Type"],
    "account": ["Account", "Fund Code"],
    "weight": ["Weight", "% of Net Assets"],
    "nav": ["NetAssets", "NAV"],
    "name": ["Name", "Description"],
    "isin": ["ISIN"],
    "sector": ["Sector"],
    "kind": ["Asset Class"],
    "cost_price": ["Average Cost"],
    "cost": ["Cost Basis"],
    "bought": ["Purchase Date"],
    "detail": ["LevelOfDetail"],
    "action": ["Action"],
}
AMOUNTS = ["value", "quantity", "quantity price", "quantity value", *["quantity price value"] * 3]
ROLES = "date symbol quantity price value local_value currency rate multiplier side account weight"


@dataclass
class Statement:
    """A file, the closes and exposures that are true, and the settings that a user would choose."""

    name: str
    damage: str | None
    file: str = ""
    text: str = ""
    closes: dict = field(default_factory=dict)
    exposures: dict = field(default_factory=dict)
    answers: list = field(default_factory=list)
    culprit: str = ""


def statement(seed, damage=None):
    random_ = random.Random(seed)
    made = Statement(f"b{seed}", damage)
    amounts = random_.choice(AMOUNTS).split()
    needed = {"quantity": "quantity", "value": "value", "price": "price"}
    if (first := (damage or "").split(" ")[0]) in needed and first not in amounts:
        amounts = ["quantity", "price", "value"]
    lines = _book(random_, made, seed)
    columns = _columns(random_, made, lines, amounts)
    nav = sum(line["value"] for line in lines if line["kind"] != "Futures")
    for line in lines:
        line |= {"nav": round(nav, 2), "weight": round(100 * line["value"] / nav, 3)}
    total = "value" in amounts and random_.random() < 0.4
    # Damage to a file that states each figure only once leaves a sound file of another book.
    if damage and not (total and damage != "cut short") and "nav" not in columns:
        columns.append("nav")
    lines = _lots(random_, made, lines, columns)
    _damage(random_, made, lines, columns)
    if "account" in columns:
        others = [line | {"account": "F2", "nav": line["nav"] * 3} for line in lines[:2]]
        lines, total = lines + others, False
        made.answers.append('accounts = ["F1"]')
        columns += ["nav"] * bool(damage and "nav" not in columns)
    _write(random_, made, lines, columns, nav if total else None)
    return made


def _word(random_, length):
    return "".join(random_.choice("bdgkmnprtvz") + random_.choice("aeiou") for _ in range(length))


def _book(random_, made, seed):
    tag = "".join(string.ascii_uppercase[seed // 26**place % 26] for place in range(3))
    foreign, shorts = random_.random() < 0.4, random_.random() < 0.4
    lines = []
    for place in range(random_.randint(4, 12)):
        currency = random_.choice(list(RATES)) if foreign and place else "USD"
        price = round(random_.uniform(8, 400) / RATES[currency], 2)
        quantity = round(random_.uniform(1e5, 6e5) / price / RATES[currency])
        quantity *= -1 if shorts and place % 4 == 3 else 1
        lines.append(
            {"symbol": tag + string.ascii_uppercase[place], "currency": currency, "price": price}
            | {"quantity": quantity, "multiplier": 1, "kind": "Equity"}
        )
    if random_.random() < 0.15:
        lines.append(
            {"symbol": tag + "Z4", "currency": "USD", "price": 3012.25, "quantity": 3}
            | {"multiplier": 50, "kind": "Futures"}
        )
    for line in lines:
        local = line["quantity"] * line["price"] * line["multiplier"]
        paid = round(line["price"] * random_.uniform(0.6, 1.3), 2)
        line |= {
            "local_value": round(local, 2),
            "value": round(local * RATES[line["currency"]], 2),
            "rate": round(RATES[line["currency"]], 6),
            "name": f"{_word(random_, 3).title()} Inc",
            "isin": f"US{random_.randrange(10**9, 10**10)}",
            "sector": random_.choice(["Energy", "Health Care", "Financials"]),
            "cost_price": paid,
            "cost": round(paid * line["quantity"], 2),
            "bought": f"2023-{random_.randint(1, 12):02}-{random_.randint(13, 28)}",
        }
        made.closes[line["symbol"]], made.exposures[line["symbol"]] = line["price"], line["value"]
    if random_.random() < 0.5:
        cash = round(random_.uniform(3e4, 9e4), 2)
        label = random_.choice(["CASH", "USD", "Cash & Other", "$CASH", "Net other assets"])
        lines.append(
            {"symbol": label, "currency": "USD", "price": 1, "multiplier": 1, "rate": 1}
            | {"quantity": cash, "value": cash, "local_value": cash, "kind": "Cash", "name": "Cash"}
        )
        made.exposures["cash"] = cash
    return [line | {"date": DAY, "account": "F1", "detail": "SUMMARY"} for line in lines]


def _columns(random_, made, lines, amounts):
    columns = ["symbol", *amounts]
    columns += [each for each in ("name", "isin", "sector", "kind") if random_.random() < 0.35]
    columns += [each for each in ("bought", "account", "nav", "weight") if random_.random() < 0.2]
    columns += ["cost_price", "cost"] * (random_.random() < 0.2)
    columns += ["date"] * (random_.random() < 0.6)
    if any(line["currency"] != "USD" for line in lines):
        columns += ["currency"] + ["rate"] * (random_.random() < 0.4)
        columns += ["local_value"] * ("value" in amounts and random_.random() < 0.4)
    if any(line["kind"] == "Futures" for line in lines):
        columns += ["multiplier"]
    if any(line["quantity"] < 0 for line in lines) and random_.random() < 0.6:
        long, short = random_.choice([("Long", "Short"), ("L", "S"), ("Lang", "Leer")])
        made.answers.append(f'short = ["{short}"]')
        columns.append("side")
        for line in lines:
            line["side"] = short if line["quantity"] < 0 else long
    return columns


def _part(line, share):
    amounts = ("quantity", "value", "local_value", "cost", "weight")
    return line | {name: round(line[name] * share, 3) for name in amounts} | {"detail": "LOT"}


def _lots(random_, made, lines, columns):
    draw, first = random_.random(), lines[0]
    share = round(first["quantity"] * 0.3) / first["quantity"]
    lots = [_part(first, share), _part(first, 1 - share)]
    if draw < 0.1 and not made.damage:
        made.answers.append('repeats = "largest"')
        columns += ["detail"] * (draw < 0.06)
        return [first, *lots, *lines[1:]]
    return [*lots, *lines[1:]] if draw < 0.2 else lines


def _damage(random_, made, lines, columns):
    shares = [line for line in lines if line["kind"] == "Equity" and line["detail"] != "LOT"]
    line, damage = random_.choice(shares), made.damage
    if damage == "sign lost":
        columns[:] = [each for each in columns if each != "side"]
        line = next((each for each in shares if each["quantity"] < 0), line)
        line |= {name: -line[name] for name in ("quantity", "value", "local_value")}
    elif damage in ("line lost", "line twice"):
        lines.remove(line) if damage == "line lost" else lines.insert(1, dict(line))
    elif damage == "cut short":
        del lines[len(lines) // 2 :]
    elif damage == "unreadable amount":
        line["value" if "value" in columns else "quantity"] = "12O45"
    elif damage == "option":
        line["kind"] = random_.choice(["Put", "Call", "OPT"])
        columns += ["kind"] * ("kind" not in columns)
    elif damage == "trades":
        columns.append("action")
        for place, each in enumerate(lines):
            each["action"] = "Sell" if place % 3 == 1 else "Buy"
        made.exposures = {}
    elif damage:
        factors = {"value in hundreds": 0.01, "price in cents": 100}
        line[damage.split(" ")[0]] *= factors.get(damage, 10)
    made.culprit = line["symbol"]


def _write(random_, made, lines, columns, total):
    unseen = random_.choice([0, 0.4, 1])
    headings = {
        role: _word(random_, 3).title()
        if random_.random() < unseen
        else random_.choice(USUAL[role])
        for role in columns
    }
    scale = 1000 if "value" in columns and "nav" not in columns and random_.random() < 0.15 else 1
    for role in {"value", "local_value"} & {*columns} if scale > 1 else ():
        headings[role] += random_.choice([" (x1000)", " ('000)", " in thousands"])
    random_.shuffle(columns)
    separator = random_.choice(",,;\t")
    grouped = random_.random() < 0.5

    def cell(line, role):
        value = line.get(role, "")
        if isinstance(value, str):
            return value
        if "side" in columns and role in ("quantity", "value", "local_value"):
            value = abs(value)
        value = value / scale if role in ("value", "local_value") else value
        digits = {"rate": 6, "weight": 4, "multiplier": 0, "quantity": 2 * (value % 1 != 0)}
        text = f"{value:{',' * grouped}.{digits.get(role, 2)}f}"
        return text.translate(str.maketrans(",.", ".,")) if separator == ";" else text

    rows = [
        [headings[role] for role in columns],
        *([cell(it, role) for role in columns] for it in lines),
    ]
    if total is not None:
        last = {
            "symbol": random_.choice(["Total", "Grand Total", "Razem netto", ""]),
            "value": total,
        }
        rows.append([cell(last, role) for role in columns])
    made.file = f"{made.name}.csv"
    if "date" not in columns and random_.random() < 0.5:
        made.file = f"{made.name}_{DAY.replace('-', '')}.csv"
    elif "date" not in columns:
        rows = [["Example Fund"], ["Holdings as of", "Mar 15, 2024"], [], *rows]
    if random_.random() < 0.3:
        rows += [[], ["Holdings are subject to change, and are no advice to buy or sell."]]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    made.text = text.getvalue()
    made.answers += [f"date = {DAY}", f'read.decimal = "{"," if separator == ";" else "."}"']
    for role, heading in headings.items():
        known = role in ROLES.split() or role == "nav"
        made.answers.append(f'columns."{heading}" = "{role if known else "ignore"}"')
