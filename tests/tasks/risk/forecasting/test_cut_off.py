"""A long book's one-day VaR and ES end at its value, also where an earlier version stored them."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from fund import fund, new_fund, real  # noqa: F401

ABOVE = """
    SELECT DISTINCT as_of FROM forecasts JOIN book_days USING (as_of)
    WHERE symbol = 'fund' AND greatest(var, es) > net_value * 1.000001 ORDER BY ALL
"""


@pytest.mark.slow
def test_only_stored_forecasts_above_the_value_are_renewed(new_fund, real):  # noqa: F811
    moves = real.SP500.pct_change().fillna(0).to_numpy().copy()
    moves[-6:] = [-0.5, 0.9, -0.55, 0.95, -0.6, 0.9]
    closes = pd.Series(100 * np.cumprod(1 + moves), real.index)
    fresh, upgraded = (
        new_fund(name).configure().load(A=closes).hold((real.index[-10], "A", 1e6))
        for name in ("fresh", "upgraded")
    )
    fresh.night()
    with mock.patch(
        "evtcore.books.Book.largest_losses", lambda _, days: np.full(len(days), np.inf)
    ):
        upgraded.night()
    above = upgraded.column(ABOVE)
    assert 0 < len(above) < 10 and not fresh.sql(ABOVE)

    upgraded.night(full_check=True)
    assert upgraded.state() == fresh.state()
    reason = "corrected: a long book cannot lose more than its value"
    replaced = "SELECT symbol, as_of, replaced_because FROM replaced_fits ORDER BY ALL"
    assert upgraded.sql(replaced) == [("fund", day, reason) for day in above]
    counts = upgraded.night(full_check=True).counts
    assert not any(count for name, count in counts.items() if name.startswith("fits"))
