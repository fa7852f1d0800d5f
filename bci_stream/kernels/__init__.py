"""Compiling Python functions to machine code with numba. Kernels check no bounds, and release Python's lock."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, TypeVar, cast

from numba import njit, typeof

from bci_stream.kernels.storing import cache_on_disk
from bci_stream.kernels.watching import log_progress

log_progress()

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """A function that is compiled at its first call, and kept on disk for later runs."""
    return cast(_Function, cache_on_disk(njit(nogil=True, error_model="numpy")(function)))


def reordering_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be taken in any fixed order, which lets them use SIMD."""
    return cast(_Function, cache_on_disk(njit(nogil=True, fastmath={"reassoc", "contract"})(function)))


def inline(function: _Function) -> _Function:
    """A helper of kernels that is compiled into its callers."""
    return cast(_Function, njit(error_model="numpy", forceinline=True)(function))


class Bound:
    """A kernel with its state as its first arguments. The others must have the same types at every call.

    Finding the machine code for a named tuple's type takes as long as a small kernel runs, so this does it once.
    """

    def __init__(self, function: Any, *state: Any) -> None:
        self.function, self._state = function, state
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            types = tuple(map(typeof, (*self._state, *arguments)))
            self._compiled = partial(self.function.compile(types), *self._state)
        return self._compiled(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """By name, since a kernel that numba pickles itself loses its cache and is compiled anew."""
        return _bound_by_name, (self.function.__module__, self.function.__name__, *self._state)


def _bound_by_name(module: str, name: str, *state: Any) -> Bound:
    return Bound(getattr(import_module(module), name), *state)
