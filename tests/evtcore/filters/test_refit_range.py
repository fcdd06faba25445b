import tomllib

import numpy as np
import pytest
import refit_range

from tailwatch.config import Settings


def test_the_regression_recovers_known_coefficients():
    random, true = np.random.default_rng(0), np.array([0.5, -0.3, 0.0])
    samples = []
    for size in (0.01, 300.0):
        terms = np.column_stack([np.full(8000, np.log(size)), random.normal(0, 0.7, (8000, 3))])
        losses = size * np.exp(terms[:, 1:] @ true) * random.standard_t(6, 8000)
        samples.append(refit_range.Sample(terms, losses))
    assert refit_range.fit(samples, np.zeros(3))[1] == pytest.approx(true, abs=0.05)


@pytest.mark.slow
def test_a_folder_of_bars_gives_a_table_for_the_config(tmp_path, capsys):
    from arch.data import sp500

    bars = sp500.load()[["Open", "High", "Low", "Close"]].iloc[2000:2900]
    bars.to_csv(tmp_path / "X.csv")
    bars.iloc[:300].to_csv(tmp_path / "YOUNG.csv")
    refit_range.main([str(tmp_path), "--until", str(bars.index[600].date()), "--name", "my own"])
    printed = capsys.readouterr()
    model = Settings(**tomllib.loads(printed.out)).active_models["my own"]
    assert model.losses_needed == 250
    assert len(model.filter.describe(defaults=False)["options"]) >= 14
    assert "bars: fitted on X\n" in printed.err and f"after {bars.index[600].date()}" in printed.err

    with pytest.raises(SystemExit):
        refit_range.main([str(tmp_path / "YOUNG.csv")])
    assert "no series has the 501 prices" in capsys.readouterr().err
