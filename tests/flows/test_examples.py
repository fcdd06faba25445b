"""The examples in the docstrings of public names run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import warnings

import matplotlib
import pytest

import evtcore

matplotlib.use("agg")

PACKAGES = [
    *(f"tailwatch.{name}" for name in ("notebook", "flows", "config")),
    "evtcore",
    *(f"evtcore.{each.name}" for each in pkgutil.iter_modules(evtcore.__path__) if each.ispkg),
]


def documented():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            value = getattr(value, "fn", value)  # a flow's own function
            if inspect.isfunction(value) or inspect.isclass(value):
                for test in doctest.DocTestFinder().find(value, f"{package}.{name}", globs={}):
                    if test.examples:
                        found.setdefault(test.docstring, test)
    return {test.name: test for test in found.values()}


EXAMPLES = documented()


def test_the_names_that_a_reader_meets_first_have_an_example():
    assert EXAMPLES.keys() >= {
        *(f"tailwatch.flows.{name}" for name in ("nightly", "backfill", "backtest", "RunResult")),
        *(f"evtcore.{name}" for name in ("forecast", "Model.define", "Ensemble.define")),
        "evtcore.backtests.run_backtests",
        "tailwatch.config.load_settings",
        "tailwatch.notebook.forecast",
    }


@pytest.fixture(scope="module")
def folder(new_workspace, market):
    """A folder with the workspace "risk", which has forecast the S&P 500 to the end of 2018."""
    workspace = new_workspace().load(SP500=market["SP500"][-325:])
    workspace.configure(forecast='models = ["ensemble"]')
    workspace.backfill()
    return workspace.root.rename(workspace.root.with_name("risk")).parent


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_shows(name, request, monkeypatch):
    test, report = EXAMPLES[name], []
    if '"risk"' in test.docstring:
        request.getfixturevalue("api_url")
        monkeypatch.chdir(request.getfixturevalue("folder"))
    with warnings.catch_warnings():
        results = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not results.failed, "".join(report)
