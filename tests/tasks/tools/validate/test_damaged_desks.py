"""Red desks, damaged at random and under headings that the reader has never seen, are not green."""

import string

import numpy as np
import pandas as pd
import pytest

from tailwatch.tasks.data.supplied import prepare_series, read_supplied
from tailwatch.tasks.risk.verdicts import desk_verdict

PNL = ["Actual P&L", "Hypothetical P&L"]


def unseen(generator):
    word = "".join(generator.choice(list(string.ascii_lowercase), 7)).capitalize()
    return generator.choice(
        ["{}", "{} P&L", "PnL_{}", "{} (EUR)", "{} change", "{} VaR limit"]
    ).format(word)


def damage_days(frame, days, generator):
    """Hide the exceptions on some days in one of the ways that a feed or a person might."""
    way = generator.integers(9)
    if way == 0:
        return frame.drop(days)
    if way == 1:
        frame.loc[days, PNL] = 0.0
    elif way == 2:
        frame.loc[days] = 0.0
    elif way == 3:
        frame.loc[days, "VaR 99%"] *= generator.choice([3, 10, 100, 1000])
    elif way == 4:
        frame.loc[days, PNL if generator.random() < 0.5 else "VaR 99%"] = 999_999_999.0
    elif way == 5:
        frame.loc[days, PNL] = frame[PNL].shift().loc[days]
    elif way == 6:
        frame.loc[days] = frame.shift().loc[days].assign(**dict.fromkeys(PNL, 0.0))
    elif way == 7:
        frame.loc[days, PNL] = frame[PNL].clip(lower=-frame["VaR 99%"], axis=0).loc[days]
    else:
        frame.loc[days, PNL] = np.nan
    return frame


def damage_column(frame, generator):
    """Rename, reverse, rescale or shift the hypothetical P&L, one to three of them."""
    ways = generator.permutation(4)[: generator.integers(1, 4)]
    column = frame.pop(PNL[1])
    column *= -1 if 0 in ways else 1
    column *= generator.choice([1e-6, 1e-3, 1e-2]) if 1 in ways else 1
    if 2 in ways:
        column = column.shift(generator.choice([-1, 1]))
    frame[unseen(generator) if 3 in ways else PNL[1]] = column
    return frame


def red_desk(closes, generator):
    """Real P&L, with its holidays, and 10 to 16 exceptions in the last year."""
    pnl = 1e7 * closes.pct_change()
    models = [2.8 * np.sqrt((pnl**2).ewm(alpha=0.06).mean()), (-pnl).rolling(500).quantile(0.99)]
    var = models[generator.integers(2)].shift()
    frame = pd.DataFrame({"VaR 99%": var, PNL[0]: pnl, PNL[1]: pnl})["2016-10":"2017"]
    frame[PNL[0]] += frame["VaR 99%"] * generator.normal(0, 0.03, len(frame))
    days = generator.choice(frame.index[-230:-1], generator.integers(10, 17), replace=False)
    losses = frame.loc[days, "VaR 99%"] * -generator.uniform(1.05, 2.0, len(days))
    frame.loc[days, PNL[1]] = losses
    return frame.rename_axis("Date").round(2), days


def verdict_of(frame, path):
    frame.to_csv(path)
    series = read_supplied(path).series
    prepare_series(series, None, False)
    return desk_verdict(series).verdict


SLOW = pytest.param(range(50, 200), marks=pytest.mark.slow)
SOAK = pytest.param(range(200, 500), marks=[pytest.mark.slow, pytest.mark.soak])


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(50), SLOW, SOAK])
def test_no_damaged_red_desk_is_green(market, tmp_path, seeds):
    verdicts = {}
    for seed in seeds:
        generator = np.random.default_rng(seed)
        frame, days = red_desk(market[generator.choice(list(market))], generator)
        assert (-frame[PNL[1]] > frame["VaR 99%"])[-250:].sum() >= 10
        if generator.random() < 0.4:
            frame = damage_column(frame, generator)
        else:
            frame.loc[days, PNL[0]] = frame.loc[days, PNL[1]] - 10.0
            hidden = days[generator.integers(3) :]
            for some in np.array_split(hidden, generator.integers(1, 4)):
                frame = damage_days(frame, some, generator)
        frame[unseen(generator)] = generator.normal(0, 100, len(frame)).round(2)
        verdicts[seed] = verdict_of(frame, tmp_path / "desk.csv")
    assert [seed for seed, verdict in verdicts.items() if verdict == "green"] == []
    # The damage did hide the exceptions.
    assert list(verdicts.values()).count("inconclusive") > 0.6 * len(seeds)
