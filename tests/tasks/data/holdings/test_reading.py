"""How single files are read, by `tailwatch holdings` in a folder with no workspace."""

# ruff: noqa: E501 (a file is easiest to read on one line)
import json
import re

import pandas as pd
import pytest

BOOK = {"AAA": 500_000, "BBB": -200_000}


def shown(workspace, text, *options, file="held.csv", status=0):
    """Return the value of each symbol, the dates, and what was said on stderr."""
    path = workspace.write(file, text) if isinstance(text, str) else text
    result = workspace.command("holdings", path, *options, "--format", "json", status=status)
    values, rows = {}, json.loads(result.stdout or "[]")
    for row in rows:
        values[row["symbol"]] = round(values.get(row["symbol"], 0) + (row["value"] or 0), 2)
    return values, sorted({row["date"] for row in rows}), result.stderr


SOUND = {
    "title and footnote": 'My Fund\nInception Date,"May 15, 2000"\nHoldings as of,"Mar 15, 2024"\n\n'
    "Ticker,Name,Market Value,Accrual Date\nAAA,Alpha,500000,-\nBBB,Beta,-200000,2015-10-01\n\n"
    "Subject to change, and no advice, as of 2023-01-31\n",
    "another date first": "Expiry,Symbol,ReportDate,Value\n,AAA,20240315,500000\n"
    "20270319,BBB,20240315,-200000\n",
    "side under any heading": "date,symbol,Richtung,Value\n2024-03-15,AAA,Long,500000\n"
    "2024-03-15,BBB,Short,200000\n",
    "a flag for short": "date,symbol,IsShort,Value\n2024-03-15,AAA,N,500000\n"
    "2024-03-15,BBB,Y,200000\n",
    "captions and subtotals": "As of 2024-03-15\nLong positions\nSymbol,Shares,Value\n"
    "AAA,5000,500000\nTotal long,,500000\n\nShort positions\nSymbol,Shares,Value\n"
    "BBB,4000,200000\nTotal short,,200000\nNet assets,,300000\n",
    "thousands in the heading": "date,symbol,Value (x$1000)\n2024-03-15,AAA,500\n"
    "2024-03-15,BBB,-200\n",
    "thousands under the heading": "date,symbol,Value\n,,USD '000\n2024-03-15,AAA,500\n"
    "2024-03-15,BBB,-200\n",
    "thousands by arithmetic": "date,symbol,qty,price,value\n2024-03-15,AAA,5000,100,500\n"
    "2024-03-15,BBB,-4000,50,-200\n",
    "summary and lots": "date,symbol,value,Ebene\n2024-03-15,AAA,500000,P\n2024-03-15,AAA,300000,Z\n"
    "2024-03-15,AAA,200000,Z\n2024-03-15,BBB,-200000,P\n",
    "local and base": "date,symbol,ccy,Market Value,Base Market Value\n"
    "2024-03-15,AAA,USD,500000,500000\n2024-03-15,BBB,JPY,-22000000,-200000\n",
    "local and a rate": "date,symbol,ccy,FXRateToBase,qty,MarkPrice,PositionValue\n"
    "2024-03-15,AAA,USD,1,5000,100,500000\n2024-03-15,BBB,EUR,1.25,-4000,40,-160000\n",
    "another amount in dollars": "date,symbol,qty,price,value,Margin (USD)\n"
    "2024-03-15,AAA,5000,100,500000,7\n2024-03-15,BBB,-4000,50,-200000,9\n",
    "a total in other words": "date;symbol;qty;value\n15.03.2024;AAA;5000;500.000,00\n"
    "15.03.2024;BBB;-4000;-200.000,00\n;Razem netto;;300.000,00\n",
    "weights and net assets": "Net assets,1000000\nAs of,2024-03-15\n\nTicker,Weight\nAAA,50%\n"
    "BBB,-20%\nCCC,70%\n",
    "tables of other things": "Symbol,Date,Realised\nAAA,2024-03-15,12\nBBB,2024-03-15,3\n\n"
    "Symbol,Date,Quantity,Price\nAAA,2024-03-15,5000,100\nBBB,2024-03-15,-4000,50\n",
    "tables that add up": "As of 2024-03-15\nStock,Shares,Value\nAAA,5000,500000\n\n"
    "Symbol,Borrowed,Qty,Price,Value\nBBB,Y,-4000,50,-200000\nTotal,,,,300000\n",
    "no headings for the index": "symbol,value\n2024-03-15,AAA,500000\n2024-03-15,BBB,-200000\n",
    "subtotals above their lines": "As of 2024-03-15\nHolding,Shares,Value\nEquities,,300000\n"
    "Energy,,500000\nAAA,5000,500000\nBanks,,-200000\nBBB,-4000,-200000\n",
    "pages": "As of 2024-03-15\nSymbol,Shares,Value\nAAA,5000,500000\nCarried forward,,500000\n"
    "Page 1 of 2\nSymbol,Shares,Value\nBrought forward,,500000\nBBB,-4000,-200000\n",
    "tax terms": "date,symbol,Term,value\n2024-03-15,AAA,Short,500000\n2024-03-15,BBB,Long,-200000\n",
    "SH for shares": "date,symbol,SH/PRN,value\n2024-03-15,AAA,SH,500000\n2024-03-15,BBB,SH,-200000\n",
    "a side of 1 or -1": "date,symbol,Side,value\n2024-03-15,AAA,1,500000\n2024-03-15,BBB,-1,200000\n",
    "a side of + or -": "date,symbol,Sign,value\n2024-03-15,AAA,+,500000\n2024-03-15,BBB,-,200000\n",
    "a column for each side": "date,symbol,Long Qty,Short Qty,Price\n2024-03-15,AAA,5000,0,100\n"
    "2024-03-15,BBB,0,4000,50\n",
    "options in an exchange's name": "date,symbol,Exchange,value\n2024-03-15,AAA,Options Market,500000\n"
    "2024-03-15,BBB,NYSE,-200000\n",
    "gross and net": "date,symbol,Gross Exposure,Net Exposure\n2024-03-15,AAA,500000,500000\n"
    "2024-03-15,BBB,200000,-200000\n",
    "a unit alone in the title": "As of 2024-03-15\n$000s\nSymbol,Value\nAAA,500\nBBB,-200\n",
    "an index in the title": "As of 2024-03-15\nRussell 1000\nSymbol,Value\nAAA,500000\nBBB,-200000\n",
    "a value for each unit": "date,symbol,Units,Unit Value\n2024-03-15,AAA,5000,100\n"
    "2024-03-15,BBB,-4000,50\n",
    "a period, and trades": "Period: 2024-03-01 - 2024-03-15\nSymbol,Quantity,Price,Value\n"
    "AAA,5000,100,500000\nBBB,-4000,50,-200000\n\nSymbol,Date,Quantity,Price,Proceeds\n"
    "ZZZ,2024-03-15,-7,10,70\n",
    "a holding that is a quantity": "date,Ticker,Holding,Price\n2024-03-15,AAA,5000,100\n"
    "2024-03-15,BBB,-4000,50\n",
    "merged headings": "As of 2024-03-15\n,,Cost,,Market,\nTicker,Qty,Price,Value,Price,Value\n"
    "AAA,5000,80,400000,100,500000\nBBB,-4000,60,-240000,50,-200000\n",
    "long and short market values": "date,symbol,qty,price,LMV,SMV\n2024-03-15,AAA,5000,100,500000,0\n"
    "2024-03-15,BBB,-4000,50,0,-200000\n",
    "sold short": "As of 2024-03-15\nSymbol,Shares,Value\nInvestments\nAAA,5000,500000\n"
    "Securities sold short\nBBB,4000,200000\n",
    "the fund's own shares": "As of 2024-03-15\nSymbol,Shares,Value\nAAA,5000,500000\n"
    "BBB,-4000,-200000\nNet assets,,300000\nUnits in issue,,20000\nNAV per unit,,15\n",
    "a value with accruals": "date,symbol,qty,price,Base Market Value,Accrued,Dirty Value\n"
    "2024-03-15,AAA,5000,100,500000,70,500070\n2024-03-15,BBB,-4000,50,-200000,0,-200000\n",
    "captions within captions": "As of 2024-03-15\nSymbol,Shares,Value\nLong positions\nEquities\n"
    "AAA,5000,500000\nShort positions\nEquities\nBBB,4000,200000\n",
    "records": '[{"date": "2024-03-15", "symbol": "AAA", "value": 500000.0},'
    '{"date": "2024-03-15", "symbol": "BBB", "value": -200000}]',
}


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_file_is_read_with_no_question(workspace, case):
    values, dates, said = shown(workspace, SOUND[case])
    assert ({name: values[name] for name in BOOK}, dates) == (BOOK, ["2024-03-15"])
    assert "question" not in said and values.keys() - BOOK.keys() <= {"CCC"}
    assert {path.name for path in workspace.root.iterdir()} == {"held.csv", "tailwatch.toml"}


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "csv.gz"])
def test_other_formats(workspace, suffix):
    frame = pd.DataFrame({"date": pd.Timestamp("2024-03-15"), "symbol": list(BOOK)})
    frame["value"], path = [500000.125, -200000], workspace.root / f"held.{suffix}"
    if suffix == "parquet":
        import duckdb

        duckdb.from_df(frame).write_parquet(str(path))
    elif suffix == "xlsx":
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"symbol": ["AAA"], "value": [1]}).to_excel(book, sheet_name="Notes")
            frame.to_excel(book, sheet_name="Held", index=False)
    else:
        frame.to_csv(path, index=False)
    assert shown(workspace, path)[:2] == (BOOK | {"AAA": 500000.12}, ["2024-03-15"])


