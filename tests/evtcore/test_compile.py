import os
import pickle
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import pytest

import evtcore
from evtcore._compile import Kernel
from evtcore.gpd import maximise_likelihood

FIT = """
import sys, numba, numpy as np
from evtcore import fit_gpd
if sys.argv[1] != "nothing":
    numba.njit(error_model="numpy", fastmath=sys.argv[1] == "fast")(lambda x: x**2 + x**3)(1.5)
for excesses in np.random.default_rng(0).pareto(5, (50, 100)):
    print(float(fit_gpd(excesses, "mle").xi).hex())
"""


def test_no_kernel_lets_the_compiler_reorder_arithmetic():
    modules = [import_module(each.name) for each in walk_packages(evtcore.__path__, "evtcore.")]
    kernels = {f for module in modules for f in vars(module).values() if isinstance(f, Kernel)}
    assert len(kernels) > 50
    assert all(each.compiled.targetoptions["fastmath"] is False for each in kernels)


@pytest.mark.slow
def test_defining_the_models_imports_no_numerical_library_but_numpy(tmp_path):
    script = (
        "import sys, evtcore.books, evtcore.horizons; from tailwatch.config import Settings; "
        "[model.identity() for model in Settings().active_models.values()]; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert not {"numba", "llvmlite", "arch", "scipy", "pandas"} & set(loaded.split())


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(maximise_likelihood)) is maximise_likelihood


@pytest.mark.slow
def test_a_fit_has_the_same_digits_whatever_was_compiled_before_it(tmp_path):
    def fit(before):
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / before)}
        return subprocess.check_output([sys.executable, "-c", FIT, before], env=env).split()

    first = fit("nothing")
    assert len(first) == 50
    assert fit("strict") == first
    assert fit("fast") == first


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file in the place of each folder stops even root, who ignores permissions.
    package = Path(evtcore.__file__).parent
    copy = shutil.copytree(
        package, tmp_path / "evtcore", ignore=shutil.ignore_patterns("__pycache__")
    )
    for module in copy.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(tmp_path / "home"))
    script = "import evtcore as e; print(e.fit_gpd([1, 2, 3, 4, 10], 'mom').xi, e.__file__)"
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=env, text=True
    )
    xi, file = output.strip().split(maxsplit=1)
    assert Path(file).parent.samefile(copy)
    assert float(xi) == pytest.approx((1 - 4**2 / 12.5) / 2)
