"""The one way kernels are compiled, and the array types they take."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function on first use and cache the machine code on disk.

    Division by zero gives inf or NaN, as in NumPy. The cache notices edits to the kernel's own
    file only, so delete `__pycache__` after editing a kernel that another file calls.
    """
    # No kernel may use fastmath. numba passes it on to callees that leave it unset, and compiles
    # helpers such as `**` once per process with the first caller's setting. Either way the last
    # digits of a forecast would depend on what the installation happened to run first.
    compile_ = partial(numba.njit, nogil=True, error_model="numpy", fastmath=False)
    try:
        return cast(_Function, compile_(cache=True)(function))
    except RuntimeError:
        # numba found no folder to write to, so each process compiles for itself. The temporary
        # folder would not do: a cache holds pickles, and other users can write there.
        return cast(_Function, compile_(cache=False)(function))