def test_blocks_under_dates_of_their_own_are_separate_books(workspace):
    block = "As of,2024-03-{}\nSymbol,Name,Value\nAAA,Alpha,{}\nBBB,Beta,5\n\n"
    text = block.format(14, 100) + block.format(15, 101)
    assert shown(workspace, text)[1] == ["2024-03-14", "2024-03-15"]
    assert shown(workspace, text, "--date", "2024-03-15")[0] == {"AAA": 101, "BBB": 5}


@pytest.mark.parametrize(
    "text",
    [
        "Trade Date,Ticker,Value\n2024-03-14,A,1\n2024-03-15,A,2\n",
        "Rebalanced,Ticker,Value\n2024-03-14,A,1\n2024-03-14,B,1\n2024-03-15,A,2\n2024-03-15,C,2\n",
        "Date,Ticker,Value,Book "
        "Cost,Rating\n2024-03-14,A,1,5,Buy\n2024-03-15,A,2,7,Sell\nTotal,,3,,\n",
        "Date,Code,Value\n45365,7203,1\n45366,7203,2\n",
        "date symbol value\n2024-03-14 A 1\n2024-03-15 A 2\n",
        "timestamp,name,exposure\n2024-03-14 16:00,NA,1\n2024-03-15 16:00,NA,2\n",
    ],
)
def test_a_history_keeps_its_own_dates_in_a_file_named_after_another(workspace, text):
    assert shown(workspace, text, file="export_20240318.csv")[1] == ["2024-03-14", "2024-03-15"]


