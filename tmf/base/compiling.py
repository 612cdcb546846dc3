"""Compiling kernels with numba, and keeping them on disk wherever that is possible."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from tmf.base import activity
from tmf.base.errors import TmfWarning

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with these options, and with a cache if numba finds a folder that it can write to."""

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # numba has no narrower type for "no locator available"
            _warn_of_no_cache()
            return cast(Function, numba.njit(**options)(function))

    return decorate


def helper(**options: Any) -> Callable[[Function], Function]:
    """For a function that only kernels call. Its code is cached with theirs, and it needs no way in from Python."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Callable[[Function], Function], numba.njit(**options))


class _Herald(event.Listener):
    """Numba sends this event only for a function that it has not found on disk."""

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("tmf."):
            activity.report_compiling()

    def on_end(self, event: Any) -> None:
        """The next report, or the next finished point, takes the place of this one."""


event.register("numba:compile", _Herald())


@functools.cache
def _warn_of_no_cache() -> None:
    message = (
        "Neither tmf's folder nor the home folder can be written to, so every run compiles the kernels again. "
        "Set the environment variable NUMBA_CACHE_DIR to a writable folder to keep them."
    )
    warnings.warn(message, TmfWarning, stacklevel=1)
