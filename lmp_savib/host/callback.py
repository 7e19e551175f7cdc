"""Makes a fix that calls Python every N steps, as ``fix python/invoke`` does, for a LAMMPS without the PYTHON package.

It is built on ``fix external``, which is meant to add forces and which every LAMMPS has. Ours adds only zeros.
"""

import ctypes
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import c_int, c_void_p

from . import callers, computes, kokkos
from .engine import Engine
from .user_warnings import Warnings

LARGEST_INTERVAL = 2**31 - 1  # steps; LAMMPS holds a fix's interval in a C int
COMMANDS = ("run", "hyper", "prd", "tad", "temper", "rerun", "replicate")  # that need ``Callbacks.around``

_FORCE_BYTES = 3 * ctypes.sizeof(ctypes.c_double)  # of one atom

_has_stale_velocities = False  # it can be true only while one of our fixes is calling its function


def has_stale_velocities() -> bool:
    """Return whether the fix that is calling has left the velocities on a GPU."""
    return _has_stale_velocities


class Callbacks:
    """This holds our fixes in one LAMMPS instance. It must live as long as the instance, which has pointers into it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._fixes: dict[str, tuple[int, object]] = {}  # each one's interval and callback
        self._replaying = False  # whether the command "rerun" is under way

    def add(self, fix: str, every: int, function: Callable[[], None]) -> None:
        """Define a fix that calls ``function``, which must not raise, on each step that ``every`` divides."""
        engine = self._engine
        is_stale = False
        if kokkos.is_active(engine):
            if kokkos.has_real_fix(engine):
                self._add_python_invoke(fix, every, function)
                return
            is_stale = kokkos.leaves_velocities_stale(engine)
            Warnings(engine.setting("world_rank") == 0).give(kokkos.SLOW_FIX)

        def callback(_caller: int, step: int, atoms: int, _ids: int, _positions: int, forces: int) -> None:
            """Zero the fix's forces if LAMMPS is about to add them, and call the function if this is a time step."""
            global _has_stale_velocities
            if atoms and step % _force_interval(every) == 0:
                ctypes.memset(c_void_p.from_address(forces), 0, _FORCE_BYTES * atoms)
            if called := _is_time_step(engine) or self._replaying:
                computes.clear_values(engine)
                _has_stale_velocities = is_stale
                function()
                _has_stale_velocities = False
            computes.request_energies(engine, step + every, of_all=not called)

        pointer = ctypes.CFUNCTYPE(None, c_void_p, engine.step_type, c_int, c_void_p, c_void_p, c_void_p)(callback)
        self._fixes = {**self._existing_fixes(), fix: (every, pointer)}
        self._define(fix)

    @contextmanager
    def around(self, command: str) -> Iterator[None]:
        """Make our fixes act as ``fix python/invoke`` does, in a block that runs the LAMMPS command of this name."""
        if command not in COMMANDS:
            yield
            return
        fixes = self._existing_fixes()
        for fix, (every, _) in fixes.items():
            if command == "replicate":  # which refuses a fix that has numbers for each atom
                self._engine.command(f"unfix {fix}")
            else:
                next_step = (self._engine.step // every + 1) * every
                computes.request_energies(self._engine, next_step, of_all=True)
        self._replaying = command == "rerun"  # which calls the fixes only in set-ups, one for each snapshot
        try:
            yield
        finally:
            self._replaying = False
            if command == "replicate":
                for fix in fixes:
                    self._define(fix)

    def _add_python_invoke(self, fix: str, every: int, function: Callable[[], None]) -> None:
        """Define LAMMPS's own fix, which copies the atoms from a GPU only on the steps when it calls.

        That fix looks for its function in the module ``__main__``.
        """
        name = f"_savib_fix_{id(function)}"
        setattr(sys.modules["__main__"], name, lambda _lmp: function())
        self._engine.command(f"fix {fix} all python/invoke {every} end_of_step {name}")

    def _existing_fixes(self) -> dict[str, tuple[int, object]]:
        """Return those of our fixes that LAMMPS still has, since ``unfix`` and ``clear`` do not tell us."""
        return {fix: each for fix, each in self._fixes.items() if self._engine.call("has_id", "fix", fix)}

    def _define(self, fix: str) -> None:
        """Define one of our fixes in LAMMPS, and hand it its callback."""
        engine = self._engine
        every, pointer = self._fixes[fix]
        engine.command(f"fix {fix} all external pf/callback {every} {_force_interval(every)}")
        engine.command(f"fix_modify {fix} energy no virial no")
        unused_caller = engine.handle  # LAMMPS silently refuses a null one
        engine.call("set_fix_external_callback", fix, ctypes.cast(pointer, c_void_p), unused_caller)  # type: ignore[arg-type]


def _is_time_step(engine: Engine) -> bool:
    """Return whether LAMMPS is calling in a step of dynamics. Ask the C stack if possible, or else LAMMPS's state."""
    answer = callers.is_time_step()
    return engine.is_stepping if answer is None else answer


def _force_interval(every: int) -> int:
    """Return the number of steps between two on which ``fix external`` adds its forces, as it must now and then.

    It is the largest multiple of ``every``, so the fix does it seldom, and only when we have just zeroed the forces.
    """
    return LARGEST_INTERVAL // every * every
