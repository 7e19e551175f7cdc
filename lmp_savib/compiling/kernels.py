"""The one way that kernels are compiled."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numba

_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_cached: list[Any] = []


def kernel(function: Callable[..., Any] | None = None, **flags: Any) -> Any:
    """Compile with numba, and cache the result where any folder is writable.

    numba's cache does not notice edits in other files, so a kernel calls only kernels of its own file, and hints.
    """
    if function is None:
        return partial(kernel, **flags)
    flags = _FLAGS | flags
    for _ in range(2):
        try:
            compiled = numba.njit(cache=True, **flags)(function)
            _cached.append(compiled)
            return compiled
        except RuntimeError:  # neither the package's folder nor the home is writable
            _cache_in_temporary_folder()
    return numba.njit(**flags)(function)


def inner(function: Callable[..., Any] | None = None, **flags: Any) -> Any:
    """For what only kernels call. Its way in from Python would take longer to compile than it does itself."""
    if function is None:
        return partial(inner, **flags)
    flags = _FLAGS | flags | {"no_cpython_wrapper": True}
    return numba.njit(**flags)(function)


def is_cached(*packages: str) -> bool:
    """Whether each imported kernel of these packages is in the cache, for its present source and this processor."""
    ours = [each for each in _cached if each.__module__.split(".")[1] in packages]
    return bool(ours) and all(each.signatures or _has_entry(each) for each in ours)


def _has_entry(compiled: Any) -> bool:
    """numba has no public way to ask this without compiling. Should its private one change, we take it as cold."""
    try:
        processor = compiled.targetctx.codegen().magic_tuple()
        return any(processor in key for key in compiled._cache._cache_file._load_index())
    except Exception:
        return False


def _cache_in_temporary_folder() -> None:
    try:
        folder = os.path.join(tempfile.gettempdir(), f"lmp-savib-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        if os.lstat(folder).st_uid == os.getuid():  # cached code is run, so it must be the user's own
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
    except OSError:
        pass
