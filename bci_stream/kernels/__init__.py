"""Compiling Python functions to machine code with numba. Kernels check no bounds, and release Python's lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from bci_stream.kernels.cache import cache_on_disk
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
