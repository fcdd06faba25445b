from unittest import mock

import pytest
from driver import Driver


@pytest.fixture(scope="module", autouse=True)
def failed_runs_raise():
    """In this folder a flow raises RunFailedError, as it does for any caller."""
    with mock.patch.object(Driver, "raises", True):
        yield
