"""Makes a variable that uses a compute give its present value in the middle of a run.

LAMMPS evaluates a compute anew only once it has been told to forget the last value. And it has energies and pressures
only on the steps that it was told of beforehand. Since 2025 ``fix python/invoke`` tells it both, but ``fix external``
does not.
"""

import ctypes
import math
from ctypes import c_int64, c_void_p

from .engine import Engine, Generation

# The indices of three pointers in the C++ class LAMMPS. The first two are checked, which vouches for the third.
_UPDATE, _DOMAIN, _MODIFY = 5, 8, 10
_OBJECT_BYTES = 1024  # a member of one of those objects lies within this many bytes of its start
# The methods that we call, with the letter for their arguments in a mangled C++ name: void or long
_METHODS = {"clearstep_compute": "v", "addstep_compute": "l", "addstep_compute_all": "l"}


def clear_values(engine: Engine) -> None:
    """Make LAMMPS forget its computes' last values, so that it evaluates each anew at its next use."""
    _call(engine, "clearstep_compute")


def request_energies(engine: Engine, step: int, *, of_all: bool) -> bool:
    """Ask LAMMPS to compute energies and pressures at a coming ``step``. Return False if there is no way to ask.

    The request is for all computes if ``of_all``, and otherwise for those used since ``clear_values``.
    """
    return _call(engine, "addstep_compute_all" if of_all else "addstep_compute", step)


class EnergyRequests:
    """This asks ahead for each frame's energies, which ``fix python/invoke`` did not do before 2025.

    The fix does not tell its interval, so that is guessed from the steps at which it calls.
    """

    def __init__(self) -> None:
        self._interval = 0  # the greatest common divisor of the steps at which the fix has called
        self._requested: tuple[int, Generation] | None = None  # the step whose energies were last asked for

    def covers_this_step(self, engine: Engine) -> bool:
        """Return whether this step was asked for. If not, ``clear_values`` may end the job for want of an energy."""
        return self._requested == (engine.step, engine.generation)

    def request_next(self, engine: Engine, *, of_all: bool = False) -> None:
        """Ask for the energies of the step at which the fix is expected to call next.

        The request is for all computes if ``of_all``, and otherwise for those that this frame has used.
        """
        of_all = of_all or not self.covers_this_step(engine)
        self._interval = math.gcd(self._interval, engine.step)
        step = engine.step + self._interval
        self._requested = (step, engine.generation) if request_energies(engine, step, of_all=of_all) else None


def _call(engine: Engine, method: str, *steps: int) -> bool:
    """Call one of ``_METHODS``, through the C interface if that has it. Return whether it could be called."""
    if engine.offers(method):
        engine.call(method, *(ctypes.byref(engine.step_type(step)) for step in steps))
        return True
    return _call_cpp_method(engine, method, *steps)  # before 2025 the C interface lacks them


def _call_cpp_method(engine: Engine, method: str, *steps: int) -> bool:
    """Call a method of LAMMPS's C++ class Modify by its mangled name. Return False if that cannot be done safely."""
    symbol = f"_ZN9LAMMPS_NS6Modify{len(method)}{method}E{_METHODS[method]}"
    objects = (c_void_p * (_MODIFY + 1)).from_address(engine.handle)
    members = ((_UPDATE, "ntimestep"), (_DOMAIN, "boxlo"))
    offsets = (engine.call("extract_global", name) - (objects[index] or 0) for index, name in members)
    is_layout_known = all(0 <= offset < _OBJECT_BYTES for offset in offsets)
    if not (is_layout_known and hasattr(engine.library, symbol)):
        return False
    prototype = ctypes.CFUNCTYPE(None, c_void_p, *[c_int64] * len(steps))
    prototype((symbol, engine.library))(objects[_MODIFY], *steps)
    return True
