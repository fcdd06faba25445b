"""Small files of our own, one for each dialect."""

import datetime
import math
import time

import duckdb
import openpyxl
import pytest
from price_files import business_days, by_day, contents

from tailwatch.config import Limits, ReadOptions
from tailwatch.config.errors import RefusalError
from tailwatch.tasks.data.prices.reading import read_prices

A, B = 1234.5, 1240.25
TWO_DAYS = {"2024-03-14": A, "2024-03-15": B}


def kinds(reading):
    issues = reading.issues + [issue for each in reading.deliveries for issue in each.issues]
    return sorted(issue.code for issue in issues)


ONE_SERIES = {
    "plain": "date,close\n2024-03-14,1234.5\n2024-03-15,1240.25",
    "adjusted first": "Date,Close,Adj Close\n2024-03-14,9,1234.5\n2024-03-15,9,1240.25\n",
    "decoys": "Date,Prev Close,Last Price,Close Price\n14-Mar-2024,1,2,1234.5\n"
    "15-Mar-2024,1,2,1240.25\n",
    "quoted, newest first": '"Date","Price","Change %"\n"Mar 15, 2024","1,240.25","1%"\n'
    '"Mar 14, 2024","1,234.50","1%"\n',
    "dollars": "Date, Close/Last\n03/15/2024, $1240.25\n03/14/2024, $1234.5\n",
    "german": "Datum;Schlusskurs\n14.03.24;1.234,50 €\n15.03.24;1.240,25 €\n",
    "french": "Date;Clôture\n14 mars 2024;1\u202f234,5\n15 mars 2024;1\xa0240,25\n",
    "swiss": "DATUM|KURS (CHF)\n14.3.2024|1'234.50\n15.3.2024|1'240.25\n",
    "japanese": "日付,終値\n2024年3月14日,１２３４.５\n2024年3月15日,1240.25\n",
    "brackets": "<DATE>\t<OPEN>\t<CLOSE>\n2024.03.14\t1\t1234.5\n2024.03.15\t1\t1240.25\n",
    "bars, no header": "2024.03.14,00:00,1230,1250,1220,1234.5,7\n"
    "2024.03.15,00:00,1235,1251,1221,1240.25,8\n",
    "no header": "20240314 1234.5\n20240315   1240.25\n",
    "spoilt first date": "11:34,1250.5\n2024-03-14,1234.5\n2024-03-15,1240.25\n",
    "titles and footer": "sep=;\nExport\nCreated;2024-04-01\n\nDate;Close\n2024-03-14;1234.5\n\n"
    "2024-03-15;1240.25\n;\nAverage;1.237,375\nSource: us; all rights; reserved\n",
    "units": "Date,Open,Close\n,USD,USD\n2024-03-14,1,1234.5\n2024-03-15,1,1240.25\n",
    "row names": '"Open","Close"\n"2024-03-14",1,1234.5\n"2024-03-15",1,1240.25\n',
    "index": ",trade_date,close,pre_close\n7,20240314,1234.5,1\n8,20240315,1240.25,1\n",
    "excel days": "Date,Close\n45365,1234.5\n45366,1240.25\n",
    "unix": "timestamp,close\n1710374400000,1.2345e3\n1710460800000,1.24025E+03\n",
    "old mac": "date,close\r2024-03-14,1234.5\r2024-03-15,1240.25\r",
    "weekday": 'Date,Close\n"Thursday, March 14th, 2024",1234.5\n"Fri, Mar 15, 2024",1240.25\n',
    "rupees": "Date,Close\n14MAR2024,Rs. 1234.5\n15MAR2024,Rs. 1240.25\n",
    "numbered": "date,1. open,4. close\n2024-03-14,1,1234.5\n2024-03-15,1,1240.25\n",
    "unnamed series": ",0\n2024-03-14,1234.5\n2024-03-15,1240.25\n",
    "dates in titles": "Start,1/14/2024,\nEnd,3/15/2024,\n,,\nDate,PX_LAST,PX_VOLUME\n"
    "3/15/2024,1240.25,9\n3/14/2024,1234.5,9\n",
    "joined files": "date,close\n2024-03-14,1234.5\ndate,close\n2024-03-15,1240.25\n",
}


