"""A book is valued only from its first change on, and must still equal one that is valued whole."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

VALUED = (
    "SELECT date, previous_date, loss FROM losses WHERE symbol = 'fund'",
    "SELECT date, symbol, close FROM holdings",
    *(f"FROM {name}" for name in ("exposures", "book_days", "book_issues")),
)
QUANTITIES = "date,symbol,quantity"


def valued(fund):
    return [fund.sql(f"{query} ORDER BY ALL") for query in VALUED]


@pytest.mark.slow
def test_changes_that_reach_back_before_their_date(new_fund, real):
    days = real.index
    saturday = days[days.day_of_week == 4][-3] + pd.Timedelta(days=1)
    holiday = days[-3]
    rate = (real.NASDAQ / 2000) ** 0.2
    prices = {"A": real.SP500, "B": real.WTI, "NEW": real.NASDAQ[-6:], "RATE": rate}
    prices = {name: each.drop(holiday) for name, each in prices.items()}
    held = {day: [(day, "A", 100 + at), (day, "B", 900 - at)] for at, day in enumerate(days[-40:])}
    config = '[symbols.B]\ncurrency = "EUR"\n[symbols.NEW]\nproxy = "A"\n[fx]\nEURUSD = "RATE"\n'

    def update(fund, last, more=""):
        rows = [row for day in sorted(held) if day <= last for row in held[day]]
        fund.configure(config + more).load(**{name: each[:last] for name, each in prices.items()})
        fund.hold(*rows, columns=QUANTITIES).update()

    nightly, whole = new_fund("nightly"), new_fund("whole")
    update(nightly, holiday)  # its holdings wait, and then apply from the day before
    held[days[-2]].append((days[-2], "NEW", 10))
    update(nightly, days[-2])
    held[saturday] = [(saturday, "A", 125), (saturday, "B", 901)]
    update(nightly, days[-1])
    corrected = f"[symbols.RATE]\ncorrections = {{ {days[-5].date()} = 1.01 }}"
    update(nightly, days[-1], corrected)
    update(whole, days[-1], corrected)
    assert valued(nightly) == valued(whole)
    assert len(whole.losses) == 38


def test_a_change_of_settings_reaches_every_day(fund, real):
    rows = [(day, "SP500", 100) for day in real.index[-20:]]
    fund.load(**real).hold(*rows, columns=QUANTITIES).update()
    before = np.array(fund.losses)
    fund.configure("[symbols.SP500]\nmultiplier = 50").update()
    assert fund.losses == approx(50 * before)


@pytest.mark.slow
def test_an_issue_of_old_holdings_stays_until_their_prices_come(fund, real):
    days = real.index
    rows = [(days[-21], "OLD", 1e6), *((day, "A", 1e6) for day in days[-20:])]
    fund.load(A=real.SP500[:-1]).hold(*rows[:-1]).update()
    fund.load(A=real.SP500).hold(*rows).update()
    assert fund.issues.keys() == {("unknown symbol", "OLD")}
    fund.load(OLD=real.WTI).update()
    assert not fund.issues and len(fund.losses) == 20


def test_a_possible_split_of_long_ago_stays_named(fund, real):
    rows = [(day, "A", 10 if at < 5 else 40) for at, day in enumerate(real.index[-60:])]
    fund.load(A=real.SP500[:-1]).hold(*rows[:-1], columns=QUANTITIES).update()
    fund.load(A=real.SP500).hold(rows[-1], columns=QUANTITIES).update()
    assert "from 10 to 40" in fund.issues["possible split", "A"][2]


def test_a_correction_before_the_books_first_date_outdates_its_forecast(fund, real):
    closes = real.SP500.copy()
    fund.load(A=closes).hold((real.index[-2], "A", 1e6)).night()
    closes.iloc[-30] *= 1.02
    fund.ingest(A=closes)
    status = "SELECT DISTINCT status FROM latest_forecasts WHERE symbol = 'fund'"
    assert fund.column(status) == ["outdated"]
    fund.night()
    assert fund.column(status) != ["outdated"]


@pytest.mark.slow
def test_a_close_that_is_dropped_and_comes_back_values_its_quantity_again(fund, real):
    day = real.index[-3]
    fund.load(A=real.SP500).hold((day, "A", 10), columns=QUANTITIES).update()
    before = valued(fund)
    fund.configure(f'[symbols.A]\ncorrections = {{ {day.date()} = "drop" }}').update()
    assert fund.value("SELECT close FROM holdings") == real.SP500.iloc[-4]
    fund.configure().update()
    assert valued(fund) == before
