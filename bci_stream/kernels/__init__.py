"""Compiling Python functions to machine code with numba. Kernels check no bounds, and release Python's lock."""

import weakref
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, Self, TypeVar, cast

from numba import njit, typeof

from bci_stream.kernels.storing import cache_on_disk, log_progress

log_progress()

_Function = TypeVar("_Function", bound=Callable[..., Any])
_KERNEL = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_HELPER = {"error_model": "numpy", "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """A function that is compiled at its first call, and kept on disk for later runs.

    It makes and returns no arrays. That spares it the counting of references, which costs more than short loops do.
    """
    return cast(_Function, cache_on_disk(njit(**_KERNEL, _nrt=False)(function)))


def allocating_kernel(function: _Function) -> _Function:
    return cast(_Function, cache_on_disk(njit(**_KERNEL, _nrt=True)(function)))


def reordering_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be taken in any fixed order, which lets them use SIMD."""
    return cast(_Function, cache_on_disk(njit(**_KERNEL, _nrt=False, fastmath={"reassoc", "contract"})(function)))


def inline(function: _Function) -> _Function:
    """A helper that is compiled into the kernels that call it, and that nothing else may call. It makes no arrays."""
    return cast(_Function, njit(**_HELPER, _nrt=False)(function))


def allocating_inline(function: _Function) -> _Function:
    return cast(_Function, njit(**_HELPER, _nrt=True)(function))


class Bound(partial[Any]):
    """A kernel with its state as its first arguments. The others must have the same types at every call.

    Finding the machine code for a named tuple's type takes as long as a small kernel runs, so the first call does
    that, and leaves a plain `partial` of the machine code.
    """

    function: Any

    def __new__(cls, function: Any, *state: Any) -> Self:
        def first_call(*arguments: Any) -> Any:
            compiled = function.compile(tuple(map(typeof, arguments)))
            bound = reference()
            bound.__setstate__((compiled, state, None, vars(bound)))  # type: ignore[union-attr]
            return compiled(*arguments)

        self = super().__new__(cls, first_call, *state)
        self.function, reference = function, weakref.ref(self)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """By name, since a kernel that numba pickles itself loses its cache and is compiled anew."""
        return _bound_by_name, (self.function.__module__, self.function.__name__, *self.args)


def _bound_by_name(module: str, name: str, *state: Any) -> Bound:
    return Bound(getattr(import_module(module), name), *state)
