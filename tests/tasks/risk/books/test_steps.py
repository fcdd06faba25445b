"""Book analysis follows the journal, and ends as one backfill would."""

import pytest
from pytest import approx

ANALYSIS = ("FROM contributions", "FROM var_changes", "FROM stress", "FROM limit_use")
LIMITS = "limits = [{ var = 30_000 }, { times = 2, reference = 'WTI' }]"


@pytest.mark.slow
def test_nights_with_a_late_reference_and_a_restatement_equal_one_backfill(new_fund, real):
    days = real.index
    nightly, at_once = (new_fund(name).configure(book=LIMITS) for name in ("nightly", "at once"))
    nightly.load(SP500=real.SP500[:-3]).hold((days[-8], "SP500", 1e6)).night()
    assert nightly.value("SELECT count(used) FROM limit_use WHERE name = '2 × WTI'") == 0
    nightly.load(WTI=real.WTI).night()
    assert nightly.value("SELECT count(used) FROM limit_use WHERE name = '2 × WTI'") == 5
    restated = (days[-8], "SP500", 1e6), (days[-5], "SP500", 2e6)
    nightly.load(SP500=real.SP500).hold(*restated).night()
    at_once.load(SP500=real.SP500, WTI=real.WTI).hold(*restated).night()
    assert nightly.state(*ANALYSIS) == at_once.state(*ANALYSIS)


@pytest.mark.slow
def test_a_night_leaves_earlier_checks_alone_until_the_limits_change(fund, real):
    fund.configure(book=LIMITS).load(**real[:-1]).hold((real.index[-4], "SP500", 1e6)).night()
    fund.plant("UPDATE limit_use SET note = 'planted'")
    fund.load(**real).night()
    assert fund.sql("SELECT count(*), count(note) FROM limit_use") == [(8, 6)]
    fund.configure(book="limits = [{ var = 10_000 }]").night()
    rows = fund.sql("SELECT used, note FROM limit_use ORDER BY as_of")
    assert rows == [(approx(var / 10_000), None) for var in fund.var()]


@pytest.mark.slow
def test_a_dividend_rewrites_no_earlier_check_or_loss(fund, real):
    fund.configure(book=LIMITS).load(**real[:-1]).hold((real.index[-4], "SP500", 1e6)).night()
    fund.plant("UPDATE limit_use SET note = 'planted'")
    fund.plant("UPDATE holding_losses SET from_rates = 1")
    fund.load(**(0.99 * real)).night()
    assert fund.sql("SELECT count(*), count(note) FROM limit_use") == [(8, 6)]
    assert fund.column("SELECT from_rates FROM holding_losses ORDER BY date") == [1, 1, 0]
