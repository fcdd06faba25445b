"""Books whose prices, files and settings are not as they should be."""

import pandas as pd
import pytest
from pytest import approx

from tailwatch.config import RefusalError


def test_one_days_ratio_does_not_scale_a_proxy(fund, real):
    index, day = real.SP500.copy(), real.index[-1]
    index.iloc[-1] = 1.0005 * index.iloc[-2]
    fund.configure('[symbols.NEW]\nproxy = "P"')
    fund.load(P=index, NEW=pd.Series([10.0, 11.0], real.index[-2:])).hold((day, "NEW", 1e6)).night()
    moves = index.pct_change()
    scale = (0.1 + moves[-20:-1].abs().sum()) / moves[-20:].abs().sum()
    worst = fund.value("SELECT loss FROM stress WHERE scenario = 'worst day 2'")
    assert worst == approx(-1e6 * scale * moves.nsmallest(2).iloc[-1])


def test_a_proxy_that_has_ended_is_compared_only_on_the_days_that_it_has(fund, real):
    fund.configure('[symbols.NEW]\nproxy = "OLD"').load(NEW=real.SP500[-90:], OLD=real.SP500[:-85])
    fund.hold((real.index[-1], "NEW", 1e6)).night()
    worst = fund.value("SELECT loss FROM stress WHERE scenario = 'worst day 1'")
    assert worst == approx(-1e6 * real.SP500.pct_change().min())


def test_holdings_of_a_series_that_has_ended_do_not_hold_up_later_ones(fund, real):
    days = real.index
    fund.load(OLD=real.WTI[:-9], A=real.SP500)
    fund.hold((days[-11], "OLD", 1e6), (days[-6], "OLD", 1e6), (days[-2], "A", 1e6))
    assert not fund.night().failures
    assert fund.value("SELECT max(as_of) FROM forecasts WHERE symbol = 'fund'") == days[-1].date()


def test_worthless_unpriced_and_rarely_priced_holdings_are_named(fund, real):
    days, bankrupt = real.index, real.WTI.copy()
    bankrupt.iloc[-1] = 0.0
    fund.load(BUST=bankrupt, GAP=real.NASDAQ.drop(days[-60:-10]), A=real.SP500)
    rows = [(days[-2], name, 1e6, "") for name in ("BUST", "GAP", "A")]
    fund.hold(*rows, (days[-2], "FUTURE", 0, 50), columns="date,symbol,value,quantity")
    assert "take it out of the holdings" in fund.night().failures["fund"]
    assert fund.issues.keys() == {
        ("no positive price", "BUST"),
        ("sparse prices", "GAP"),
        ("doubtful value", "FUTURE"),
    }


@pytest.mark.slow
def test_a_symbol_cannot_be_in_the_currency_of_each_of_two_books(fund, real):
    second = '[books.euro]\nholdings = "holdings.csv"\ncurrency = "EUR"\n[fx]\nEURUSD = "WTI"\n'
    fund.configure(second).load(**real).hold((real.index[-1], "SP500", 1e6))
    assert "in USD here, and in EUR by euro" in fund.night().failures["fund"]
    notes = fund.configure(second, book='currency = "EUR"').night().notes
    assert "from USD to EUR, and nothing is converted" in notes[0]
    assert not fund.issues


def test_a_young_holding_is_named_as_the_bound_of_the_search_for_stress(fund, real):
    fund.load(A=real.SP500, NEW=real.WTI[-50:])
    fund.hold((real.index[-1], "A", 3e6), (real.index[-1], "NEW", 1e6)).night()
    [note] = fund.column("SELECT DISTINCT note FROM stress")
    assert note.startswith(f"searched only since {real.index[-49].date()}, when the history of NEW")


@pytest.mark.slow
def test_what_if_checks_limits_with_no_stored_use_and_refuses_a_dead_series(fund, real):
    fund.load(OLD=real.WTI[:-20], A=real.SP500[:-1]).hold((real.index[-2], "A", 1e6)).night()
    limits = "limits = [{ var = 30_000 }, { times = 2, reference = 'X' }]"
    result = fund.configure(book=limits).load(A=real.SP500).what_if(A=1e6)
    _, before, after, *_ = result.risks[-1]
    assert result.limits == [("30,000 USD", 1, approx(before / 30_000), approx(after / 30_000))]
    assert "2 × X cannot be checked" in result.notes[-1]
    with pytest.raises(RefusalError, match="OLD has had no price"):
        fund.what_if(OLD=1e6)
