"""Seeded series with and without defects, and the forecasts that a release made of them.

Run this file with a release's Python to freeze its forecasts: `python hard_series.py FILE.npz`.
"""

import sys

import numpy as np

from evtcore import Ensemble, Filter, LossSeries, Model, Window, forecast
from tailwatch.config import Settings

WINDOW, LENGTH = 300, 380
DAYS = np.arange(WINDOW - 1, LENGTH)
DATES = np.busday_offset("2015-01-02", np.arange(LENGTH + 1))


def models():
    known = Settings(forecast={"window": WINDOW}).known_models
    monthly = Window(WINDOW, refit="monthly", weekends="omit")
    members = [known[name] for name in ("garch_evt", "ewma_lme", "historical")]
    return [
        known["ensemble"],
        *members,
        Model.define("sparse", filter=Filter("gjr", "t", "ar1"), window=monthly),
        Ensemble.define("learner", members, combine="learned", combine_options={"lookback": 30}),
    ]


def simulate():
    """Return losses by name. Some defects enter the window during DAYS, and some leave it."""
    rng, day = np.random.default_rng(0), np.arange(LENGTH)
    clean = 0.01 * rng.standard_t(6, LENGTH)
    return {
        "clean": clean,
        "halt": np.where((day >= 340) & (day < 349), 0.0, clean),
        "early halt": np.where((day >= 5) & (day < 25), 0.0, clean),
        "jump": np.where(day == 330, 4.6, clean),
        "peg": np.where(day >= 310, 0.01 * clean, clean),
        "calm": np.where(day >= 320, 0.2 * clean, clean),
        "devaluation": np.where(day == 350, 0.36, np.where(day < 350, 0.01 * clean, clean)),
        "thin": clean * (rng.random(LENGTH) > 0.4),
        "ticks": 0.01 * np.diff(np.round(100 * np.cumsum(clean)), prepend=0.0),
        "accrual": -1e-4 * np.exp(0.005 * day + 0.01 * clean),
    }


def as_series(losses):
    return LossSeries(DATES[1:], losses, DATES[:-1])


if __name__ == "__main__":
    frozen = {}
    for kind, losses in simulate().items():
        frozen[kind] = losses
        for name, made in forecast(as_series(losses), models(), [0.99], DAYS).items():
            frozen[f"{kind}/{name}/var"] = made.var[:, 0].astype(np.float32)
            frozen[f"{kind}/{name}/reasons"] = np.array([each or "" for each in made.reasons])
    np.savez_compressed(sys.argv[1], **frozen)
