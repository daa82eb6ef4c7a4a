"""Numba's decorators, as this package uses them.

Kernels are plain loops, because those compile several times faster than array expressions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import njit, version_info

from utlvce_pm._caches import fingerprint

_Compiler = Callable[[Callable[..., Any]], Any]
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
    "no_cfunc_wrapper": True,
    "_nrt": True,  # or it would be inherited from a lean caller
}
if version_info.short <= (0, 68):  # the last that `_compiler` was tested on
    from utlvce_pm._compiler import Compiler

    _OPTIONS["pipeline_class"] = Compiler
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_LEAN: dict[str, Any] = {**_INNER, "_nrt": False}

# For code that only kernels call. Python must not: there is no wrapper, to shorten the first run.
subroutine: _Compiler = njit(**_INNER)
# Likewise, for code that makes no array and so need not count references.
lean_subroutine: _Compiler = njit(**_LEAN)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile for calls from Python, and cache on disk if there is anywhere to write."""
    try:
        compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no writable folder
        return njit(nogil=True, **_OPTIONS)(function)
    # Numba notices a change only to the kernel's own file, and has no public way to be told more.
    index = compiled._cache._cache_file
    index._source_stamp = index._source_stamp, fingerprint()
    return compiled


def is_compiled(compiled: Any) -> bool:
    """Whether a `kernel` is ready, here or on disk."""
    index = getattr(compiled._cache, "_cache_file", None)
    return bool(compiled.signatures or (index is not None and index._load_index()))
