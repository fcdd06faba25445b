import pytest
from swapping import replace_everywhere

from evtcore.diagnostics import goodness_of_fit


@pytest.fixture(autouse=True)
def few_replications(monkeypatch):
    def quick(*arguments, real=goodness_of_fit, **options):
        return real(*arguments, **options | {"replications": 3})

    replace_everywhere(monkeypatch, goodness_of_fit, quick)
