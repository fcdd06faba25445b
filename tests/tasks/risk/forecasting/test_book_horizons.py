"""A book's forecasts and losses over several days are those of holdings that are kept."""

import pytest
from fund import fund, new_fund, real  # noqa: F401
from pytest import approx


@pytest.mark.slow
def test_only_books_are_renewed_for_compounding_and_outcomes_compound(fund, real):  # noqa: F811
    fund.configure(models='["ewma_lme"]\nhorizons = [20]').load(SP500=real.SP500)
    fund.hold((real.index[-23], "SP500", -1e6), (real.index[-15], "SP500", 1.0)).night()
    query = "SELECT loss FROM horizon_outcomes WHERE symbol = 'fund' ORDER BY as_of LIMIT 1"
    assert fund.value(query) == approx(1e6 * (real.SP500.iloc[-3] / real.SP500.iloc[-23] - 1))

    figures = "SELECT symbol, as_of, level, var, es FROM horizon_forecasts ORDER BY ALL"
    right = fund.sql(figures)
    fund.plant("UPDATE horizon_fits SET revision = 1")
    fund.plant("UPDATE horizon_forecasts SET var = 2 * var, es = 2 * es WHERE symbol = 'fund'")
    fund.night(full_check=True)
    assert fund.sql(figures) == right
    assert fund.sql(
        "SELECT symbol, replaced_because, count(*) FROM replaced_horizon_fits GROUP BY ALL"
    ) == [("fund", "corrected: a book keeps its holdings, so its losses compound", 23)]
    assert not fund.night(full_check=True).counts.get("horizon_fits_replaced")
