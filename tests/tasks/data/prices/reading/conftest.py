import pytest

from tailwatch.config import ReadOptions
from tailwatch.tasks.data.prices import PriceMemory
from tailwatch.tasks.data.prices.reading import read_prices


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, with the given readings as the stored history."""

    def run(text, saved_as="utf-8", limits=None, name="X.csv", after=(), **options):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode(saved_as))
        memory = PriceMemory(None)
        for reading in after:
            memory.learn(reading.deliveries)
        return read_prices(path, ReadOptions(**options), limits, recall=memory)

    return run
