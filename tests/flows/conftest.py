import pytest


@pytest.fixture(scope="session")
def new_workspace(new_workspace, api_url):
    return new_workspace
