"""How every kernel in the project is compiled."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Kernels allocate nothing, so they can do without reference counts, which cost an atomic on every slice.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_INTERNAL = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@functools.cache
def _folder_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in [Path(__file__), *sorted(folder.glob("*.py"))])
    return hashlib.sha256(sources).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, cached on disk where a folder is writable.

    Kernels are serial and release the GIL. numba's own threads would kill a child forked later,
    as AsyncVectorEnv does, and would reset torch's thread count.
    """
    # numba's cache misses edits to a callee in another file, so the folder's content joins its name.
    function.__qualname__ += "_" + _folder_digest(Path(function.__code__.co_filename).parent)
    try:
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, nogil=True, **_OPTIONS)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, inlined into them."""
    return numba.njit(function, forceinline=True, **_INTERNAL)


def rarely_called(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `helper`, but left out of line so that the loop round it stays small."""
    return numba.njit(function, **_INTERNAL)
