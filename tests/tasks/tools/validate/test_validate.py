import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from evtcore.backtests import BACKTESTS
from tailwatch.config import RefusalError


@pytest.fixture(scope="module")
def frame(sp500_closes):
    """1,500 days of S&P 500 losses with normal forecasts from an asymmetric EWMA."""
    loss = -np.log(sp500_closes).diff().dropna()
    shocks = loss**2 * np.where(loss > 0, 1.6, 0.4)
    volatility = np.sqrt(shocks.ewm(alpha=0.06).mean().shift())
    columns = {"loss": loss, "var": stats.norm.ppf(0.99) * volatility, "es": 2.665 * volatility}
    columns |= {"volatility": volatility, "pit": stats.norm.cdf(loss / volatility)}
    return pd.DataFrame(columns).rename_axis("date")[-1500:]


def test_the_command_prints_a_row_per_test_and_writes_nothing(command, frame, workspace):
    frame[["loss", "var", "es"]].to_csv(workspace.root / "a.csv")
    status, printed, messages = command(
        "a.csv", "--level", "0.99", "--format", "json", "--end", "2018-12-31"
    )
    rows = {row["test"]: row for row in json.loads(printed)}
    assert status == 0 and "1,500 days" in messages and "warning" not in messages
    assert list(rows) == [*BACKTESTS.names(), "quantile_loss", "fissler_ziegel"]
    hits = int((frame["loss"] > frame["var"]).sum())
    assert rows["binomial"]["p_value"] == approx(stats.binom.sf(hits - 1, 1500, 0.01))
    assert rows["dynamic_quantile"]["finite_sample_p_value"] is not None
    assert [path.name for path in workspace.root.iterdir()] == ["a.csv"]


def test_the_command_refuses_with_status_2_and_takes_the_remedy(command, workspace):
    (workspace.root / "a.csv").write_text(
        "date,loss,var\n01/02/2024,-0.03,-0.02\n02/03/2024,0.01,-0.02\n"
    )
    arguments = ["a.csv", "--level", "0.99", "--format", "csv"]
    for remedy in ("--date-order dmy", "--return-column loss"):
        status, printed, message = command(*arguments)
        assert (status, printed) == (2, "") and remedy in message
        arguments += remedy.split()
    assert "failure_rate,2,1,0.5" in command(*arguments)[1]
    assert "cannot be read" in command("absent.csv", "--level", "0.99")[2]


def test_other_conventions_and_dialects_give_the_same_results(validate, frame):
    expected = validate(frame)
    assert not expected.warnings
    returns = frame.assign(loss=-frame["loss"], pit=1 - frame["pit"]).rename(
        columns={"loss": "Return"}
    )
    wide = frame.rename(columns={"var": "VaR 99%", "es": "es_0.99"}).assign(var_95=0.001)
    long = pd.concat([frame.assign(level=0.99), frame.assign(level=0.95, var=0.001)])
    for validation in (
        validate(returns),
        validate(returns.assign(var=-frame["var"], es=-frame["es"])),
        validate(frame[::-1], sep=";", decimal=",", date_format="%d.%m.%Y"),
        validate(wide),
        validate(long),
        validate(frame.rename(columns={"var": "limit"}), columns={"var": "limit"}),
    ):
        assert not validation.warnings
        for result, same in zip(validation.results, expected.results, strict=True):
            assert result[1:6] == approx(same[1:6]) and result.verdict == same.verdict


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda f: f.assign(loss=-f["loss"])[["loss", "var"]], "signs may be reversed"),
        (lambda f: f.assign(var=100 * f["var"])[["loss", "var"]], "units look mismatched"),
        (lambda f: f.assign(loss=100 * f["loss"])[["loss", "var"]], "units look mismatched"),
        (lambda f: f.assign(var=f["var"].shift(-1))[["loss", "var"]][:-1], "for the next day"),
        (lambda f: f.assign(var=0.7 * f["var"]), "pit and VaR disagree"),
        (lambda f: f.assign(var=f["var"].mask(f.index == f.index[3])), "1, the first on line 5"),
    ],
)
def test_doubtful_input_is_announced_in_the_results_too(validate, frame, change, warning):
    validation = validate(change(frame))
    assert warning in " ".join(validation.warnings) and warning in validation.results[0].reason


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,loss,var\n2024-01-02,0.1,0.2\n2024-01-03,abc,0.2\n", "line 3: 'abc' under loss"),
        ("date,loss,var\n2024-01-02,0.1,0.2\n2024-01-03,0.1,inf\n", "line 3: 'inf' under var"),
        ("date,loss,var\n2024-01-02,0.1,0.2\n2024-02-30,0.3,0.2\n", "line 3: '2024-02-30' is not"),
        ("date,loss,var\n2024-01-02,0.1,0.2\n2024-01-02,0.1,0.2\n", "lines 2 and 3 are both"),
        ("date,loss,var\n2024-01-02,0.1,0.2\n2024-01-03,0.1,0.2\n2024-01-04,0.1", "line 4 lacks"),
        ("date,loss,var\n2024-01-02,0.1,-0.2\n", "signs look reversed"),
        ("date,loss,var,es\n2024-01-02,0.1,0.3,0.2\n", "es is smaller than var"),
        ("date,loss,var,pit\n2024-01-02,0.1,0.3,40\n", "line 2: pit must be between"),
        ("date,loss,var_0.95\n2024-01-02,0.1,0.3\n", "no column called var or var_0.99"),
        ("date,close,var\n2024-01-02,0.1,0.3\n", "no column called loss or return"),
        ("date,loss,var,VaR\n2024-01-02,0.1,0.3,0.4\n", "columns 3 and 4"),
        ("date,loss,var,level\n2024-01-02,0.1,0.3,0.95\n", "no row has 0.99"),
        ("date,loss,var\n2024-01-02,0.1,\n", "no row has both"),
        ("date,loss,var\n", "no rows"),
    ],
)
def test_refusals_name_the_file_and_the_cause(validate, text, message):
    with pytest.raises(RefusalError, match=rf"forecasts\.csv: .*{message}"):
        validate(text)


@pytest.mark.parametrize("level", [99, 0.01, 1.0, float("nan")])
def test_the_level_is_a_confidence_level(validate, level):
    with pytest.raises(RefusalError, match="give a confidence level"):
        validate("", level)