@pytest.mark.parametrize("dialect", ONE_SERIES)
def test_a_file_with_no_symbol_is_named_after_its_stem(read, dialect):
    assert contents(read(ONE_SERIES[dialect])) == {"X": TWO_DAYS}


BODY = "2024-03-14,1234.5,7\n2024-03-15,1240.25,8\n"
BARS = "2024-03-14,1234.5,7,1,1\n2024-03-15,1240.25,8,1,1\n"
SEVERAL = {
    "wide": "Date,AA,BB\n" + BODY,
    "wide from pandas": "Ticker,AA,BB\nDate,,\n" + BODY,
    "wide with units": "Date,AA,BB\n,USD,EUR\n" + BODY,
    "terminal": ",AA,BB\n,last_price,last_price\nDates,PX_LAST,PX_LAST\n" + BODY,
    "two levels": "Price,Close,Close,Open,Open\nTicker,AA,BB,AA,BB\nDate,,,,\n" + BARS,
    "ticker row": "Date,Close,Close,Open,Open\n,AA,BB,AA,BB\n" + BARS,
    "merged cells": ",AA,,BB,\nDate,Close,Open,Close,Open\n2024-03-14,1234.5,1,7,1\n"
    "2024-03-15,1240.25,1,8,1\n",
    "prefixed": "Date,AA.Adjusted,BB.Adjusted,AA.Close,BB.Close\n" + BARS,
    "suffixed": "Date,Close_AA,Close_BB,Open_AA,Open_BB\n" + BARS,
    "long": "Date,Close,Stock\n2024-03-14,1234.5,AA\n2024-03-14,7,BB\n2024-03-15,8, BB\n"
    "2024-03-15,1240.25,'AA\n",
    "long, no header": "AA,2024-03-14,1234.5\nAA,2024-03-15,1240.25\nBB,2024-03-14,7\n"
    "BB,2024-03-15,8\n",
}


@pytest.mark.parametrize("layout", SEVERAL)
def test_symbols_come_from_the_file(read, layout):
    assert contents(read(SEVERAL[layout])) == {
        "AA": TWO_DAYS,
        "BB": {"2024-03-14": 7, "2024-03-15": 8},
    }


@pytest.mark.parametrize("names", ["DIA,SPY,QQQ", "KO,DT,TIC", "LOW,KO,V", "KO,V,FUND"])
def test_tickers_that_spell_a_heading_are_still_symbols(read, names):
    assert ",".join(contents(read(f"Date,{names}\n2024-03-14,1.5,2.5,3.5\n"))) == names


def test_one_failed_download_does_not_hide_the_other_symbols(read):
    text = "Price,Adj Close,Close,Close\nTicker,BAD,AA,BAD\nDate,,,\n2024-03-14,,1.5,\n"
    assert contents(read(text)) == {"AA": {"2024-03-14": 1.5}, "BAD": {}}


def test_symbols_that_look_like_something_else_stay_text(read):
    assert contents(read("close,date\n41250.5,2024-03-14\n")) == {"X": {"2024-03-14": 41250.5}}
    long = "symbol,date,close\nNA,2024-03-14,1\n000001,2024-03-14,2\n"
    assert list(contents(read(long))) == ["NA", "000001"]
    assert list(contents(read("date,KO,LOW,7203\n2024-03-14,1,2,3\n"))) == ["KO", "LOW", "7203"]


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("utf-8-sig", "Data;Último"),
        ("utf-16", "Date;Close"),
        ("utf-16-be", "Date;Close"),
        ("cp1252", "Date;Clôture"),
        ("cp1250", "Data;Zamknięcie"),
        ("cp1251", "Дата;Закрытие"),
        ("gbk", "日期;收盘价"),
        ("cp932", "日付;終値"),
        ("cp949", "날짜;종가"),
    ],
)
def test_encodings(read, encoding, header):
    reading = read(f"{header};Open\r\n2024-03-14;1234,5;1\r\n2024-03-15;1240,25;1\r\n", encoding)
    assert contents(reading) == {"X": TWO_DAYS}
    assert reading.facts["prices"] == header.split(";")[1]


