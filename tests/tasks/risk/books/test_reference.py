"""A relative limit's reference is valued as the book is."""

import pytest
from pytest import approx

FOREIGN = '[fx]\nEURUSD = "RATE"\n[symbols.SP500]\ncurrency = "USD"\n'
FORECAST = '["ewma_lme"]\nhorizons = [20]'


def twice(reference):
    limits = (f'{{ times = 2, reference = "{reference}", horizon = {days} }}' for days in (1, 20))
    return f"limits = [{', '.join(limits)}]"


@pytest.mark.parametrize(
    ("currency", "reference"),
    [
        ("EUR", "SP500"),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [("USD", "SP500"), ("USD", "index"), ("EUR", "index")]
        ),
    ],
)
def test_a_fund_of_only_its_reference_uses_half_of_twice_it(fund, real, currency, reference):
    index = '[books.index]\nholdings = "index.csv"\n' * (reference == "index")
    fund.configure(FOREIGN + index, f'currency = "{currency}"\n{twice(reference)}', FORECAST)
    fund.hold((real.index[-9], "SP500", 5), file="index.csv").hold((real.index[-6], "SP500", 1e6))
    assert not fund.load(SP500=real.SP500, RATE=real.WTI**0.3).night().failures
    assert fund.column("SELECT used FROM limit_use") == approx([0.5] * 12, rel=1e-4)


@pytest.mark.slow
def test_a_rate_that_only_the_reference_needs_renews_the_checks(fund, real):
    fund.configure(FOREIGN, 'currency = "EUR"\nlimits = [{ times = 2, reference = "SP500" }]')
    fund.load(SP500=real.SP500, NASDAQ=real.NASDAQ).hold((real.index[-3], "NASDAQ", 1e6)).night()
    [(used, note)] = fund.sql("SELECT DISTINCT used, note FROM limit_use")
    assert used is None and "its rate RATE has no prices" in note
    query, rate = "SELECT used FROM limit_use ORDER BY as_of", real.WTI**0.3
    fund.load(RATE=rate[:-1]).night()
    before = fund.column(query)
    fund.load(RATE=rate).night()
    after = fund.column(query)
    assert after[:2] == before[:2] and after[2] != approx(before[2], rel=1e-4)
