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


def _source_files(function: Callable[..., Any], found: set[str]) -> set[str]:
    """Its own file, and those of all the compiled functions within its reach."""
    found.add(function.__code__.co_filename)
    for value in function.__globals__.values():
        if numba.extending.is_jitted(value) and value.py_func.__code__.co_filename not in found:
            _source_files(value.py_func, found)
    return found


@functools.cache
def _digest(folders: frozenset[Path]) -> str:
    paths = [Path(__file__), *sorted(path for folder in folders for path in folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, cached on disk where a folder is writable.

    Kernels are serial and release the GIL. numba's own threads would kill a child forked later,
    as AsyncVectorEnv does, and would reset torch's thread count.
    """
    # numba's cache misses edits to a callee in another file, so their folders' content joins its name.
    function.__qualname__ += "_" + _digest(frozenset(Path(file).parent for file in _source_files(function, set())))
    try:
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, nogil=True, **_OPTIONS)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, inlined into them."""
    return numba.njit(function, forceinline=True, **_INTERNAL)


def by_type(choose: Callable[..., Callable[..., Any]]) -> Callable[..., Any]:
    """A helper with several forms: `choose` is given the types of the arguments, and returns the one to compile."""
    numba.extending.overload(choose, jit_options={"forceinline": True, **_OPTIONS}, strict=False)(choose)
    return choose


def rarely_called(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `helper`, but left out of line so that the loop round it stays small."""
    return numba.njit(function, **_INTERNAL)
