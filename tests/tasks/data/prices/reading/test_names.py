"""What a series is called, and which columns are no series."""

import datetime

import pytest
from price_files import business_days, by_day, contents, table, wander, xlsx

from tailwatch.config.errors import RefusalError

DAYS = business_days(20)
ONE, TWO = wander(20), wander(20, 50, seed=1)
BOTH = {"AAA": by_day(DAYS, ONE), "BBB": by_day(DAYS, TWO)}
STATISTICS_OFFICE = (
    "RATES,,\nTitle,A$1=XXX,An index\nDescription,First rate,Second rate\nFrequency,Daily,Daily\n"
    "Type,Indicative,Indicative\nUnits,XXX,Index\n,,\nSource,Me,You\n"
    "Publication date,06-Mar-2024,06-Mar-2024\nSeries ID,AAA,BBB"
)
CENTRAL_BANK = (
    '"",AAA,BBB\n"",One rate,Another rate\nDezimalstellen,4,4\nDimension,Eins,Eins\n'
    "Einheit,XXX,YYY\nFormat der Zeitangabe,P1D,P1D\nKommentar,Nichts.,Alles.\nQuelle,Ich,Du\n"
    "Stand vom,06.03.2024 16:01:15 Uhr,06.03.2024 16:01:17 Uhr"
)
ABOVE_TWO = {
    "statistics office": STATISTICS_OFFICE,
    "padded": STATISTICS_OFFICE.replace("\n", "," * 40 + "\n") + "," * 40,
    "central bank": CENTRAL_BANK,
    "currency signs": "Name,ALPHA,BETA\nCode,AAA,BBB\nCURRENCY,U$,E",
    "one currency": "Name,AAA,BBB\nCURRENCY,U$,U$",
    "currency above": "Currency,USD,EUR\nDate,AAA,BBB",
    "currency beside the date": ",AAA,BBB\nDate,USD,EUR",
    "currency under an unknown label": "Date,AAA,BBB\nQuoted in,EUR,CHF",
    "units": "Date,AAA,BBB\n,USD/oz,Points",
    "times": "Date,AAA,BBB\nRefreshed,2024-03-20 16:00,2024-03-20 16:01",
    "between ticker and field": "Ticker,AAA,BBB\nCurrency,USD,EUR\nDate,Close,Close",
}


@pytest.mark.parametrize("above", ABOVE_TWO)
def test_no_name_comes_from_a_row_of_dates_units_or_currencies(read, above):
    padding = [["," * 39] * 20] * (above == "padded")
    assert contents(read(table(ABOVE_TWO[above], DAYS, ONE, TWO, *padding))) == BOTH


@pytest.mark.parametrize(
    "above", ["CURRENCY,U$", "Unit,Points", ",2024-03-20 16:00\nDate,Close", ",USD\nDate,Close"]
)
def test_with_no_other_name_the_file_gives_its_own(read, above):
    assert list(contents(read(table(above, DAYS, ONE)))) == ["X"]


def test_currencies_name_a_table_of_exchange_rates(read):
    assert list(contents(read(table("Date,USD,JPY", DAYS, ONE, TWO)))) == ["USD", "JPY"]


def test_the_next_download_joins_the_same_series(read):
    first = read(table(CENTRAL_BANK, DAYS[:19], ONE[:19], TWO[:19]))
    later = table(CENTRAL_BANK.replace("06.03", "07.03"), DAYS, ONE, TWO)
    assert contents(read(later, after=[first])) == BOTH


@pytest.mark.parametrize(
    ("above", "stored", "expected"),
    [
        (STATISTICS_OFFICE, "First rate", "First rate"),
        ("Name,ALPHA,BETA\nCode,AAA,BBB", "ALPHA", "ALPHA"),
        (STATISTICS_OFFICE, "XXX", "AAA"),
        (ABOVE_TWO["currency signs"], "U$", "AAA"),
    ],
)
def test_a_series_keeps_its_stored_name_if_that_is_sound(read, above, stored, expected):
    history = read(table("date,close", DAYS[:15], ONE[:15]), symbol=stored)
    reading = read(table(above, DAYS, ONE, TWO), after=[history])
    assert list(contents(reading)) == [expected, "BBB"]
    [note] = reading.notes
    assert ("keeps that name" if stored == expected else f"remove '{stored}'") in note


def test_another_series_of_that_name_does_not_receive_the_file(read):
    history = read(table("date,close", DAYS, wander(20, 7)), symbol="First rate")
    assert contents(read(table(STATISTICS_OFFICE, DAYS, ONE, TWO), after=[history])) == BOTH


