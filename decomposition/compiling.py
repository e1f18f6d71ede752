"""How loops are compiled: without the GIL or Numba's parallel layer, so threads and forks are safe.

Numba refreshes a cached function only when that function's own file changes. After editing this
file, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # sums vectorise; NaN keeps its meaning
    "no_cfunc_wrapper": True,
}


def inlined(function: _Function) -> _Function:
    """Compile a function that only compiled ones call, sparing the time its wrapper would take."""
    # Left as a call, it can round differently when freshly compiled than when read from the cache.
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(**options)(function))


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk where that is possible."""
    return _cached_if_possible(function, **_OPTIONS)


def compiled_exactly(function: _Function) -> _Function:
    """The same, with every sum rounded as it is written, on any processor."""
    return _cached_if_possible(function)


def _cached_if_possible(function: _Function, **options: Any) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:  # no folder can be written to
        return cast(_Function, numba.njit(nogil=True, **options)(function))
