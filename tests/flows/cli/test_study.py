import csv
import io
import json

import numpy as np
import pytest
from swapping import swap

from evtcore.gev import block_maxima, hold_out
from evtcore.gpd import GPD_ESTIMATORS
from evtcore.studies import compare_estimators, run_study


@pytest.fixture
def study(workspace):
    def run(*arguments):
        ended = workspace.command("study", *arguments, status=None)
        return ended.returncode, ended.stdout, ended.stderr

    return run


@pytest.fixture(scope="module")
def prices(tmp_path_factory, sp500_closes):
    path = tmp_path_factory.mktemp("prices") / "spx.csv"
    sp500_closes.rename("close").rename_axis("date").to_csv(path)
    return path


def test_lists_the_studies(study):
    status, out, _ = study("--format", "csv")
    names = {row["study"] for row in csv.DictReader(io.StringIO(out))}
    assert status == 0
    assert names == {"gomes", "gwnlsm", "jockovic", "mlq", "robust", "holdout", "custom"}


def test_prints_the_reference_beside_ours(study):
    status, out, err = study("mlq", "--replications", 200, "--seed", 3, "--format", "json")
    rows = [(row["reference"], row["ours"], row["within"]) for row in json.loads(out)]
    figures = run_study("mlq", replications=200, seed=3)
    assert status == 0
    assert rows == [(each.reference, each.ours, each.within) for each in figures]
    passed = sum(each.within is True for each in figures)
    assert 0 < passed < 8
    assert f"{passed} of {passed} figures are within tolerance; {8 - passed} more" in err
    assert "200 replications" in err
    assert "give --prices" in err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mlq", pytest.param("gwnlsm", marks=pytest.mark.soak)])
def test_a_miss_fails_the_command_in_a_full_run(study, monkeypatch, name):
    swap(monkeypatch, GPD_ESTIMATORS, ["mlq", "lme", "wnls", "gpwme", "gwnlsm"], "mle")
    status, out, _ = study(name)
    assert (status, "NO" in out.split(), "yes" in out.split()) == (1, True, False)


def test_a_miss_in_a_short_run_is_shown_and_fails_nothing(study, monkeypatch):
    swap(monkeypatch, GPD_ESTIMATORS, ["mlq"], "mle")
    status, out, err = study("mlq", "--replications", 100)
    assert (status, "NO" in out.split()) == (0, True)
    assert "Leave out --replications" in err


def test_a_file_whose_only_symbol_cannot_be_used(study, tmp_path):
    path = tmp_path / "hourly.csv"
    rows = [f"2020-01-{day:02},{100 + day + hour}" for day in range(1, 29) for hour in (0, 1)]
    path.write_text("\n".join(["date,close", *rows]))
    status, out, err = study("holdout", "--prices", path)
    assert (status, out) == (2, "")
    assert "different values for one date" in err


def test_custom_comparison(study):
    _, out, _ = study(
        *("custom", "--estimator", "zhang", "--estimator", "hill@fixed_k:k=600"),
        *("--parent", "gpd:xi=0.3", "--contamination", "outliers", "--size", 500, "--k", 40),
        *("--level", 0.995, "--replications", 4, "--format", "json"),
    )
    settings = {"size": 500, "k": 40, "levels": [0.995], "replications": 4}
    (score,) = compare_estimators("zhang", "gpd:xi=0.3", contamination="outliers", **settings)
    zhang, hill = json.loads(out)
    assert (zhang["rmse"], zhang["failures"]) == (score.rmse, 0)
    assert (hill["rmse"], hill["failures"]) == (None, 4)


@pytest.mark.parametrize("family", ["gpd", "gev"])
def test_hold_out_on_a_price_file(study, prices, sp500_losses, family):
    _, out, _ = study(
        *("holdout", "--prices", prices, "--family", family, "--distortion", 0.9),
        *("--level", 0.9, "--replications", 8, "--format", "json"),
    )
    top = np.sort(sp500_losses)[-101:]
    sample = top[1:] - top[0] if family == "gpd" else block_maxima(sp500_losses, 50)
    result = hold_out(sample, family, distortions=[0.9], probabilities=[0.9], splits=8)
    rows = json.loads(out)
    assert [row["squared_error"] for row in rows] == pytest.approx(result.error[:, 0])
    assert [row["distortion"] for row in rows if row["best"]] == [result.best[0.9]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gomez", "valid: gomes"),
        ("--size 5", "name a study"),
        ("gomes --size 500", "does not take --size"),
        ("gomes --replications 0", "at least 2"),
        ("mlq --prices PRICES", "from 1960-01-04 to 1993-06-11"),
        ("custom", "--estimator mle"),
        ("custom --estimator mle --parent levy", "valid: gpd"),
        ("holdout", "needs --prices"),
        ("holdout --prices absent.csv", "absent.csv"),
        ("holdout --prices PRICES --k 0", "--k must be"),
        ("holdout --prices PRICES --block-length 5", "--family gev"),
        ("holdout --prices PRICES --family gev --block-length 2000", "needs 20 values"),
    ],
)
def test_refusals(study, prices, arguments, message):
    status, out, err = study(*(prices if word == "PRICES" else word for word in arguments.split()))
    assert (status, out) == (2, "")
    assert message in err


def test_a_file_of_profits_is_not_sent_to_an_option_that_a_study_lacks(study, tmp_path):
    file = tmp_path / "desk.csv"
    file.write_text("date,pnl\n2024-01-02,120\n2024-01-03,-80\n2024-01-04,35\n")
    status, _, err = study("holdout", "--prices", file)
    assert status == 2
    assert "a study needs a date,close file" in " ".join(err.split())
