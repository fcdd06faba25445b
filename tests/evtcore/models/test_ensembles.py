import json

import numpy as np
import pytest

from evtcore import Ensemble, Filter, Forecasts, Model, OptionError, Window, forecast
from evtcore.models._ensemble import combine

MEMBERS = [Model.define(name) for name in "abcde"]


def member(var, es=None):
    failed = np.isnan(var)
    es = 1.5 * var if es is None else es
    return Forecasts(
        np.array([0]),
        np.array([[var]]),
        np.array([[es]]),
        np.array([[np.nan if np.isnan(es) else 0.2]]),
        np.array([3 if failed else 0], dtype=np.int8),
        np.array(["it broke" if failed else None], dtype=object),
        {
            "volatility": np.array([var / 2]),
            "mean_loss": np.zeros(1),
            "flags": np.array([int(failed)]),
        },
    )


@pytest.mark.parametrize(
    ("arguments", "of_all", "without_the_first"),
    [
        ({"combine": "mean"}, 7.0, 8.5),
        ({"combine": "median"}, 4.0, 6.0),
        ({"combine": "trimmed_mean", "combine_options": {"trim": 0.2}}, 14 / 3, 8.5),
        ({"combine": "trimmed_mean"}, 14 / 3, 6.0),
        ({"combine": "weights", "weights": [4, 1, 1, 1, 3]}, 7.8, 74 / 6),
    ],
)
def test_combinations_by_hand(arguments, of_all, without_the_first):
    ensemble = Ensemble.define("it", MEMBERS, **arguments)
    rest = [member(var) for var in (8.0, 2.0, 4.0, 20.0)]
    whole = combine(ensemble, [member(1.0), *rest])
    assert (whole.var[0, 0], whole.es[0, 0]) == pytest.approx((of_all, 1.5 * of_all))
    assert whole.tail_shape[0, 0] == pytest.approx(0.2, abs=1e-6)
    assert whole.status[0] == 0

    partial = combine(ensemble, [member(np.nan), *rest])
    assert partial.var[0, 0] == pytest.approx(without_the_first)
    assert (partial.details["members_used"][0], partial.details["members_failed"][0]) == (4, 1)
    assert (partial.status[0], partial.reasons[0]) == (2, "a was left out: it broke")


def test_no_member_means_no_forecast():
    result = combine(Ensemble.define("it", MEMBERS[:2]), [member(np.nan)] * 2)
    assert result.status[0] == 3 and np.isnan(result.var).all()


def test_a_member_without_a_mean_has_an_infinite_es():
    members = [member(1.0), member(2.0), member(3.0, es=np.nan)]
    mean = combine(Ensemble.define("it", MEMBERS[:3]), members)
    assert mean.var[0, 0] == 2.0 and np.isnan(mean.es[0, 0]) and "no mean" in mean.reasons[0]
    assert combine(Ensemble.define("it", MEMBERS[:3], combine="median"), members).es[0, 0] == 3.0


def test_learned_weights_by_hand(series):
    members = [
        Model.define("garch"),
        Model.define("plain", filter=Filter("none", mean="zero"), estimator="empirical"),
    ]
    options = {"lookback": 100, "sharpness": 2.0}
    ensemble = Ensemble.define("it", members, combine="learned", combine_options=options)
    ours = forecast(series, [ensemble], [0.99], days=[2500])["it"]
    past = forecast(series, members, [0.99], days=np.arange(2400, 2501))
    var = np.array([past[model.name].var[:, 0] for model in members])
    miss = series.losses[2401:2501] - var[:, :-1]
    scores = np.where(miss > 0, 0.99 * miss, -0.01 * miss).sum(axis=1)
    weights = np.exp(-2.0 * (scores / scores.min() - 1))
    assert ours.var[0, 0] == pytest.approx(np.average(var[:, -1], weights=weights))
    assert json.loads(ours.details["weights"][0])["garch"] > 0.9


def test_var_per_calendar_day_is_not_mixed_with_var_per_trading_day():
    spread = Model.define("spread", window=Window(weekends="distribute"))
    with pytest.raises(OptionError, match="per calendar day"):
        Ensemble.define("it", [MEMBERS[0], spread])
