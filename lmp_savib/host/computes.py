"""Making a variable that uses a compute give its present value in the middle of a run.

LAMMPS evaluates a compute anew only once it has been told to forget the last value, and has energies and pressures
only on the steps that it was told of beforehand. Since 2025 ``fix python/invoke`` does both; ``fix external`` does not.
"""

import ctypes
import math
from ctypes import c_int32, c_int64, c_void_p

from .engine import Engine

# Places of three objects in the class LAMMPS, which are checked before use
_UPDATE, _DOMAIN, _MODIFY = 5, 8, 10
_OBJECT_BYTES = 1024
_METHODS = {"clearstep_compute": "v", "addstep_compute": "l", "addstep_compute_all": "l"}  # with their arguments' code


def forget(engine: Engine) -> None:
    _call(engine, "clearstep_compute")


def expect(engine: Engine, step: int, *, of_all: bool) -> bool:
    """Ask for ``step``'s energies, for all computes or for those used since ``forget``. False if there is no way."""
    return _call(engine, "addstep_compute_all" if of_all else "addstep_compute", step)


class Foresight:
    """Does it for the ``fix python/invoke`` of an older LAMMPS, by guessing the fix's interval from its steps."""

    def __init__(self) -> None:
        self._interval = 0
        self._expected: tuple[int, tuple[int, ...]] | None = None

    def foresaw(self, engine: Engine) -> bool:
        """Whether it is safe to ``forget``: LAMMPS ends the job if an energy is then missing."""
        return self._expected == (engine.step, engine.incarnation)

    def look_ahead(self, engine: Engine, *, of_all: bool = False) -> None:
        of_all, self._interval = of_all or not self.foresaw(engine), math.gcd(self._interval, engine.step)
        step = engine.step + self._interval
        self._expected = (step, engine.incarnation) if expect(engine, step, of_all=of_all) else None


def _call(engine: Engine, method: str, *steps: int) -> bool:
    step_type = c_int64 if engine.setting("bigint") == 8 else c_int32
    if engine.offers(method):
        engine.call(method, *(ctypes.byref(step_type(step)) for step in steps))
        return True
    # Before 2025 the C interface lacks these, and the C++ methods serve.
    symbol = f"_ZN9LAMMPS_NS6Modify{len(method)}{method}E{_METHODS[method]}"
    objects = (c_void_p * (_MODIFY + 1)).from_address(engine.handle)
    members = ((_UPDATE, "ntimestep"), (_DOMAIN, "boxlo"))
    known = all(0 <= engine.call("extract_global", name) - (objects[at] or 0) < _OBJECT_BYTES for at, name in members)
    if not (known and hasattr(engine.library, symbol)):
        return False
    ctypes.CFUNCTYPE(None, c_void_p, *[c_int64] * len(steps))((symbol, engine.library))(objects[_MODIFY], *steps)
    return True
