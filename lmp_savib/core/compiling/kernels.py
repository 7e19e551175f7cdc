"""Defines the two decorators that compile every kernel, and lets ranks pass compiled code to each other.

``@kernel`` marks a function that Python calls, and ``@inner`` one that only kernels call. Both release Python's global
lock, and divide by zero as numpy does, without raising.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba

from .cache import IS_USABLE, KernelCache, in_memory

# Unless fastmath is stated, a helper inherits it from its first caller, and rounding depends on the order of compiling.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}
_cached: list[Any] = []  # every imported kernel that has a KernelCache


def kernel(function: Callable[..., Any] | None = None, **flags: Any) -> Any:
    """Compile a function with numba, and cache the code. Use it as ``@kernel``, or with flags of ``numba.njit``.

    The cached code serves until the function's file changes, or any file that this imports from the package.
    """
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
    """Compile a function that only kernels call. Use it as ``@inner``, or with flags of ``numba.njit``.

    Python cannot call it, since the wrapper for that would take longer to compile than the function itself.
    """
    if function is None:
        return partial(inner, **flags)
    flags = _FLAGS | flags | {"no_cpython_wrapper": True}
    return numba.njit(**flags)(function)


def is_cached(*parts: str, without: tuple[str, ...] = ()) -> bool:
    """Return whether every imported kernel of some packages or modules is loaded, or has valid code in the cache.

    ``parts`` are names such as "analysis.lattice", and ``without`` are those to leave out. The answer is False if no
    kernel of theirs has been imported.
    """
    with_modules = ((each, each.__module__.partition(".")[2]) for each in _cached)
    chosen = [each for each, module in with_modules if module.startswith(parts) and not module.startswith(without)]
    return bool(chosen) and all(each.signatures or each._cache.content() for each in chosen)


def compiled_code() -> dict[str, bytes]:
    """Return the cache's files for all imported kernels, by name, to send to ranks with the same kind of processor."""
    return {each._cache.name: content for each in _cached if (content := each._cache.content())}


def adopt_code(code: dict[str, bytes], save: bool) -> None:
    """Take another rank's ``compiled_code`` for the kernels that have none here. ``save`` also writes it to disk."""
    for cache in (each._cache for each in _cached):
        if cache.name in code and not cache.content():
            in_memory[cache.name] = code[cache.name]
            if save and cache.content():  # now empty only if the code is not valid for our source
                cache.save(code[cache.name])
