"""Holdings against the instruments file, the stored closes and rates, and each other."""

import re
from unittest import mock

import pandas as pd
import pytest
from pytest import approx
from swapping import replace_everywhere

from tailwatch.tasks.data import tables

pytestmark = pytest.mark.slow

DAYS = pd.bdate_range("2024-03-13", periods=3)
LAST = "2024-03-15"
RATES = '[fx]\nEURUSD = "EURUSD"\nGBPUSD = "GBPUSD"\n'
LISTED = '[instruments]\npath = "instruments.csv"\n'


def closes(last):
    return pd.Series([0.98, 0.99, 1.0], DAYS) * last


@pytest.fixture
def fund(fund):
    prices = {"A": 100, "B": 50, "E": 80, "L": 450, "F": 3000, "EURUSD": 1.1, "GBPUSD": 1.3}
    return fund.load(**{name: closes(last) for name, last in prices.items()})


def held(fund):
    rows = fund.sql("SELECT symbol, value FROM exposures WHERE as_of = ?", LAST)
    return approx(dict(rows))


def said(fund):
    return " ".join(fund.column("SELECT detail FROM book_issues"))


def test_the_instruments_file_gives_aliases_currencies_multipliers_and_groups(fund):
    fund.configure(LISTED + RATES).write(
        "instruments.csv",
        'Symbol,Aliases,Currency,Multiplier,Sector,"it\'s ""odd"""\n'
        "E,E GY Equity; DE0007164600,eur,,Tech,x\nF,FZ4,,50,,\nCASH,Kassenbestand,,,,\n",
    )
    lines = ["A US Equity,,Energy,10", ",DE0007164600,Software,10", "FZ4,,,2", "Kassenbestand,,,7"]
    fund.hold(*(f"{LAST},{line}" for line in lines), columns="date,ticker,ISIN,Sector,quantity")
    assert not fund.update().failures and not fund.issues
    assert held(fund) == {"A": 1000, "E": 880, "F": 300_000, "CASH": 7}
    assert fund.sql("FROM symbol_groups ORDER BY ALL") == [
        ("A", "sector", "Energy"),
        ("E", 'it\'s "odd"', "x"),
        ("E", "sector", "Tech"),
    ]
    assert fund.value("SELECT sector FROM instruments WHERE symbol = 'E'") == "Tech"
    fund.write(
        "instruments.csv", "symbol,aliases,country\nE,DE0007164600,DE\nB,FZ4;Kassenbestand,\n"
    )
    fund.update()
    assert held(fund) == {"A": 1000, "E": 800, "B": 450}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("symbol,aliases\nA,X\nB,X\n", "line 3: X stands for both A and B"),
        ("symbol,currency\nE,GBP\n", '[symbols."E"] has EUR'),
        ("symbol,multiplier\nF,fifty\n", "line 2: multiplier 'fifty'"),
        ("name,sector\nA,X\n", "no column called symbol"),
    ],
)
def test_a_faulty_instruments_file_is_refused(fund, text, cause):
    fund.configure(LISTED + '[symbols.E]\ncurrency = "EUR"').write("instruments.csv", text)
    assert cause in fund.hold(f"{LAST},A,1").update().failures["instruments"]


def test_an_alias_reaches_the_dates_of_a_file_that_has_gone(fund):
    fund.configure(LISTED, holdings="in").write("instruments.csv", "symbol\nA\n")
    fund.hold("2024-03-13,Alpha,980", file="in/1.csv").update()
    (fund.root / "in/1.csv").unlink()
    fund.hold(f"{LAST},A,1000", file="in/2.csv").write(
        "instruments.csv", "symbol,aliases\nA,Alpha\n"
    )
    assert not fund.update().failures
    assert fund.losses == approx([-10, -10])
    assert fund.column("SELECT symbol FROM replaced_holdings") == ["Alpha"]


@pytest.mark.slow
def test_a_currency_on_a_line_need_not_be_typed_and_local_values_follow_the_rate(fund):
    columns = "date,symbol,ccy,Market Value (Local)"
    fund.hold(f"{LAST},A,usd,100", f"{LAST},E,EUR,100", columns=columns)
    assert "no rate to USD" in fund.update().failures["fund"]
    assert not fund.configure(RATES).update().failures
    assert held(fund) == {"A": 100, "E": 110}
    fund.ingest(EURUSD=closes(1.1) + pd.Series([0, 0, 0.01], DAYS))
    assert held(fund) == {"A": 100, "E": 111}


