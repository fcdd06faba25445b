import pytest

from evtcore import LossSeries


@pytest.fixture(scope="session")
def series(sp500_closes):
    return LossSeries.from_closes(sp500_closes.index, sp500_closes)
