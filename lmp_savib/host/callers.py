"""Tells which part of LAMMPS has called us, by reading the names of the functions on the C stack.

LAMMPS calls a fix's ``post_force`` in every step, but also in each set-up and for each trial move of a Monte Carlo fix.
Nothing in its state tells these apart.
"""

import ctypes
import re
from ctypes import c_char_p, c_void_p
from functools import lru_cache

from .process import symbols

DEEPEST = 256  # calls on the stack that are looked at
# These match C++ names as the compiler mangles them.
_PASSES_CALL_ON = re.compile(r"LAMMPS_NS\d+(FixExternal|Modify)")
_TIME_LOOP = re.compile(r"LAMMPS_NS\d+Verlet\w*3runEi")
_TRIAL_MOVES = re.compile(r"LAMMPS_NS\d+Modify\w*12pre_exchange")  # where every Monte Carlo fix tries its moves


class _SymbolInfo(ctypes.Structure):
    """This is the C library's Dl_info, in which ``dladdr`` says what function an address lies in."""

    _fields_ = (("file", c_char_p), ("file_address", c_void_p), ("name", c_char_p), ("address", c_void_p))


def is_time_step() -> bool | None:
    """Return whether the integrator itself has called ``fix external``, or None if this system cannot tell."""
    caller = next((name for name in _lammps_functions() if not _PASSES_CALL_ON.search(name)), None)
    return None if caller is None else bool(_TIME_LOOP.search(caller))


def is_trial_move() -> bool:
    """Return whether a Monte Carlo fix is calling, with atoms in a state that it may yet reject."""
    return any(map(_TRIAL_MOVES.search, _lammps_functions()))


def _lammps_functions() -> list[str]:
    """Return the mangled names of LAMMPS's functions on the stack, the innermost first. Some systems give none."""
    if not (hasattr(symbols(), "backtrace") and hasattr(symbols(), "dladdr")):
        return []
    addresses = (c_void_p * DEEPEST)()
    depth = symbols().backtrace(addresses, DEEPEST)
    return [name for name in map(_function_at, addresses[:depth]) if "LAMMPS_NS" in name]


@lru_cache(maxsize=4096)  # a look-up searches all of a library's symbols
def _function_at(address: int | None) -> str:
    """Return the mangled name of the function that holds an address, or "" if it is not known."""
    info = _SymbolInfo()
    found = symbols().dladdr(c_void_p(address), ctypes.byref(info))
    return (info.name or b"").decode(errors="replace") if found else ""