@pytest.mark.slow
def test_the_closes_show_whether_a_value_is_local_and_a_price_in_pounds(fund):
    fund.configure(RATES + '[symbols]\nE = { currency = "EUR" }\nL = { currency = "GBp" }')
    for value in (800, 880):
        fund.hold(f"{LAST},E,10,{value}", columns="date,symbol,quantity,value").update()
        assert held(fund) == {"E": 880} and not fund.issues
    for price in (4.5, 450):
        fund.hold(f"{LAST},L,1000,{price},GBP", columns="date,symbol,quantity,price,ccy").update()
        assert held(fund) == {"L": 5850} and not fund.issues


@pytest.mark.slow
def test_a_price_file_states_a_currency_or_the_unit_of_a_rate(fund):
    days = [str(day.date()) for day in DAYS]
    for name, columns, cells in (
        ("H", "Close,Currency", "9000,HUF"),
        ("FT", "Unit,Rate", "100,0.25"),
    ):
        lines = [f"Date,{columns}", *(f"{day},{cells}" for day in days)]
        fund.command("ingest", fund.write(f"{name}.csv", "\n".join(lines)))
    rate = '[fx]\nHUFUSD = "FT"\n'
    fund.configure(rate).hold(f"{LAST},H,1000", columns="date,symbol,quantity").update()
    assert held(fund) == {"H": 22_500} and not fund.issues
    failures = fund.configure(rate + '[symbols.H]\ncurrency = "USD"').update().failures
    assert "its price file has it in HUF" in failures["fund"]


@pytest.mark.slow
@pytest.mark.parametrize("symbol", ["USDJPY=X", "YEN"])
def test_an_inverted_rate_is_refused_with_the_line_that_corrects_it(fund, symbol):
    yen = '[symbols.F]\ncurrency = "JPY"\n[fx]\n'
    fund.load(**{symbol: closes(150)}).hold(f"{LAST},F,1000", columns="date,symbol,quantity")
    cause = fund.configure(f'{yen}JPYUSD = "{symbol}"').update().failures["fund"]
    assert not fund.configure(yen + re.search('USDJPY = "[^"]*"', cause)[0]).update().failures
    assert held(fund) == {"F": 20_000}


@pytest.mark.parametrize(
    ("settings", "columns", "cells", "cause"),
    [
        ('L = { currency = "GBP" }', "currency", "L,1000,GBX", 'set `currency = "GBX"`'),
        ("F = { multiplier = 20 }", "multiplier", "F,2,50", "a multiplier of 50"),
        ("", "name", "NOK,100,Nordic Phones ADR", "NOK is an unknown symbol"),
        ("", "Asset Class", "F,2,Futures", "a future of unknown size"),
    ],
)
def test_a_contradiction_is_refused(fund, settings, columns, cells, cause):
    fund.configure(f"{RATES}[symbols]\n{settings}")
    fund.hold(f"{LAST},{cells}", columns=f"date,symbol,quantity,{columns}")
    assert cause in fund.update().failures["fund"]


def test_a_small_share_may_go_unpriced_and_is_listed(fund):
    fund.hold(f"{LAST},A,9900", f"{LAST},XYZ,100")
    assert "unpriced_share" in fund.update().failures["fund"]
    assert (
        "unknown symbol" in fund.configure(book="unpriced_share = 0.005").update().failures["fund"]
    )
    assert not fund.configure(book="unpriced_share = 0.02").update().failures
    assert "XYZ (1.0% of the book)" in said(fund)
    assert fund.value("SELECT net_value FROM book_days") == 10_000


def test_quantities_are_reconciled_with_net_assets_at_the_closes_and_can_be_confirmed(fund):
    lines = [f"{LAST},A,10000,400000", f"{LAST},B,6000,400000"]
    fund.hold(*lines, columns="date,symbol,shares,Fondsvermoegen")
    fund.configure(book='nav_column = "Fondsvermoegen"')
    cause = fund.update().failures["fund"]
    assert "A would explain the gap if it is 10 times too large" in cause
    confirmed = re.search("`(confirmed.*?)`", cause)[1]
    assert not fund.configure(book=f'nav_column = "Fondsvermoegen"\n{confirmed}').update().failures


def test_a_value_a_hundred_times_too_low_needs_action(fund):
    fund.hold(f"{LAST},A,1000,1000", f"{LAST},B,100,5000", columns="date,symbol,quantity,value")
    assert "its quantity at that day's close is 100,000" in fund.update().failures["fund"]