def test_the_date_may_come_from_the_name_or_the_user_and_settle_the_order(workspace):
    undated, ambiguous = "symbol,value\nAAA,5\n", "date,symbol,value\n12/03/2021,AAA,5\n"
    assert shown(workspace, undated, file="fund_2024-03-15.csv")[1] == ["2024-03-15"]
    assert shown(workspace, undated, "--date", "2024-03-14")[1] == ["2024-03-14"]
    assert "--date-order" in shown(workspace, ambiguous, status=2)[2]
    assert shown(workspace, ambiguous, "--date", "2021-12-03")[1] == ["2021-12-03"]
    assert (
        "no holdings of 2020-01-02"
        in shown(workspace, SOUND["records"], "--date", "2020-01-02", status=2)[2]
    )


def test_cash_and_accruals_are_told_by_their_words_or_by_a_price_of_one(workspace):
    lines = [
        "Cash&Other,,,,50",
        "Accrued fees,,,,-3",
        "VMFXX,Federal,20,1,20",
        "BANK,Bank Inc,2,40,80",
    ]
    lines += [",Govt Cash Man Ins,7,,7", ",Some Bond,10,99,990"]
    text = "ccy,symbol,name,qty,price,value\n" + "\n".join(f"USD,{line}" for line in lines)
    assert shown(workspace, text, "--date", "2024-03-15")[0] == {
        "CASH": 74,
        "BANK": 80,
        "Some Bond": 990,
    }