def test_a_symbol_in_an_unproven_code_page_needs_the_option(read):
    text = "symbol,date,close\n贵州茅台,2024-03-14,1\n"
    with pytest.raises(RefusalError, match="--encoding"):
        read(text, "gbk")
    assert list(contents(read(text, "gbk", encoding="gbk"))) == ["贵州茅台"]


def test_one_late_date_decides_the_order_for_the_whole_column(read):
    early = "Date,Close\n04-01-2010,1\n05-01-2010,2\n06-01-2010,3\n"
    with pytest.raises(RefusalError, match=r"X\.csv: '04-01-2010' on line 2.*--date-order dmy"):
        read(early)
    assert next(iter(contents(read(early + "07-01-2010,4\n13-01-2010,5"))["X"])) == "2010-01-04"
    assert next(iter(contents(read(early, date_order="dmy"))["X"])) == "2010-01-04"


def test_other_columns_decide_the_decimal_mark(read):
    rows = "Data;Último;Vol.\n14.03.2024;119.380;{0}\n15.03.2024;119.508;{0}\n"
    assert contents(read(rows.format("8,73M")))["X"]["2024-03-14"] == 119380
    assert contents(read(rows.format("8.73M")))["X"]["2024-03-14"] == 119.38
    with pytest.raises(RefusalError, match="--decimal"):
        read(rows.format("8"))
    assert contents(read(rows.format("8"), decimal=","))["X"]["2024-03-14"] == 119380
    assert contents(read("date;close\n2024-03-14;0,125\n"))["X"]["2024-03-14"] == 0.125
    assert contents(read("date,close\n2024-03-14,1.125\n"))["X"]["2024-03-14"] == 1.125


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Pacific/Auckland"])
def test_a_zoned_stamp_keeps_its_local_date_on_any_machine(read, zone):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        reading = read("Date,Close\n2022-01-03 00:00:00+08:00,1\n2022-01-04T23:30:00-05:00,2\n")
    time.tzset()
    assert contents(reading) == {"X": {"2022-01-03": 1, "2022-01-04": 2}}


def test_local_midnights_moved_to_utc_need_their_zone(read):
    text = "Date,Close\n" + "".join(f"2022-01-0{day}T16:00:00Z,{day}\n" for day in range(2, 7))
    with pytest.raises(RefusalError, match="--timezone"):
        read(text)
    assert contents(read(text, timezone="Asia/Shanghai"))["X"]["2022-01-03"] == 2


@pytest.mark.parametrize("mark", ["", "null", "N/A", "#N/A N/A", ".", "-", "NaN", "#DIV/0!", "ND"])
def test_a_missing_value_is_dropped_and_recorded(read, mark):
    reading = read(f"date,close\n2024-03-13,1\n2024-03-14,{mark}\n2024-03-15,2\n")
    assert contents(reading) == {"X": {"2024-03-13": 1, "2024-03-15": 2}}
    assert kinds(reading) == ["missing_price"]


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ("11:34,9,1\n2024-03-15,1240.25,1\n2024-03-14,1234.5,1\n", "no_date"),
        ("2024-03-14,1234.5,1\n2024-02-31,9,1\n2024-03-15,1240.25,1\n", "no_date"),
        ("2024-03-13,1e999,1\n2024-03-14,1234.5,1\n2024-03-15,1240.25,1\n", "unreadable_price"),
        ("2024-03-14,1234.5,1\n2024-03-15,1240.25,1\n2024-03-18,12", "incomplete_row"),
        ("2024-03-14,1234.5,1\n2024-03-15,9,1\n2024-03-15,1240.25,1\n", "conflicting_duplicate"),
        ("2024-03-15,1240.25,1\n2024-03-15,9,1\n2024-03-14,1234.5,1\n", "conflicting_duplicate"),
        ("2024-03-14,1234.5,1\n2024-03-14,1234.5,1\n2024-03-15,1240.25,1\n", "duplicate_row"),
        ("2024-03-13,(5.00),1\n2024-03-14,1234.5,1\n2024-03-15,1240.25,1\n", "non_positive_price"),
    ],
)
def test_a_blemish_costs_one_recorded_row(read, rows, kind):
    reading = read("date,close,volume\n" + rows)
    assert contents(reading) == {"X": TWO_DAYS}
    assert kinds(reading) == [kind]