def test_accounts_in_files_of_their_own_are_one_book_and_each_is_needed(fund):
    fund.configure(holdings="in")
    columns = "date,symbol,value,account"
    fund.hold("2024-03-14,A,600,X", columns=columns, file="in/x.csv")
    fund.hold("2024-03-14,B,400,Y", f"{LAST},B,410,Y", columns=columns, file="in/y.csv")
    assert "no holdings of the account X" in fund.update().failures["fund"]
    assert not fund.hold(f"{LAST},A,610,X", columns=columns, file="in/x.csv").update().failures
    assert held(fund) == {"A": 610, "B": 410}
    assert fund.value("SELECT net_value FROM book_days WHERE as_of = '2024-03-14'") == 1000


def test_files_with_no_account_are_joined_by_the_setting_that_the_refusal_gives(fund):
    fund.configure(holdings="in").hold(f"{LAST},A,6", file="in/shares_20240315.csv")
    cause = fund.hold(f"{LAST},B,4", file="in/bonds_20240315.csv").update().failures["fund"]
    assert not fund.configure(holdings="in", book=re.search("`(.*?)`", cause)[1]).update().failures
    assert held(fund) == {"A": 6, "B": 4}


def test_a_date_goes_when_the_file_is_saved_without_it_under_a_new_name(fund):
    rows = ["2024-03-13,A,1", "2024-03-14,A,2", f"{LAST},A,3"]
    fund.hold(*rows).update()
    fund.configure(holdings="new.csv").hold(rows[0], rows[2], file="new.csv").update()
    assert fund.column("SELECT value FROM holdings ORDER BY date") == [1, 3]


@pytest.mark.slow
def test_a_question_stays_without_reading_again_and_its_answer_holds_for_the_layout(fund):
    fund.hold(f"{LAST},A,5,7", f"{LAST},B,6,3", columns="date,symbol,value,Foo")
    assert "has a layout that is new to fund" in fund.update().notes[0]
    with mock.patch("pathlib.Path.open", autospec=True, side_effect=type(fund.root).open) as opened:
        assert not fund.update().notes
    assert "holdings.csv" not in [call.args[0].name for call in opened.call_args_list]
    fund.configure(book=re.search("`(.*?)`", said(fund))[1]).update()
    assert not fund.issues
    fund.hold(f"{LAST},A,5,7,2", f"{LAST},B,6,3,9", columns="date,symbol,value,Foo,Bar").update()
    assert "Bar holds numbers" in said(fund) and "Foo" not in said(fund)


def test_a_file_that_came_before_its_prices_is_read_again_with_them(fund):
    lines = [
        f"{LAST},Nu Inc,N,40,12.5,500",
        f"{LAST},Mu Inc,M,8,112.5,900",
        f"{LAST},A Inc,A,3,100,300",
    ]
    fund.hold(*lines, columns="Dag,Naam,Teken,Aa,Bb,Cc").update()
    fund.load(N=closes(12.5), M=closes(112.5))
    assert not fund.update().failures and not fund.issues
    assert fund.sql("SELECT symbol, quantity, price FROM holdings ORDER BY 1") == [
        ("A", 3, 100),
        ("M", 8, 112.5),
        ("N", 40, 12.5),
    ]


def test_a_long_file_that_grows_gives_what_a_reading_of_all_of_it_gives(fund, monkeypatch):
    days = pd.bdate_range(end=LAST, periods=1100).strftime("%d/%m/%Y")
    lines = [
        f"{day},{name},10,{price},{10 * price}"
        for day in days
        for name, price in (("A", 100), ("B", 50))
    ]
    columns, stored = (
        "date,symbol,qty,price,value",
        "SELECT date, symbol, value FROM holdings ORDER BY ALL",
    )
    fund.hold(*lines[:-3], columns=columns).update()
    lines[-1] = lines[-1].replace(",500", ",5000")
    sizes = []

    def measured(path, *arguments):
        sizes.append(path.stat().st_size)
        return original(path, *arguments)

    replace_everywhere(monkeypatch, original := tables.read_sheets, measured)
    outcome = fund.hold(*lines, columns=columns).update()
    assert len(sizes) == 1 and sizes[0] < 2000  # only the end is split into cells
    assert "line 2201 values B at 5,000" in outcome.failures["fund"]
    assert (outcome.counts["holdings_dates_added"], outcome.counts["holdings_dates_restated"]) == (
        1,
        1,
    )
    assert [row[2] for row in fund.sql(stored)] == [1000, 500] * 1099 + [1000, 5000]
    fund.hold(*lines[:2], *lines[4:], columns=columns).update()
    assert len(fund.sql(stored)) == 2198
