import os

import pandas as pd
import pytest

DAYS = pd.bdate_range("2024-03-13", periods=4)


@pytest.fixture
def fund(fund):
    closes = pd.Series([100.0, 101, 102, 103], DAYS)
    return fund.load(A=closes, B=closes, EURUSD=closes / 100)


def stated(fund):
    rows = fund.sql(
        "SELECT day(date), symbol, coalesce(value, quantity) FROM holdings ORDER BY ALL"
    )
    return [
        " ".join(f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in row)
        for row in rows
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "Datum;WKN;Marktwert\n13.03.2024;A;1.500,50\n13.03.2024;B;-200,00\n",
        'Fund X\n\nTicker,As of,Market Value (USD)\nA,03/13/2024,"$1,500.50"\nB,03/13/2024,(200)\n'
        'Total,,"1,300.50"\n',
        "date\tsymbol\tside\tvalue\n2024-03-13\t A \tLong\t1500.5\n2024-03-13\tB\tSHORT\t200\n",
        "book,date,symbol,value\nFund,2024-03-13,A,1500.5\nother,2024-03-13,A,7\n"
        "Fund,2024-03-13,B,-200\n",
        "date,symbol,quantity,value\n2024-03-13,A,15,1500.5\n2024-03-13,B,-2,200\n",
    ],
)
def test_dialects(fund, text):
    (fund.root / "holdings.csv").write_text(text, encoding="utf-8-sig")
    assert not fund.update().failures
    assert stated(fund) == ["13 A 1500.5", "13 B -200"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "line", "cause"),
    [
        ("date,symbol,value", "2024-03-14,B,", "line 3 has neither a value nor a quantity"),
        ("date,symbol,value", "2024-03-14,,5", "line 3 has an amount and no symbol"),
        ("date,symbol,value", "2024-03-14,C,1\n,B,5", "line 4: '' is not a date"),
        ("date,symbol,value", "2024-03-14,B,40%", "'40%' under value is no amount"),
        ("date,symbol,value", "2024-03-14,B,#REF", "line 3"),
        ("date,symbol,value", "2204-03-14,B,5", "line 3"),
        ("date,symbol,weight", "2024-03-14,B,5", "weight holds shares of the book"),
        ("date,sector,value", "2024-03-14,B,5", "no column called symbol"),
        ("date,symbol,value,side", "2024-03-14,B,5,sell", "line 3: the side 'sell'"),
        ("date,symbol,sum", "2024-03-14,B,5", "no column called value or quantity"),
    ],
)
def test_a_file_that_would_lose_a_holding_is_refused_and_the_stored_ones_stay(
    fund, columns, line, cause
):
    fund.hold("2024-03-13,A,1").update()
    fund.hold("2024-03-14,A,2" + "," * (columns.count(",") - 2), line, columns=columns)
    assert cause in fund.update().failures["fund"]
    assert stated(fund) == ["13 A 1"]
    assert fund.issues["unread holdings", None][1]


def test_cash_takes_its_currency_from_its_line(fund):
    fund.configure('[fx]\nEURUSD = "EURUSD"')
    fund.hold("2024-03-13,Cash,100,EUR", "2024-03-13,Cash,7,USD", columns="date,symbol,qty,ccy")
    assert not fund.update().failures
    assert fund.losses == pytest.approx([-1, -1, -1])


def test_lots_add_up_and_the_run_says_so(fund):
    outcome = fund.hold("2024-03-13,A,100", "2024-03-13,A,200").update()
    assert "lines 2 and 3 both hold A" in outcome.notes[0]
    assert fund.losses == pytest.approx([-3, -3, -3])


def test_a_file_written_over_each_day_builds_a_history_and_a_date_taken_out_goes(fund):
    fund.hold("2024-03-13,A,1").update()
    fund.hold("2024-03-14,A,2").update()
    assert stated(fund) == ["13 A 1", "14 A 2"]
    fund.hold("2024-03-13,A,1", "2024-03-15,A,3").update()
    assert stated(fund) == ["13 A 1", "15 A 3"]
    assert fund.column("SELECT value FROM replaced_holdings") == [2]


def test_a_file_changed_under_its_old_size_and_time_is_read_again(fund):
    fund.hold("2024-03-13,A,1").update()
    before = (fund.root / "holdings.csv").stat()
    fund.hold("2024-03-13,A,2")
    os.utime(fund.root / "holdings.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    fund.update()
    assert stated(fund) == ["13 A 2"]


@pytest.mark.slow
@pytest.mark.parametrize("together", [True, False])
def test_two_files_that_differ_on_a_date_are_refused(fund, together):
    fund.configure(holdings="held").hold("2024-03-13,A,1", file="held/shares.csv")
    if not together:
        fund.update()
    fund.hold("2024-03-13,B,2", file="held/bonds.csv")
    assert "give different holdings for 2024-03-13" in fund.update().failures["fund"]
    (fund.root / "held/shares.csv").unlink()
    assert not fund.update().failures
    assert stated(fund) == ["13 B 2"]


def test_a_missing_file_fails_the_night(fund):
    assert "holdings.csv: there is no such file" in fund.update().failures["fund"]


def test_a_renamed_file_still_decides_its_dates_and_its_last_can_be_taken_out(fund):
    rows = ["2024-03-12,A,1", "2024-03-13,A,2", "2024-03-14,A,3", "2024-03-15,A,4"]
    fund.hold(*rows).update()
    fund.configure(holdings="new.csv").hold(*rows, file="new.csv").update()
    fund.hold(rows[0], rows[2], file="new.csv").update()
    assert stated(fund) == ["12 A 1", "14 A 3"]


def test_newest_holdings_that_no_file_has_are_pointed_out(fund):
    fund.hold("2024-03-14,A,1").update()
    assert "still those of 2024-03-14" in fund.hold("2024-03-13,A,1").update().notes[0]


def test_a_file_written_over_with_earlier_dates_leaves_the_later_ones(fund):
    for day in (12, 13, 14):
        fund.hold(f"2024-03-{day},A,1").update()
    fund.hold("2024-03-12,A,2", "2024-03-13,A,2").update()
    assert stated(fund) == ["12 A 2", "13 A 2", "14 A 1"]


@pytest.mark.slow
def test_a_file_that_the_settings_return_to_is_read_again(fund):
    fund.hold("2024-03-13,A,1").update()
    fund.configure(holdings="trial.csv").hold("2024-03-13,A,2", file="trial.csv").update()
    fund.configure().update()
    assert stated(fund) == ["13 A 1"]


@pytest.mark.parametrize(
    ("settings", "column", "cell", "cause"),
    [
        ('[books.other]\nholdings = "holdings.csv"', "book", "Other", "all of the book Other"),
        ('[symbols.A]\ncurrency = "GBp"', "currency", "EUR", "has it in GBp"),
    ],
)
def test_a_file_that_contradicts_the_settings_is_refused(fund, settings, column, cell, cause):
    fund.configure(settings).hold(f"2024-03-13,A,1,{cell}", columns=f"date,symbol,value,{column}")
    assert cause in fund.update().failures["fund"]