def test_a_negative_crsp_price_is_a_midpoint(read):
    reading = read("PERMNO,date,PRC,RET\n10001,20240314,-1234.5,C\n10001,20240315,1240.25,0.1\n")
    assert contents(reading) == {"10001": TWO_DAYS}
    assert kinds(reading) == ["midpoint_price"]


def lines(pattern, numbers):
    return "".join(pattern.format(number) + "\n" for number in numbers)


H = "date,close\n"
REFUSED = [
    ("", "empty"),
    (H, "no rows"),
    ("<!DOCTYPE html><html>", "web page"),
    (b"\xd0\xcf\x11\xe0rest", "workbook is damaged"),
    (b"PK\x03\x04rest", "damaged"),
    (b"PAR1rest", "Parquet"),
    ("date,close,name\n2024-03-14,1,éèêë\n".encode() + b"2024-03-15,1,\xff\n", "line 3"),
    (H + lines("2024-{:02}-01,5", range(1, 13)), "monthly"),
    (H + lines("2024-01-{:02},5", range(1, 30, 7)), "weekly"),
    (H + lines("2024-01-02 {0}:00,{0}", range(9, 17)), "not daily"),
    (H + lines("2024-01-02,{}", range(1, 9)), "--symbol-column"),
    (H + "2024-03-14,1,234.5\n2024-03-15,1,240.25\n", "line 2 has 3 cells"),
    (H + '2024-03-13,1\n2024-03-14,"1\n2024-03-15,2\n', "quotation mark on line 3"),
    ("date,close,\n2024-03-14,1,234.5\n", "one number or two"),
    (H + "2024-03-14,998\n2024-03-15,1.002\n", "--decimal"),
    (H + "2024-03,1.5\n2024-04,1.6\n", "dates are months"),
    (H + "13/01/2024,1\n01/14/2024,2\n", "mix two orders"),
    ("date;close\n2024-03-14;1.5\n2024-03-15;1,5\n", "mix decimal marks"),
    (H + "2024-03-14,high\n2024-03-15,low\n2024-03-16,1\n", "not numbers"),
    (H + "2024-03-14,1%\n", "percentages"),
    (H + lines("2024-03-1{0},-0.0{0}", range(1, 5)), "--values"),
    ("date,return\n2024-03-14,0.01\n", "--values"),
    ("date,open,high,low,volume\n2024-03-14,2,3,1,9\n", "--price-column"),
    ("date,close,close\n2024-03-14,2,3\n", "several columns"),
    ("date,KO,PEP,NAV\n2024-03-14,2,3,4\n", "--layout wide"),
    ("2024-03-14,2,3\n", "no headings"),
    ("Symbol,2024-03-13,2024-03-14,2024-03-15\nAA,1.5,1.6,1.7\n", "Transpose"),
    ("Date,Date,Close\n2024-03-14,2024-03-13,2\n", "--date-column"),
    ("date,close,open\n2024-03-14,1,2\ndate,open,close\n2024-03-15,1,2\n", "second table"),
    ("symbol,date,close\nAA,2024-03-14,1\naa,2024-03-15,1\n", "look like one symbol"),
    (H + "11/1/2010,1\n12/1/2010,1\n1-13-2010,1\n1-14-2010,1\n", "swaps day and month"),
    (
        "Date,Avaus,Ylin,Alin,Loppu\n"
        + "".join(f"2024-03-{d},{20 + d % 2},22,19,{21 - d % 2}\n" for d in range(10, 25)),
        "open, high, low",
    ),
]


