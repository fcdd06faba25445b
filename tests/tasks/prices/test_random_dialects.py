"""A table written in a random dialect reads back the same or is refused, never differently."""

import csv
import datetime
import io
import random

from tailwatch.config.errors import RefusalError
from tailwatch.tasks.prices.reading import read_prices

LANGUAGES = [
    ("cp1252", "Date", "Symbol", "Close", "Open", "Volume"),
    ("cp1252", "trade_date", "ticker", "Adj Close", "Close", "Prev Close"),
    ("cp1252", "Date", "Symbole", "Clôture", "Ouverture", "Volume"),
    ("cp1252", "Datum", "WKN", "Schlusskurs", "Eröffnung", "Umsatz"),
    ("cp1250", "Data", "Symbol", "Zamknięcie", "Otwarcie", "Wolumen"),
    ("cp1251", "Дата", "Тикер", "Закрытие", "Открытие", "Объём"),
    ("gbk", "日期", "股票代码", "收盘价", "开盘价", "成交量"),
]
DATE_FORMATS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%Y.%m.%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%m-%Y",
    "%m/%d/%y",
    "%d.%m.%y",
    "%y-%m-%d",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%d %B %Y",
    "%Y-%m-%d 00:00:00+09:00",
    "%m/%d/%Y 4:00 PM",
]


def random_table(rng):
    day = datetime.date(1995, 1, 1) + datetime.timedelta(rng.randrange(10_000))
    days, count = [], rng.choice([1, 2, 3, 6, 11, 25, 60])
    while len(days) < count:
        day += datetime.timedelta(1)
        days += [day] * (day.weekday() < 5)
    layout = rng.choice(["single", "long", "wide", "levels"])
    symbols = ["X"] if layout == "single" else rng.sample(["AA", "B.L", "^C", "7203", "NA"], 3)
    digits, table = rng.choice([0, 2, 3, 6]), {}
    for symbol in symbols:
        price, table[symbol] = 10 ** rng.uniform(0.5, 6.5), {}
        for day in days:
            price *= 1 + rng.gauss(0, 0.01)
            if day == days[0] or rng.random() > 0.03:
                table[symbol][day] = round(price, digits)
    return layout, days, digits, table


def write(rng, layout, days, digits, table):
    """Return the file's bytes, and whether its numbers only look like plain CSV."""
    legacy, *names = rng.choice(LANGUAGES)
    date, symbol, close, *decoys = map(rng.choice([str, str.upper, str.lower]), names)
    mark, group = rng.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")])
    money = rng.choice(["{}", "{}", "${}", "{} EUR", " {} "])
    missing, date_format = rng.choice(["", "null", "N/A", "-", "#N/A"]), rng.choice(DATE_FORMATS)

    def cell(value, factor=1):
        if value is None:
            return missing
        text = f"{value * factor:,.{digits}f}".translate({ord(","): group, ord("."): mark})
        return money.format(text)

    days = days[:: rng.choice([1, -1])]
    if layout in ("single", "long"):
        columns = [date, close, *decoys[: rng.randrange(3)], *[symbol] * (layout == "long")]
        rng.shuffle(columns)
        pairs = [(name, day) for name in table for day in days]
        if rng.random() < 0.5:
            pairs = [(name, day) for day in days for name in table]
        rows = [columns]
        for name, day in pairs:
            value = table[name].get(day)
            cells = {date: day.strftime(date_format), symbol: name, close: cell(value)}
            rows.append([cells.get(column, cell(value, 1.5)) for column in columns])
    else:
        rows, factors = [[date, *table]], [1]
        if layout == "levels":
            fields = ["", *[decoys[0]] * 3, *[close] * 3]
            rows, factors = [fields, ["", *table, *table], [date, *[""] * 6]], [1.5, 1]
        for day in days:
            cells = [cell(table[name].get(day), factor) for factor in factors for name in table]
            rows.append([day.strftime(date_format), *cells])
    padding = [""] * rng.choice([0, len(rows[0]) - 1])
    rows = rng.choice([[], [["Price history", *padding], []], [["As of 2024-01-31"]]]) + rows
    rows += rng.choice([[], [[]], [[], ["Source: the exchange", *padding]]])
    delimiter, text = rng.choice(",;\t|"), io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(rows)
    # Unquoted, comma-separated, ISO-dated 1.234 is the same bytes under either decimal mark.
    twin = (delimiter, quoting, group, digits) == (",", csv.QUOTE_MINIMAL, ".", 0)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", legacy])
    return text.getvalue().encode(encoding), twin and date_format.startswith("%Y")


def test_a_random_dialect_reads_back_the_same_or_is_refused(tmp_path, seeds=range(600)):
    path, read = tmp_path / "X.csv", 0
    for seed in seeds:
        rng = random.Random(seed)
        layout, days, digits, table = random_table(rng)
        content, twin = write(rng, layout, days, digits, table)
        if twin:
            continue
        path.write_bytes(content)
        try:
            reading = read_prices(path)
        except RefusalError as refusal:
            assert "--date-order" in str(refusal) or "--decimal" in str(refusal), seed
            continue
        found = {
            each.symbol: dict(zip(each.dates.tolist(), each.values, strict=True))
            for each in reading.deliveries
        }
        assert found == table, seed
        read += 1
    assert read > 0.75 * len(seeds)
