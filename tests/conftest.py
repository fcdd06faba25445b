import gc
import os
import shutil
import tempfile
import tomllib
from functools import cache
from pathlib import Path

import certifi
import numpy as np
import pytest
import r_samples

# Before Prefect is imported: no telemetry, and neither the developer's server nor their profile.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
PREFECT_HOME = tempfile.mkdtemp(prefix="tailwatch-prefect-")
os.environ.update(
    PREFECT_HOME=PREFECT_HOME,
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
    DO_NOT_TRACK="1",
)

# Each HTTP client parses every trusted certificate, though the tests' servers use none.
ONE_CERTIFICATE = Path(PREFECT_HOME) / "certificate.pem"
ONE_CERTIFICATE.write_text("".join(certifi.contents().partition("-----END CERTIFICATE-----")[:2]))
os.environ["SSL_CERT_FILE"] = str(ONE_CERTIFICATE)

gc.set_threshold(100_000)  # as the command does, since imports create a million lasting objects


def pytest_configure(config):
    # xdist would start with the files of most tests, and leave one worker a long file at the end.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    """Start with the longest files, so that short ones even out the workers' loads."""
    folders = [Path(__file__).parent / name for name in ("flows", "tasks")]
    items.sort(key=lambda item: [not item.path.is_relative_to(folder) for folder in folders])


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


@pytest.fixture(scope="session")
def shared():
    """Reference material that belongs to others, and so lives beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the third-party reference data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def figures():
    """Read one of the files of results from other packages."""
    folder = Path(__file__).parent / "figures"
    return cache(lambda name: tomllib.loads((folder / f"{name}.toml").read_text(encoding="utf-8")))


@pytest.fixture
def r_sample(request):
    """Return a sample that R was given. One from others' series skips the test if it is absent."""

    def sample(name):
        if hasattr(r_samples, name):
            return getattr(r_samples, name)()
        folder = request.getfixturevalue("shared") / "reference" / "samples"
        return np.loadtxt(folder / f"{name}.csv", skiprows=1)

    return sample


@pytest.fixture(scope="session")
def give_empty_database(tmp_path_factory):
    """Give a workspace a new working database. A copy takes far less time than the migrations."""
    from tailwatch.tasks.store import Workspace
    from tailwatch.tasks.store.database import prepare_working

    template = Workspace.at(tmp_path_factory.mktemp("template"))
    template.private.mkdir()
    prepare_working(template)

    def give(workspace):
        workspace.private.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(template.working, workspace.working)
        return workspace

    return give


@pytest.fixture
def empty_store(give_empty_database):
    """A real store with no rows, in a folder of its own."""
    from tailwatch.tasks.store import Workspace, open_working

    with (
        tempfile.TemporaryDirectory() as folder,
        open_working(give_empty_database(Workspace.at(folder))) as store,
    ):
        store.execute("PRAGMA disable_checkpoint_on_shutdown")
        store.execute("SET threads = 1")  # on a few rows, a second thread only adds work
        yield store


@pytest.fixture(scope="session")
def sp500_closes():
    """S&P 500 adjusted closes, 1999-2018, as arch ships them."""
    from arch.data import sp500

    return sp500.load()["Adj Close"]


@pytest.fixture(scope="session")
def sp500_losses(sp500_closes):
    return -np.diff(np.log(sp500_closes.to_numpy()))
