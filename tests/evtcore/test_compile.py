import os
import subprocess
import sys
from importlib import import_module
from pkgutil import walk_packages

from numba.core.dispatcher import Dispatcher

import evtcore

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
    kernels = {f for module in modules for f in vars(module).values() if isinstance(f, Dispatcher)}
    assert len(kernels) > 50
    assert not [each for each in kernels if each.targetoptions.get("fastmath") is not False]


def test_a_fit_has_the_same_digits_whatever_was_compiled_before_it(tmp_path):
    def fit(before):
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / before)}
        return subprocess.check_output([sys.executable, "-c", FIT, before], env=env).split()

    first = fit("nothing")
    assert len(first) == 50
    assert fit("strict") == first
    assert fit("fast") == first
