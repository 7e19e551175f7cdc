"""Shortens the time that numba takes to load. This module imports nothing heavy, so that any other may use it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Pause Python's garbage collector for a block, or for a function that this decorates.

    Loading numba makes many objects and no garbage, yet a fifth of its time would go on looking for some.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