def test_cash_after_the_total_of_the_shorts_is_not_short(workspace):
    text = SOUND["captions and subtotals"].replace("Net assets,,300000", "Cash,,70")
    assert shown(workspace, text)[0] == BOOK | {"Cash": 70}


def test_cash_right_below_the_shorts_keeps_its_sign_and_is_questioned(workspace):
    text = SOUND["sold short"] + "Cash,,70\n"
    assert "cash among the shorts" in shown(workspace, text)[2]
    values, _, said = shown(
        workspace,
        SOUND["captions and subtotals"].partition("Total short")[0] + "Cash,,70\n",
        "--setting",
        'columns."captions" = "side"',
    )
    assert values == BOOK | {"Cash": 70} and "question" not in said


def test_a_year_of_two_digits_is_neither_far_past_nor_to_come(workspace):
    assert shown(workspace, f"{HEAD}\n31-Mar-25,A,5\n")[1] == ["2025-03-31"]


def test_codes_of_futures_are_no_amounts(workspace):
    text = "date,Contract,Lots,Price,Multiplier\n2024-03-15,ESM4,2,5000,50\n2024-03-15,CLK4,-1,80,1000\n"
    assert shown(workspace, text)[0] == {"ESM4": 500_000, "CLK4": -80_000}


def test_a_table_of_cash_beside_the_holdings_is_held_too(workspace):
    text = (
        "As of "
        "2024-03-15\nSymbol,Shares,Value\nAAA,5000,500000\n\nCurrency,Balance\nUSD,70\nEUR,9\n"
    )
    assert shown(workspace, text)[0] == {"AAA": 500_000, "USD": 70, "EUR": 9}


HEAD = "date,symbol,value"
ASKED = [
    (f"{HEAD},Typ\n2024-03-15,AAA,500000,K\n2024-03-15,BBB,200000,V\n", 'short = ["V"]', 0),
    (f"{HEAD},Side\n2024-03-15,BBB,200000,Leer\n2024-03-15,AAA,500000,Long\n", 'short = ["Leer"]', 2),
    (f"{HEAD},Account\n2024-03-15,AAA,500000,F1\n2024-03-15,BBB,-200000,F1\n2024-03-15,C,1,F2\n", 'accounts = ["F1"]', 0),
    (f"{HEAD}\n2024-03-15,AAA,500000\n2024-03-15,AAA,500000\n2024-03-15,BBB,-200000\n", 'repeats = "largest"', 0),
    (f"{HEAD},Gewinn\n2024-03-15,AAA,500000,7\n2024-03-15,BBB,-200000,5\n", 'columns."Gewinn" = "ignore"', 0),
    ("date,symbol,Betrag\n2024-03-15,AAA,500000\n2024-03-15,BBB,-200000\n", 'columns."Betrag" = "value"', 2),
    ("date,symbol,Exposure %\n2024-03-15,AAA,50\n2024-03-15,BBB,-20\n2024-03-15,CCC,70\n", "nav = 1_000_000", 2),
    (f"{HEAD},Meinung\n2024-03-15,AAA,500000,Sell\n2024-03-15,BBB,-200000,Buy\n", 'columns."Meinung" = "ignore"', 0),
    (f"{HEAD},Strategy\n2024-03-15,AAA,500000,Core\n2024-03-15,BBB,200000,Short Book\n", 'short = ["Short Book"]', 0),
    (f"{HEAD},Category\n2024-03-15,AAA,500000,Short Government\n2024-03-15,BBB,-200000,Long Government\n", 'columns."Category" = "ignore"', 0),
    ("date,symbol,Settled Qty,Traded Qty,Price\n2024-03-15,AAA,10,5000,100\n2024-03-15,BBB,-4000,-4000,50\n", 'columns."Traded Qty" = "quantity"', 0),
    ("Net assets,1000000\ndate,symbol,Index Weight,Fund Weight\n2024-03-15,AAA,30,50\n2024-03-15,BBB,30,-20\n2024-03-15,C,40,70\n", 'columns."Fund Weight" = "weight"', 0),
    ("As of 2024-03-15\nSymbol,Value\nLong\nAAA,500000\nShort\nEnergy\nBBB,200000\nHealth Care and Drugs\nC,5\n", 'short = ["Short: Energy", "Short: Health Care and Drugs"]', 0),
    ("date,AAA,BBB\n2024-03-15,500000,-200000\n", 'columns."*" = "value"', 0),
    (f"{HEAD},Action\n2024-03-15,AAA,500000,Buy\n2024-03-15,BBB,200000,Sell\n", 'columns."Action" = "side"', 2),
    (f"{HEAD}\n2024-03-15,AAA,500000\n2024-03-15,BBB,-200000\n\nCode,Foo,Bar\nX,1,2\nY,3,4\n", "tables = [1]", 0),
    (f"{HEAD}\n2024-03-15,AAA,500000\n2024-03-15,BBB,-200000\n,Total,900000\n", "confirmed = [2024-03-15]", 1),
    ("date,symbol,Aa,Bb,Cc\n2024-03-15,AAA,4000,125.0,500000\n2024-03-15,BBB,-3200,62.5,-200000\n", 'columns."Cc" = "value"', 0),
]  # fmt: skip


