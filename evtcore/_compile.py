"""The one way kernels are compiled, and the array types they take."""

from collections.abc import Callable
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
    # Left unset, fastmath is inherited from whichever caller is compiled first, and the last
    # digits of a forecast would depend on what the installation happened to run first.
    compile_ = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=False)
    return cast(_Function, compile_(function))


def vector_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, but let sums be reordered so that they use vector instructions.

    The order is fixed at compilation, so equal inputs still give equal results.
    """
    compile_ = numba.njit(
        cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
    )
    return cast(_Function, compile_(function))
