"""``fix python/invoke`` for a LAMMPS without the PYTHON package, made of ``fix external``."""

import ctypes
from collections.abc import Callable
from ctypes import c_int, c_int32, c_int64, c_void_p

from .engine import Engine

LARGEST_INTERVAL = 2**31 - 1

_callbacks: dict[tuple[int, str], object] = {}  # LAMMPS holds bare pointers to these


def call_every(engine: Engine, fix: str, every: int, function: Callable[[], None]) -> None:
    """Define a fix that calls ``function``, which must not raise, on each step of dynamics that ``every`` divides."""
    # The fix must add its forces now and then: as seldom as it can, and on steps where we have just zeroed them.
    adds_every = LARGEST_INTERVAL // every * every

    def callback(_caller: int, step: int, atoms: int, _ids: int, _positions: int, forces: int) -> None:
        if atoms and step % adds_every == 0:
            ctypes.memset(c_void_p.from_address(forces), 0, 3 * 8 * atoms)
        if engine.is_stepping:
            function()

    step_type = c_int64 if engine.setting("bigint") == 8 else c_int32
    pointer = ctypes.CFUNCTYPE(None, c_void_p, step_type, c_int, c_void_p, c_void_p, c_void_p)(callback)
    engine.command(f"fix {fix} all external pf/callback {every} {adds_every}")
    engine.command(f"fix_modify {fix} energy no virial no")
    unused_caller = engine.handle  # LAMMPS silently refuses a null one
    engine.call("set_fix_external_callback", fix, ctypes.cast(pointer, c_void_p), unused_caller)
    _callbacks[engine.handle, fix] = pointer