@pytest.mark.parametrize(("text", "setting", "status"), ASKED, ids=[each[1] for each in ASKED])
def test_what_cannot_be_settled_is_asked_and_the_offered_setting_settles_it(
    workspace, text, setting, status
):
    assert setting in re.findall("`([^`]*)`", shown(workspace, text, status=status)[2])
    values, _, said = shown(workspace, text, "--setting", setting)
    assert {name: values[name] for name in BOOK} == BOOK and "question" not in said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("symbol,shares,purchase_date\nA,5,2023-10-05\nB,6,2023-11-10\n", "gives the date"),
        (f"{HEAD},Put/Call\n2024-03-15,A,6,\n2024-03-15,B,4,Put\n", "line 3: B is an option"),
        (f"{HEAD}\n2024-03-15,AAPL  240621C00190000,6\n", "is an option"),
        (f"{HEAD},Strike\n2024-03-15,A,6,190\n", "A is an option"),
        (f"{HEAD},Aktion\n2024-03-14,A,6,Buy\n2024-03-15,A,4,Sell\n", "a list of trades"),
        (f"{HEAD}\n2024-03-15,A,6\n2024-03-15,B,1,000\n", "line 3 has 4 cells"),
        (f"{HEAD},name\n2024-03-15,A,6,x\n2024-03-15,B,6,y\n2024-03-15,C,1", "cut short"),
        (f"{HEAD},ccy\n2024-03-15,A,6,GBP\n2024-03-15,A,7,AUD\n", "a symbol of its own"),
        (f"{HEAD},qty\n2024-03-15,A,-600,6\n2024-03-15,B,400,-4\n", "a list of trades"),
        (f"{HEAD}\n2024-03-15,A,1.2M\n", "'1.2M' under value is no amount"),
        ("Ticker,2024-03-14,2024-03-15\nA,5,6\nB,7,8\n", "dates across the columns"),
        (f"{HEAD}\n", "no holdings"),
        ("", "empty"),
    ],
)
def test_refusals_name_the_cause(workspace, text, cause):
    assert cause in shown(workspace, text, status=2)[2]