def test_a_column_may_be_called_index(read):
    assert list(contents(read(table("Date,Fund,Index", DAYS, ONE, TWO)))) == ["Fund", "Index"]
    counted = read(table("Index,Date,AAA,BBB", range(20), DAYS, ONE, TWO))
    assert (contents(counted), counted.facts["left out"]) == (BOTH, "Index")


@pytest.mark.parametrize("header", ["data,nominal,curs", "Date,Lot,Gold"])
def test_a_constant_is_no_price(read, header):
    reading = read(table(header, DAYS, [1] * 20, ONE))
    assert list(contents(reading).values()) == [BOTH["AAA"]]
    assert reading.facts["left out"] == header.split(",")[1]
    tonight = read(table(header, DAYS[-1:], [1], ONE[-1:]), after=[reading])
    assert list(contents(tonight)) == list(contents(reading))


def test_counts_among_symbols_are_no_prices(read):
    counts = [[2024] * 20, [day.month for day in DAYS], range(100, 120)]
    reading = read(table("Date,Year,Month,No. of Trades,AAA,BBB", DAYS, *counts, ONE, TWO))
    assert (contents(reading), reading.facts["left out"]) == (BOTH, "Year, Month, No. of Trades")


def test_a_pegged_ticker_is_kept(read):
    assert list(contents(read(table("Date,USDT,7203,Gold", DAYS, [1] * 20, [9] * 20, ONE)))) == [
        "USDT",
        "7203",
        "Gold",
    ]


def test_every_column_of_numbers_that_is_left_out_is_named(read):
    days, closes = business_days(400), wander(400)
    late = [""] * 399 + [0.5]
    header = "Date,Close,Adj Close,Volume,Change %,Dividend,Name,"
    columns = (closes, closes, ["1.2M"] * 400, ["1%"] * 400, late, ["A"] * 400, range(400))
    facts = read(table(header, days, *columns)).facts
    assert facts["left out"] == "Close, Volume, Change %, Dividend, column 8"


def test_pairs_of_date_and_price_keep_their_own_dates(read):
    earlier = business_days(18, "2024-02-01")
    rows = [["AAA US Equity", None, None, "BBB Curncy"], ["Date", "PX_LAST", None] * 2]
    for index, day in enumerate(DAYS):
        rows.append([day, ONE[index], None, *([earlier[index], TWO[index]] if index < 18 else [])])
    assert contents(read(xlsx(rows, "GOLD "), sheet="GOLD")) == {
        "AAA US Equity": BOTH["AAA"],
        "BBB Curncy": by_day(earlier, TWO[:18]),
    }


@pytest.mark.parametrize(
    ("start", "factor"), [("2024-02-08", 1), ("2024-02-08", 1000), ("1950-01-03", 1)]
)
@pytest.mark.parametrize("header", ["", "time,close"])
def test_unix_times(read, start, factor, header):
    days = business_days(20, start)
    counts = [(day - datetime.date(1970, 1, 1)).days * 86_400 * factor for day in days]
    assert contents(read(table(header, counts, ONE))) == {"X": by_day(days, ONE)}


def test_two_digit_years_are_read_in_the_order_that_gives_consecutive_days(read):
    days, closes = business_days(800, "2013-05-01"), wander(800)
    written = [f"{day:%d-%m-%y}" for day in days]
    assert contents(read(table("Date,Close", written, closes))) == {"X": by_day(days, closes)}


def test_days_months_and_years_with_nothing_between(read):
    written = [f"{day:%d%m%Y}" for day in DAYS]
    assert contents(read(table("Date,Close", written, ONE))) == {"X": BOTH["AAA"]}
    with pytest.raises(RefusalError, match=r"ddmmyyyy.*--price-column"):
        read(table("", written, TWO, ONE))


@pytest.mark.parametrize("form", ["113/%m/%d", "R6.%m.%d", "week %W day %w"])
def test_an_unknown_form_of_date_is_shown(read, form):
    written = [day.strftime(form) for day in DAYS]
    with pytest.raises(RefusalError, match=f"'{written[0]}' on line 2"):
        read(table("Date,Close", written, ONE))


def test_records_of_fixed_width_are_called_so(read):
    records = [f"01{day:%Y%m%d}02ABCD3       010MADE UP     {3280:013}{3264:013}" for day in DAYS]
    with pytest.raises(RefusalError, match="fixed width"):
        read(table("", records))
