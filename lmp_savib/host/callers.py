"""Which part of LAMMPS has called us, read from the C stack.

Fixes get their ``post_force`` in every step, but also in each set-up and for each trial of a Monte Carlo fix, and
nothing in LAMMPS's state tells these apart.
"""

import ctypes
import re
from ctypes import c_char_p, c_void_p
from functools import lru_cache

from .process import symbols

DEEPEST = 256  # calls
_HANDS_ON = re.compile(r"LAMMPS_NS\d+(FixExternal|Modify)")  # these only pass the call on
_TIME_LOOP = re.compile(r"LAMMPS_NS\d+Verlet\w*3runEi")
_TRIAL_MOVES = re.compile(r"LAMMPS_NS\d+Modify\w*12pre_exchange")  # where every Monte Carlo fix makes them


class _Place(ctypes.Structure):
    """The C library's Dl_info."""

    _fields_ = (("file", c_char_p), ("file_address", c_void_p), ("name", c_char_p), ("address", c_void_p))


def is_time_step() -> bool | None:
    """Whether the integrator itself has called ``fix external``. None if this system cannot tell."""
    caller = next((name for name in _lammps_functions() if not _HANDS_ON.search(name)), None)
    return None if caller is None else bool(_TIME_LOOP.search(caller))


def is_trial_move() -> bool:
    return any(map(_TRIAL_MOVES.search, _lammps_functions()))


def _lammps_functions() -> list[str]:
    """The mangled names of those on the stack, from the innermost."""
    if not (hasattr(symbols(), "backtrace") and hasattr(symbols(), "dladdr")):
        return []
    addresses = (c_void_p * DEEPEST)()
    depth = symbols().backtrace(addresses, DEEPEST)
    return [name for name in map(_function_at, addresses[:depth]) if "LAMMPS_NS" in name]


@lru_cache(maxsize=4096)  # a look-up searches all of a library's symbols
def _function_at(address: int | None) -> str:
    place = _Place()
    found = symbols().dladdr(c_void_p(address), ctypes.byref(place))
    return (place.name or b"").decode(errors="replace") if found else ""
