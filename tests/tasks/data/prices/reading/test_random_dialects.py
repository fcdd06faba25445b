"""A table written in a random dialect reads back the same or is refused, never differently."""

import csv
import datetime
import io
import random

import numpy as np
import pytest

from tailwatch.config.errors import RefusalError

# The code page, the date, the symbol, the close, a decoy, and open, high and low.
LANGUAGES = [
    "cp1252,Date,Symbol,Close,Volume,Open,High,Low",
    "cp1252,trade_date,ticker,Adj Close,Close,Open,High,Low",
    "cp1252,Date,Ticker,Close,Prev Close,Open Price,High Price,Low Price",
    "cp1252,Date,Symbole,Clôture,Volume,Ouverture,Plus haut,Plus bas",
    "cp1252,Datum,WKN,Schlusskurs,Umsatz,Eröffnung,Hoch,Tief",
    "cp1250,Data,Symbol,Zamknięcie,Wolumen,Otwarcie,Najwyższy,Najniższy",
    "cp1251,Дата,Тикер,Закрытие,Объём,Открытие,Макс,Мин",
    "gbk,日期,股票代码,收盘价,成交量,开盘价,最高价,最低价",
]
# A label, and what may stand over each column.
METADATA = [
    ("Currency", ["USD", "EUR", "U$", "XXX"]),
    ("Units", ["Index", "Points", "CHF", "XXX"]),
    ("", ["USD", "Points", "EUR/MWh"]),
    ("Frequency", ["Daily"]),
    ("Source", ["The exchange", "BBG"]),
    ("Last update", ["06.03.2024 16:01:15", "06-Mar-2024"]),
    ("Refreshed", ["2024-03-06 16:01", "2024-03-06 16:02"]),
]
BAR = (1.01, 1.04, 0.97)  # open, high and low over the close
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


def random_table(rng, counts):
    day = datetime.date(1995, 1, 1) + datetime.timedelta(rng.randrange(10_000))
    days, count = [], rng.choice(counts)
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
            if day in (days[0], days[-1]) or rng.random() > 0.03:
                table[symbol][day] = round(price, digits)
    return layout, days, digits, table


def write(rng, layout, days, digits, table):
    """Return the file's bytes, whether it has bars, and whether it only looks like plain CSV."""
    legacy, *names = rng.choice(LANGUAGES).split(",")
    date, symbol, close, decoy, *bar = map(rng.choice([str, str.upper, str.lower]), names)
    mark, group = rng.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")])
    money = rng.choice(["{}", "{}", "${}", "{} EUR", " {} "])
    missing, date_format = rng.choice(["", "null", "N/A", "-", "#N/A"]), rng.choice(DATE_FORMATS)
    factors, has_bars = {close: 1}, layout != "wide" and rng.random() < 0.5
    # Beside an adjusted close, the bars are on the scale of the decoy.
    scale = 2 if names[2] == "Adj Close" else 1
    if layout != "wide" and (scale == 2 or rng.random() < 0.5):
        factors[decoy] = 2
    fields = rng.sample([*factors, *bar * has_bars], len(factors) + 3 * has_bars)

    def cell(name, day, field=close):
        value = table[name].get(day)
        if value is None:
            return missing
        value = (
            value * factors[field]
            if field in factors
            else bar_of(value, digits)[bar.index(field)] * scale
        )
        text = f"{value:,.{digits}f}".translate({ord(","): group, ord("."): mark})
        return money.format(text)

    days = days[:: rng.choice([1, -1])]
    if layout in ("single", "long"):
        columns = [date, *fields, *[symbol] * (layout == "long")]
        rng.shuffle(columns)
        pairs = [(name, day) for name in table for day in days]
        if rng.random() < 0.5:
            pairs = [(name, day) for day in days for name in table]
        head, rows = [columns], []
        for name, day in pairs:
            cells = {date: day.strftime(date_format), symbol: name}
            rows.append([cells.get(column) or cell(name, day, column) for column in columns])
    else:
        pairs = [(name, field) for field in fields for name in table]
        head = [[date, *table]]
        if layout == "levels":
            owners, kinds = zip(*pairs, strict=True)
            head = [["", *kinds], ["", *owners], [date, *[""] * len(pairs)]]
        rows = [[day.strftime(date_format), *(cell(n, day, f) for n, f in pairs)] for day in days]
    dates = head[-1].index(date)
    for label, cells in rng.sample(METADATA, rng.choice([0, 0, 1, 2, 5])):
        row = [label if column == dates else rng.choice(cells) for column in range(len(rows[0]))]
        head.insert(rng.randrange(len(head) + 1), row)
    padding = [""] * rng.choice([0, len(rows[0]) - 1])
    titles = rng.choice([[], [["Price history", *padding], []], [["As of 2024-01-31"]]])
    rows = titles + head + rows + rng.choice([[], [[]], [[], ["Source: the exchange", *padding]]])
    delimiter, text = rng.choice(",;\t|"), io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(rows)
    # Unquoted, comma-separated, ISO-dated 1.234 is the same bytes under either decimal mark.
    twin = (delimiter, quoting, group, digits) == (",", csv.QUOTE_MINIMAL, ".", 0)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", legacy])
    return text.getvalue().encode(encoding), has_bars, twin and date_format.startswith("%Y")


def bar_of(close, digits):
    return [round(close * factor, digits) for factor in BAR]


def read_back(read, seed, layout, days, digits, table, after=()):
    """Write some days in the seed's dialect and check their reading. None if it is ambiguous."""
    content, has_bars, twin = write(random.Random(-seed), layout, days, digits, table)
    if twin:
        return None
    try:
        reading = read(content, after=after)
    except RefusalError as refusal:
        assert "--date-order" in str(refusal) or "--decimal" in str(refusal), seed
        return None
    assert {each.symbol for each in reading.deliveries} == set(table), seed
    for each in reading.deliveries:
        expected = {day: close for day, close in table[each.symbol].items() if day in days}
        assert dict(zip(each.dates.tolist(), each.values, strict=True)) == expected, seed
        assert (each.bars is not None) == has_bars, seed
        if has_bars:
            bars = [bar_of(close, digits) for close in expected.values()]
            np.testing.assert_allclose(each.bars, bars, rtol=1e-12, err_msg=str(seed))
    return reading


def seeds_to(last):
    """The first fifth of the seeds in the quick suite, and the others in the slow one."""
    more = pytest.param(range(last // 5, last), marks=pytest.mark.slow)
    return pytest.mark.parametrize("seeds", [range(last // 5), more])


@seeds_to(500)
def test_a_random_dialect_reads_back_the_same_or_is_refused(read, seeds):
    tables = {seed: random_table(random.Random(seed), [1, 2, 3, 6, 11, 25, 60]) for seed in seeds}
    readings = [read_back(read, seed, *table) for seed, table in tables.items()]
    assert sum(map(bool, readings)) > 0.75 * len(seeds)


@seeds_to(250)
def test_one_to_three_rows_are_read_after_a_history_in_their_dialect(read, seeds):
    followed = 0
    for seed in seeds:
        rng = random.Random(seed)
        layout, days, digits, table = random_table(rng, [30])
        count = rng.randint(1, 3)
        new = rng.randint(1, count)
        if history := read_back(read, seed, layout, days[:-new], digits, table):
            assert read_back(read, seed, layout, days[-count:], digits, table, [history]), seed
            followed += 1
    assert followed > 0.8 * len(seeds)
