"""Compiles kernels with Numba when their module is imported, so that no stream waits for a compiler."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args, get_type_hints

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# C-contiguous arrays, by element type and number of dimensions.
F32x1 = Annotated[NDArray[np.float32], types.float32[::1]]
F32x2 = Annotated[NDArray[np.float32], types.float32[:, ::1]]
F32x3 = Annotated[NDArray[np.float32], types.float32[:, :, ::1]]
F32x4 = Annotated[NDArray[np.float32], types.float32[:, :, :, ::1]]
F64x1 = Annotated[NDArray[np.float64], types.float64[::1]]
F64x2 = Annotated[NDArray[np.float64], types.float64[:, ::1]]
F64x3 = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
I64x1 = Annotated[NDArray[np.int64], types.int64[::1]]
I64x2 = Annotated[NDArray[np.int64], types.int64[:, ::1]]
U32x2 = Annotated[NDArray[np.uint32], types.uint32[:, ::1]]
Boolx2 = Annotated[NDArray[np.bool_], types.boolean[:, ::1]]
Samples = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "C", readonly=True)]
Stamps = Annotated[NDArray[np.float64], types.Array(types.float64, 1, "C", readonly=True)]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


def kernel(function: Function) -> Function:
    """Compile ``function`` for the argument types of its annotations, through Numba's cache on disk.

    It can make no arrays. In return it counts no references, which costs as much as a small kernel's work.
    """
    return _compile(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _compile(function)


def _compile(function: Function, **options: bool) -> Function:
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    signature = tuple(_SCALARS.get(hint) or get_args(hint)[1] for hint in hints.values())
    decorate: Any = numba.njit
    try:
        compiled = decorate(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # Nowhere is writable.
        compiled = decorate(error_model="numpy", **options)(function)
    compiled.compile(signature)
    compiled.disable_compile()
    return cast(Function, compiled)


def bound(compiled: Callable[..., Result], *leading: Any) -> Callable[..., Result]:
    """A kernel with its leading arguments filled in. The others must be numbers, or arrays that are surely right.

    Numba checks the type of every argument at every call, which costs as much as a small kernel's work. Here the
    leading ones are checked once, and the others not at all.
    """
    ((signature, overload),) = cast(Any, compiled).overloads.items()
    for argument, expected in zip(leading, signature, strict=False):
        given = numba.typeof(argument)
        if given != expected and not (isinstance(given, types.Array) and given.copy(readonly=True) == expected):
            raise TypeError(f"{compiled.__name__} takes {expected}, not {given}")
    return partial(overload.entry_point, *leading)


def is_cached() -> bool:
    """Whether the main kernels seem to have been compiled before."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parents[1] / "intake")
    return not os.access(folder, os.W_OK) or any(folder.glob("*/screening.screen*.nbi"))


def helper(function: Function) -> Function:
    """A function that only kernels call, compiled into each of them."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))