@pytest.mark.parametrize(("text", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals_name_the_file_and_the_cause(read, text, cause):
    with pytest.raises(RefusalError, match=rf"X\.csv: .*{cause}"):
        read(text)


def test_every_guess_can_be_overridden(read):
    text = "2024-01-01~5\nwhen~who~a~b\n14032024~K~1~1234,5\n15032024~K~2~1240,25\n"
    options = {"skip_rows": 1, "header_rows": 1, "delimiter": "~", "date_format": "%d%m%Y"}
    reading = read(text, date_column="when", symbol_column="2", price_column="B", **options)
    assert contents(reading) == {"K": TWO_DAYS}
    assert contents(read(SEVERAL["wide"], symbol="AA")) == {"AA": TWO_DAYS}
    assert contents(read(SEVERAL["wide"], price_column="AA")) == {"AA": TWO_DAYS}
    assert list(contents(read("date,KO,NAV,V\n2024-03-14,2,3,4\n", layout="wide"))) == [
        "KO",
        "NAV",
        "V",
    ]
    assert len(contents(read(H + lines("2024-01-{:02},5", range(1, 30, 7)), sparse=True))["X"]) == 5


def test_declared_returns_become_log_losses(read):
    def loss(cell, **options):
        return contents(read(f"date,return\n2024-03-14,{cell}\n", **options))["X"]["2024-03-14"]

    assert loss("-0.02", values="log_returns") == 0.02
    for cell, percent in [("-0.02", False), ("-2%", False), ("-2", True)]:
        assert loss(cell, values="simple_returns", percent=percent) == pytest.approx(
            -math.log(0.98)
        )
    with pytest.raises(RefusalError, match="--percent"):
        read("date,ret\n" + lines("2024-03-1{0},-0.{0}", range(1, 9)), values="log_returns")


def test_limits(read):
    with pytest.raises(RefusalError, match=r"limits\.file_megabytes"):
        read(SEVERAL["wide"], limits=Limits(file_megabytes=1e-5))
    with pytest.raises(RefusalError, match=r"limits\.columns"):
        read(SEVERAL["wide"], limits=Limits(columns=2))
    with pytest.raises(RefusalError, match="characters long"):
        read("x" * 5_000_000)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "X.xlsx"
    book.active.append(["Notes"])
    sheet = book.create_sheet("Prices")
    for row in (["Fund"], [], [None, "Date", "NAV"], [None, datetime.date(2024, 3, 14), 1.125]):
        sheet.append(row)
    sheet.append([None, datetime.datetime(2024, 3, 15, 17, 30), 1.135])
    book.save(path)
    expected = {"X": {"2024-03-14": 1.125, "2024-03-15": 1.135}}
    assert contents(read_prices(path)) == expected
    assert contents(read_prices(path, ReadOptions(decimal=","))) == expected

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(RefusalError, match="--sheet"):
        read_prices(path)
    assert contents(read_prices(path, ReadOptions(sheet="Prices"))) == expected


def test_parquet(tmp_path):
    path = tmp_path / "it's [x].parquet"

    def saved(query, extra=""):
        target = str(path).replace("'", "''")
        duckdb.connect().execute(f"COPY ({query}) TO '{target}' (FORMAT parquet{extra})")
        return contents(read_prices(path))

    long = "VALUES ('A', DATE '2024-03-14', 1.125), ('A', DATE '2024-03-15', NULL)"
    assert saved(f"FROM ({long}) t(Ticker, Date, Close)") == {"A": {"2024-03-14": 1.125}}
    zoned = "SELECT 2 AS B, TIMESTAMPTZ '2024-03-14 00:00:00+09' AS Date"
    note = """, KV_METADATA {pandas: '{"columns": [{"metadata": {"timezone": "Asia/Tokyo"}}]}'}"""
    assert saved(zoned, note) == {"B": {"2024-03-14": 2}}


@pytest.mark.parametrize(
    "odd_row", ['S7,2024-03-14,"7.5"', "\nS7,2024-03-14,7.5", "S7,2024-03-14,7.5,"]
)
def test_an_odd_row_deep_in_a_large_file(read, odd_row):
    days = business_days(100)
    rows = ["symbol,date,close", *(f"T{n},{day},{n}.5" for n in range(90) for day in days)]
    rows.insert(4000, odd_row)
    expected = {f"T{n}": by_day(days, [n + 0.5] * 100) for n in range(90)}
    assert contents(read("\n".join(rows))) == expected | {"S7": {"2024-03-14": 7.5}}
    rows[8000] += ",1"
    with pytest.raises(RefusalError, match=f"line {8001 + odd_row.count(chr(10))} has 4 cells"):
        read("\n".join(rows))
