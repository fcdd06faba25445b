from types import SimpleNamespace

import numpy as np
import pytest
from lately import ending

HOSTILE_SYMBOL = "../</script><img src=x onerror=document.title='run'> & #{{script}}\"é"
HOSTILE_MODEL = "<b onclick=1>__proto__</b><!--"
CONFIG = f"""
[forecast]
window = 300
headline = "blend"
models = ["blend", "historical"]

[models.blend]
members = ["historical", "{HOSTILE_MODEL}"]

[models."{HOSTILE_MODEL}"]
filter = "none"
estimator = "pwmu"

[execution]
workers = 1

[positions.CRASH]
value = 2000000
"""


@pytest.fixture(scope="session")
def names():
    return SimpleNamespace(symbol=HOSTILE_SYMBOL, model=HOSTILE_MODEL)


@pytest.fixture(scope="session")
def troubled(new_workspace, sp500_closes):
    """Real closes, moved to end today: a crash, a calm series, and every kind of trouble."""
    workspace, closes = new_workspace(), sp500_closes.to_numpy()
    workspace.write("tailwatch.toml", CONFIG)
    crash = np.append(closes[1700:2450], 0.85 * closes[2449])
    spiked = closes[1000:1400].copy()
    spiked[-10] /= 100
    workspace.load(
        **{HOSTILE_SYMBOL: ending(closes[3000:3700])},
        CRASH=ending(crash),
        OLD=ending(crash[-400:], ago=30),
        SPIKE=ending(spiked),
        SHORT=ending(closes[:40]),
        ONE=ending(closes[:1]),
        BEHIND=ending(closes[:350], ago=1),
    ).backfill()
    return workspace.load(BEHIND=ending(closes[:351]))


@pytest.fixture
def copied(troubled, tmp_path):
    return troubled.copy(tmp_path / "risk #desk")
