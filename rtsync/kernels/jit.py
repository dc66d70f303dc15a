"""Compiles kernels with Numba when their module is imported, so that no stream waits for a compiler."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar, cast, get_args, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core import event
from numpy.typing import NDArray

from rtsync.errors import log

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
# A wrapper takes as long to compile as a small kernel, so only those that are called get made.
_jit: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


class _Watch(event.Listener):
    """Hears when Numba really compiles, which it does not for a kernel that is in its cache."""

    def __init__(self) -> None:
        self.on_first_compile: list[Callable[[], object]] = [self._announce]

    def on_start(self, happening: event.Event) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("rtsync."):
            while self.on_first_compile:
                self.on_first_compile.pop()()

    def on_end(self, happening: event.Event) -> None:
        pass

    def _announce(self) -> None:
        log.info("compiling the kernels, which takes some seconds and happens once", extra={"for_terminal": True})


watch = _Watch()
event.register("numba:compile", watch)
left_out: list[str] = []
"""Packages whose kernels another process is compiling. This one then only fills the cache, and runs nothing."""


def kernel(function: Function) -> Function:
    """Compile ``function`` for the argument types of its annotations, through Numba's cache on disk.

    It can make no arrays. In return it counts no references, which costs as much as a small kernel's work.
    """
    return _compile(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _compile(function)


def _compile(function: Function, **options: bool) -> Function:
    if function.__module__.startswith(tuple(left_out)):
        return function
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    signature = tuple(_SCALARS.get(hint) or get_args(hint)[1] for hint in hints.values())
    decorate = partial(_jit, **options)
    try:
        compiled = decorate(cache=True)(function)
    except RuntimeError:  # Nowhere is writable.
        compiled = decorate()(function)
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


def helper(function: Function) -> Function:
    """A function that only kernels call, compiled into each of them."""
    return cast(Function, _jit(forceinline=True, no_cpython_wrapper=True)(function))
