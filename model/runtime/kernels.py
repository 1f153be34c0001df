"""Compile functions with numba, and keep the machine code wherever it can be kept.

Importing this module loads numba, so import the modules that use it on first use.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, overload

import numba
from numba.core.caching import FunctionCache

from ...data_schemas.reading.datasets import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_SETTINGS = threading.Lock()


@overload
def compiled(function: Function, /) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Decorate a kernel, as `@compiled` or with numba's options, as `@compiled(fastmath=True)`.

    A kernel releases the interpreter's lock and divides by zero as numpy does. Its code is cached
    in one of numba's own folders, or else in hatband's cache folder, or else not at all. numba
    notices edits only to the kernel's own file, so keep the kernels that it calls in that file.
    """
    if function is None:
        return partial(compiled, **options)
    kernel = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    # `cache=True` would raise when no folder is writable, and again when the disk is full.
    if (cache := _find_cache(function)) is not None:
        kernel._cache = cache
    return kernel


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Code that cannot be read is compiled again, and code that cannot be written is not kept."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _find_cache(function: Callable[..., Any]) -> _ForgivingCache | None:
    with _SETTINGS:
        with suppress(RuntimeError):
            return _ForgivingCache(function)
        chosen = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(cache_folder() / "kernels")
            return _ForgivingCache(function)
        except RuntimeError:
            return None
        finally:
            numba.config.CACHE_DIR = chosen
