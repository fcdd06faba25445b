import pytest
from supplied import configure, deliver, desk_rows


@pytest.fixture(scope="session")
def all_rows(market):
    return desk_rows(market)


@pytest.fixture
def rows(all_rows):
    return all_rows["2007-06":].copy()


@pytest.fixture(scope="session")
def before_the_crash(new_workspace, all_rows):
    workspace = deliver(
        configure(new_workspace()),
        "history",
        all_rows["2007-06":"2008-09-25"],
        date_format="%d/%m/%Y",
    )
    assert not workspace.night().failures
    return workspace


@pytest.fixture
def bank(new_workspace, before_the_crash):
    """A workspace of two desks alone, up to Thursday 25 September 2008."""
    return new_workspace(like=before_the_crash)
