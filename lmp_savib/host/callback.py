"""``fix python/invoke`` for a LAMMPS without the PYTHON package, made of ``fix external``."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import c_int, c_int32, c_int64, c_void_p

from . import callers, computes, kokkos
from .engine import Engine
from .screen import Warnings

LARGEST_INTERVAL = 2**31 - 1
COMMANDS = ("run", "hyper", "prd", "tad", "temper", "rerun", "replicate")  # that need ``Callbacks.around``

_has_stale_velocities = False  # during a call of ours


def has_stale_velocities() -> bool:
    """Return whether the fix that is calling has left the velocities on a GPU."""
    return _has_stale_velocities


class Callbacks:
    """The fixes of one LAMMPS instance. Keep it for as long as the instance, which holds bare pointers into it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._fixes: dict[str, tuple[int, object]] = {}  # each one's interval and callback
        self._replaying = False

    def add(self, fix: str, every: int, function: Callable[[], None]) -> None:
        """Define a fix that calls ``function``, which must not raise, on each step that ``every`` divides."""
        engine, is_stale = self._engine, False
        if kokkos.is_active(engine):
            if kokkos.has_real_fix(engine):
                self._add_real(fix, every, function)
                return
            is_stale = kokkos.leaves_velocities_stale(engine)
            Warnings(engine.setting("world_rank") == 0).give(kokkos.SLOW_FIX)

        def callback(_caller: int, step: int, atoms: int, _ids: int, _positions: int, forces: int) -> None:
            global _has_stale_velocities
            if atoms and step % _adds_every(every) == 0:
                ctypes.memset(c_void_p.from_address(forces), 0, 3 * 8 * atoms)
            if called := _is_time_step(engine) or self._replaying:
                computes.forget(engine)
                _has_stale_velocities = is_stale
                function()
                _has_stale_velocities = False
            computes.expect(engine, step + every, of_all=not called)

        step_type = c_int64 if engine.setting("bigint") == 8 else c_int32
        pointer = ctypes.CFUNCTYPE(None, c_void_p, step_type, c_int, c_void_p, c_void_p, c_void_p)(callback)
        self._fixes = {**self._living(), fix: (every, pointer)}
        self._define(fix)

    @contextmanager
    def around(self, command: str) -> Iterator[None]:
        """Make ``fix external`` act as ``fix python/invoke`` does in ``command``. Only COMMANDS need anything."""
        if command not in COMMANDS:
            yield
            return
        fixes = self._living()
        for fix, (every, _) in fixes.items():
            if command == "replicate":  # which refuses a fix that has numbers for each atom
                self._engine.command(f"unfix {fix}")
            else:
                computes.expect(self._engine, (self._engine.step // every + 1) * every, of_all=True)
        self._replaying = command == "rerun"  # where every snapshot is a set-up
        try:
            yield
        finally:
            self._replaying = False
            for fix in fixes if command == "replicate" else ():
                self._define(fix)

    def _add_real(self, fix: str, every: int, function: Callable[[], None]) -> None:
        """Use LAMMPS's own fix, which copies the atoms from a GPU only when it fires. It looks in ``__main__``."""
        name = f"_savib_fix_{id(function)}"
        setattr(sys.modules["__main__"], name, lambda _lmp: function())
        self._engine.command(f"fix {fix} all python/invoke {every} end_of_step {name}")

    def _living(self) -> dict[str, tuple[int, object]]:
        return {fix: each for fix, each in self._fixes.items() if self._engine.call("has_id", "fix", fix)}

    def _define(self, fix: str) -> None:
        engine, (every, pointer) = self._engine, self._fixes[fix]
        engine.command(f"fix {fix} all external pf/callback {every} {_adds_every(every)}")
        engine.command(f"fix_modify {fix} energy no virial no")
        unused_caller = engine.handle  # LAMMPS silently refuses a null one
        engine.call("set_fix_external_callback", fix, ctypes.cast(pointer, c_void_p), unused_caller)  # type: ignore[arg-type]


def _is_time_step(engine: Engine) -> bool:
    answer = callers.is_time_step()
    return engine.is_stepping if answer is None else answer


def _adds_every(every: int) -> int:
    """The fix must add its forces now and then: as seldom as it can, and on steps where we have just zeroed them."""
    return LARGEST_INTERVAL // every * every
