"""The fixes' suspects cover every forecast that differs from the first release's."""

from pathlib import Path

import numpy as np
import pytest
from hard_series import DAYS, as_series, models, simulate

from evtcore import LossSeries, forecast
from evtcore.models import FIXES
from tailwatch.config import Settings
from tailwatch.tasks.tools.demo import shipped_prices

FROZEN = Path(__file__).parents[2] / "releases" / "0294700-hard-series.npz"


def suspects(model, series, days, reasons):
    return np.any([fix.suspects(model, series, days, reasons) for fix in FIXES], axis=0)


@pytest.mark.parametrize("kind", simulate())
def test_every_forecast_that_differs_is_a_suspect(kind):
    with np.load(FROZEN) as file:
        then = {name: file[name] for name in file if name.split("/")[0] == kind}
    series, differences = as_series(then[kind]), 0
    made = forecast(series, models(), [0.99], DAYS)
    for model in models():
        now, key = made[model.name], f"{kind}/{model.name}"
        reasons = then[f"{key}/reasons"].astype(object)
        differs = ~np.isclose(now.var[:, 0], then[f"{key}/var"], rtol=1e-5, atol=0, equal_nan=True)
        differs |= reasons != [each or "" for each in now.reasons]
        marked = suspects(model, series, DAYS, reasons)
        assert not DAYS[differs & ~marked].tolist(), model.name
        differences += differs.sum()
        if kind in ("clean", "halt"):
            # The halt shows on its third day.
            assert not marked[(DAYS < 342) | (kind == "clean")].any(), model.name
    assert (differences == 0) == (kind == "clean")


def test_real_series_without_defects_have_no_suspects():
    for dates, closes in shipped_prices().values():
        series = LossSeries.from_closes(dates, closes)
        days = np.arange(999, len(series))
        for model in Settings().active_models.values():
            assert not suspects(model, series, days, np.full(len(days), "", object)).any()