@pytest.mark.parametrize(
    ("columns", "first", "cause"),
    [
        ("qty,price,value", "50000,100,500000", "line 2 values AAA at 500,000"),
        (
            "qty,price,NetAssets",
            "50000,100,1000000",
            "Line 2 (AAA) would explain the gap if it is 10 times",
        ),
        ("weight,value", "50,5000000", "line 2 values AAA at 5,000,000"),
    ],
)
def test_a_line_that_does_not_reconcile_is_named(workspace, columns, first, cause):
    others = {"qty,price,value": "5000,50,250000", "qty,price,NetAssets": "5000,50,1000000"}
    rest = others.get(columns, "25,250000")
    text = (
        f"date,symbol,{columns}\n2024-03-15,AAA,{first}\n2024-03-15,B,{rest}\n2024-03-15,C,{rest}\n"
    )
    assert cause in shown(workspace, text, status=1)[2]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (f"{HEAD},Type\n2024-03-15,A,9,Equity\n2024-03-15,ESH4,-4,Future\n", "margin or profit"),
        ("As of 2024-03-15\nBeträge in Tausend Euro\nSymbol,Value\nA,5\n", "'Tausend Euro' is not"),
        ("date,symbol,Value (C$)\n2024-03-15,A,5\n", "'C$' is not understood"),
        (f"{HEAD},Exit\n2024-03-15,A,5,\n2024-03-15,B,6,2024-01-31\n", "it was closed"),
        ("date,symbol,SD Value,TD Value\n2024-03-15,A,5,5\n2024-03-15,B,0,6\n", "TD Value differs"),
        ("date,symbol,Face Value,Price\n2024-03-15,T34,200000,95.5\n", "percent of par"),
        (f"{HEAD},qty,price,Delta\n2024-03-15,A,60,6,10,1\n2024-03-15,B,8,4,2,0.4\n", "an option"),
    ],
)
def test_a_value_that_may_not_be_the_exposure_is_questioned(workspace, text, doubt):
    assert doubt in shown(workspace, text)[2]


@pytest.mark.parametrize("title", ["All amounts in EUR", "Referenzwährung,EUR"])
def test_the_title_may_give_the_currency(workspace, title):
    path = workspace.write("held.csv", f"As of 2024-03-15\n{title}\n\nSymbol,Value\nAAA,5\n")
    (row,) = json.loads(workspace.command("holdings", path, "--format", "json").stdout)
    assert (row["value"], row["currency"]) == (5, "EUR")


def test_each_value_is_in_the_currency_of_its_sign(workspace):
    path = workspace.write("held.csv", f"{HEAD}\n2024-03-15,A,$5\n2024-03-15,B,€7\n")
    rows = json.loads(workspace.command("holdings", path, "--format", "json").stdout)
    assert [(row["value"], row["currency"]) for row in rows] == [(5, "USD"), (7, "EUR")]


def test_a_date_that_was_set_for_an_earlier_file_is_questioned(workspace):
    workspace.configure('[books.fund]\nholdings = "held.csv"\ndate = 2024-03-14')
    assert "question" not in shown(workspace, "As of 2024-03-14\nSymbol,Value\nAAA,5\n")[2]
    assert "Remove `date`" in shown(workspace, "As of 2024-03-15\nSymbol,Value\nAAA,5\n")[2]


def test_real_files(workspace, shared):
    folder = shared / "holdings-files"
    expected = json.loads((folder / "expected.json").read_text())
    for name, (last, total) in {
        "ishares_ivv.csv": ("2023-04-06", 911_312_600),  # the exposure of its future
        "invesco_qqq.csv": ("2025-04-28", 0),
        "ark_arkk.csv": ("2021-12-03", 0),
    }.items():
        values, dates, said = shown(workspace, folder / name, *["--date", last] * ("ark" in name))
        total += expected[name]["right_reading"]["total_value"]
        assert (dates, sum(values.values())) == ([last], pytest.approx(total, abs=1))
        assert "question" not in said
    values, dates, said = shown(workspace, folder / "schwab.csv")
    assert (dates, len(values), values["CASH"]) == (["2019-01-01"], 5, 500.21)
    assert "Quantity × Price is not Market Value" in said  # its figures were anonymised
    wide = folder / "pyfolio_positions.csv.gz"
    assert len(shown(workspace, wide)[1]) == 1506
    assert shown(workspace, wide, "--date", "2009-12-31")[0]["AMD"] == 22254.32
