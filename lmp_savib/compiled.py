"""The one way that kernels are compiled."""

import os
import tempfile
from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any] | None = None, **flags: Any) -> Any:
    """Compile with numba, and cache the result where any folder is writable.

    numba's cache does not notice edits in other files, so a kernel calls only kernels of its own file.
    """
    if function is None:
        return lambda later: kernel(later, **flags)
    flags = {"nogil": True, "error_model": "numpy", **flags}
    for _ in range(2):
        try:
            return numba.njit(cache=True, **flags)(function)
        except RuntimeError:  # neither the package's folder nor the home is writable
            _cache_in_temporary_folder()
    return numba.njit(**flags)(function)


def _cache_in_temporary_folder() -> None:
    try:
        folder = os.path.join(tempfile.gettempdir(), f"lmp-savib-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        if os.lstat(folder).st_uid == os.getuid():  # cached code is run, so it must be the user's own
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
    except OSError:
        pass
