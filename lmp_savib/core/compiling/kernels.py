"""The one way that kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba

from .cache import IS_USABLE, KernelCache, in_memory

_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_cached: list[Any] = []


def kernel(function: Callable[..., Any] | None = None, **flags: Any) -> Any:
    """Compile with numba, and cache the result until its file changes, or one that this imports from the package."""
    if function is None:
        return partial(kernel, **flags)
    compiled: Any = numba.njit(**_FLAGS | flags)(function)
    if not (IS_USABLE and hasattr(compiled, "_cache")):
        with suppress(RuntimeError, OSError):  # numba's public cache needs a folder that can be written to
            return numba.njit(cache=True, **_FLAGS | flags)(function)
        return compiled
    with suppress(OSError):  # without its source, nothing tells whether cached code is fresh
        compiled._cache = KernelCache(function)
        _cached.append(compiled)
    return compiled


def inner(function: Callable[..., Any] | None = None, **flags: Any) -> Any:
    """For what only kernels call. Its way in from Python would take longer to compile than it does itself."""
    if function is None:
        return partial(inner, **flags)
    flags = _FLAGS | flags | {"no_cpython_wrapper": True}
    return numba.njit(**flags)(function)


def is_cached(*parts: str, without: tuple[str, ...] = ()) -> bool:
    """Whether each imported kernel of these packages or modules is in the cache, for its source and this processor."""
    names = ((each, each.__module__.partition(".")[2]) for each in _cached)
    ours = [each for each, name in names if name.startswith(parts) and not name.startswith(without)]
    return bool(ours) and all(each.signatures or each._cache.content() for each in ours)


def compiled_code() -> dict[str, bytes]:
    """All that the cache holds of the imported kernels, for ranks with the same kind of processor."""
    return {each._cache.name: content for each in _cached if (content := each._cache.content())}


def adopt_code(code: dict[str, bytes], save: bool) -> None:
    """Take another rank's ``compiled_code`` where this one has none, and perhaps save it for later jobs."""
    for cache in (each._cache for each in _cached):
        if cache.name in code and not cache.content():
            in_memory[cache.name] = code[cache.name]
            if save and cache.content():
                cache.save(code[cache.name])
