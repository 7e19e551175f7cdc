"""One LAMMPS instance, through its C library. The ``lammps`` module cannot be imported inside every ``lmp``."""

import ctypes
import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import POINTER, c_char_p, c_double, c_int, c_int64, c_void_p
from functools import cache
from typing import Any

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import HostError

from .process import symbols

OLDEST_VERSION = 20210929
CMAKE_LINE = "cmake -S cmake -B build -D PKG_PYTHON=on -D PKG_MANYBODY=on -D BUILD_SHARED_LIBS=on"
PS_PER_TIME_UNIT = {"metal": 1.0, "real": 1e-3}  # the unit styles whose lengths are in Å

# Result type, then the argument types that follow the instance.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "addstep_compute": (None, c_void_p),
    "addstep_compute_all": (None, c_void_p),
    "clearstep_compute": (None,),
    "command": (c_void_p, c_char_p),
    "eval": (c_double, c_char_p),
    "expand": (c_void_p, c_char_p),
    "extract_atom": (c_void_p, c_char_p),
    "extract_box": (None, *[c_void_p] * 7),
    "extract_compute": (c_void_p, c_char_p, c_int, c_int),
    "extract_global": (c_void_p, c_char_p),
    "extract_setting": (c_int, c_char_p),
    "extract_variable": (c_void_p, c_char_p, c_char_p),
    "extract_variable_datatype": (c_int, c_char_p),
    "force_timeout": (None,),
    "get_last_error_message": (c_int, c_char_p, c_int),
    "get_mpi_comm": (c_int,),
    "get_thermo": (c_double, c_char_p),
    "has_error": (c_int,),
    "has_id": (c_int, c_char_p, c_char_p),
    "has_style": (c_int, c_char_p, c_char_p),
    "id_count": (c_int, c_char_p),
    "is_running": (c_int,),
    "neighlist_num_elements": (c_int, c_int),
    "set_fix_external_callback": (None, c_char_p, c_void_p, c_void_p),
    "set_internal_variable": (c_int, c_char_p, c_double),
    "set_show_error": (c_int, c_int),
    "set_string_variable": (c_int, c_char_p, c_char_p),
    "set_variable": (c_int, c_char_p, c_char_p),
    "variable_info": (c_int, c_int, c_char_p, c_int),
    "version": (c_int,),
}
_AllMemory = ctypes.c_char * (1 << 46)  # one type for all lengths, since ctypes is slow to make each
_capsule_pointer = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, c_char_p, c_void_p)(("PyCapsule_New", ctypes.pythonapi))
_MARK = -0.3141592653589793  # no mass, and nothing that an allocator leaves behind
_UPDATE_WORDS = 32  # pointers' worth of the class Update, from its step on, that hold the name of the units
_incarnations = itertools.count(1)


class LammpsError(HostError):
    """LAMMPS itself refused something."""


class Engine:
    """Holds no state of LAMMPS's, since arrays move and ``clear`` replaces everything behind the handle."""

    def __init__(self, library: ctypes.CDLL, handle: int) -> None:
        self.library = library
        self.handle = handle
        self._functions = _bind(library._handle)

    @classmethod
    def of(cls, lmp: Any) -> "Engine":
        """``lmp`` is what LAMMPS passes as SELF, or what ``instance_in`` takes."""
        if is_capsule(lmp):
            return cls(symbols(), _capsule_pointer(lmp, None))
        lmp = instance_in(lmp)
        if not lmp.lmp:
            raise HostError("This LAMMPS instance has been closed.")
        return cls(lmp.lib, getattr(lmp.lmp, "value", lmp.lmp))

    def capsule(self) -> Any:
        return _new_capsule(self.handle, None, None)

    def offers(self, function: str) -> bool:
        return function in self._functions

    def call(self, function: str, *arguments: Any) -> Any:
        encoded = [a.encode(errors="surrogateescape") if isinstance(a, str) else a for a in arguments]
        return self._functions[function](self.handle, *encoded)

    def check(self) -> None:
        """Raise the error that LAMMPS met in the last call, if any."""
        if self.call("has_error"):
            text = ctypes.create_string_buffer(4096)
            self.call("get_last_error_message", text, len(text))
            raise LammpsError(text.value.decode(errors="replace").strip())

    def forget_error(self) -> None:
        with suppress(LammpsError):
            self.check()

    @contextmanager
    def surviving_errors(self) -> Iterator[None]:
        """An error makes LAMMPS print it and note that no run is under way. Here it does neither."""
        # In the class Update, the step is followed by the run's length and then by the kind of run.
        kind = c_int.from_address(self.call("extract_global", "ntimestep") + self.setting("bigint") + 4)
        running = self.call("is_running")
        is_known = kind.value == running
        shown = self.call("set_show_error", 0) if self.offers("set_show_error") else None
        try:
            yield
        finally:
            if shown is not None:
                self.call("set_show_error", shown)
            if is_known:
                kind.value = running

    def command(self, line: str) -> None:
        self.call("command", line)
        self.check()

    def free(self, address: int) -> None:
        self.library.lammps_free(c_void_p(address))

    def expand(self, text: str) -> str:
        """``text`` with its ``$`` references replaced. From 2025 on."""
        address = self.call("expand", text)
        self.check()
        expanded = ctypes.string_at(address).decode(errors="surrogateescape")
        self.free(address)
        return expanded

    def setting(self, name: str) -> int:
        return self.call("extract_setting", name)

    def has_variable(self, name: str) -> bool:
        return bool(self.call("has_id", "variable", name))

    @property
    def is_running(self) -> bool:
        return bool(self.call("is_running"))

    @property
    def is_stepping(self) -> bool:
        """Whether this is a step of dynamics, rather than a run's set-up or a minimisation."""
        return self.call("is_running") == 1 and self.call("get_thermo", "elapsed") > 0

    @property
    def has_energy(self) -> bool | None:
        """Whether LAMMPS has computed the energy on this step; asking for it otherwise is an error. None if unknown."""
        # In the class Update, four steps stand before the name of the units. The first is that of the last energy.
        step_address, size = self.call("extract_global", "ntimestep"), self.setting("bigint")
        words = (c_void_p * _UPDATE_WORDS).from_address(step_address)[:]
        if size != 8 or (units := self.call("extract_global", "units")) not in words:
            return None
        return c_int64.from_address(step_address + size * (words.index(units) - 4)).value == self.step

    @property
    def partition(self) -> int | None:
        """Counted from 0, as in LAMMPS's log files; None without ``-partition``."""
        if self.setting("universe_size") == self.setting("world_size"):
            return None
        return int(self.call("get_thermo", "part"))

    @property
    def step(self) -> int:
        return self._integer("ntimestep")

    @property
    def run_began(self) -> int | None:
        """The step at which the current run began. Between runs it is unknown, unless there has been none."""
        if self.is_running:
            return self.step - int(self.call("get_thermo", "elapsed"))
        return None if self.setting("nghost") else self.step

    @property
    def has_old_clock(self) -> bool:
        """Before 2022 the time outlasts ``reset_timestep`` and is lost in a restart file."""
        return self.call("version") < 20220101

    @property
    def incarnation(self) -> tuple[int, ...]:
        """Changes at each ``clear``, and with each new instance.

        The objects that ``clear`` replaces often get their old addresses again. So we leave a mark in the mass of type
        0, which LAMMPS allocates but never uses, and which freeing the array overwrites.
        """
        mark = 0.0
        if address := self.call("extract_atom", "mass"):
            unused = c_double.from_address(address)
            if not (unused.value < 0 and unused.value == _MARK * round(max(unused.value, -1e15) / _MARK)):
                unused.value = _MARK * next(_incarnations)
            mark = unused.value / _MARK
        return (round(mark), self.call("extract_global", "ntimestep"))

    @property
    def is_halted(self) -> bool:
        """Whether runs are being skipped, as after ``fix halt`` or a timeout."""
        if self.is_running:
            return False
        return (
            bool(self.call("eval", "is_timeout()"))
            if self.offers("eval")
            else self.call("get_thermo", "timeremain") < 0
        )

    @property
    def timestep(self) -> float:
        """In ps."""
        return self._doubles("dt", 1)[0] * PS_PER_TIME_UNIT.get(self.units, np.nan)

    @property
    def time(self) -> float:
        """In ps."""
        since = (self.step - self._integer("atimestep")) * self._doubles("dt", 1)[0]
        if not self.is_running:  # steps that no run has counted, as after read_restart, are dropped by the next
            since = 0.0
        return (self._doubles("atime", 1)[0] + since) * PS_PER_TIME_UNIT.get(self.units, np.nan)

    def require_servable(self) -> None:
        if self.call("version") < OLDEST_VERSION:
            raise HostError(f"This LAMMPS is version {self.call('version')}; use that of 29 Sep 2021 or a later one.")
        if not self.setting("box_exist"):
            raise HostError("LAMMPS has no box yet; take the first frame after the atoms are created or read.")
        if self.setting("dimension") != 3:
            raise HostError("The simulation has dimension 2; dislocation loops need three dimensions.")
        if self.units not in PS_PER_TIME_UNIT:
            raise HostError(f"The input has units {self.units}; use units metal or real, whose lengths are in Å.")

    def atoms(self) -> Atoms:
        """This rank's atoms, as views of LAMMPS's own arrays. They are valid until LAMMPS goes on."""
        count = self.setting("nlocal")
        positions, velocities, types = np.empty((0, 3)), np.empty((0, 3)), np.empty(0, np.int32)
        if count:
            first_rows = (c_void_p.from_address(self.call("extract_atom", name)).value for name in "xv")
            positions, velocities = (_view(row, 3 * count, np.float64).reshape(count, 3) for row in first_rows)
            types = _view(self.call("extract_atom", "type"), count, np.int32)
        box = self._box()
        return Atoms(
            positions,
            box,
            types,
            self.step,
            self.time,
            masses=self._masses(),
            velocities=velocities,
            speed_unit=1 / PS_PER_TIME_UNIT[self.units],
            subdomain=self._subdomain(box),
        )

    def per_atom(self, name: str, dtype: type) -> np.ndarray:
        """Return a view of a property of this rank's atoms. It is valid until LAMMPS goes on."""
        count, address = self.setting("nlocal"), self.call("extract_atom", name)
        if count and not address:
            raise HostError(f"LAMMPS's atoms have no property {name}; add it to the fix property/atom.")
        return _view(address, count, dtype) if count else np.empty(0, dtype)

    def _masses(self) -> tuple[float, ...]:
        """Of types 1, 2, ...; empty where the atom style has a mass for each atom."""
        address = self.call("extract_atom", "mass")
        return tuple(_view(address, self.setting("ntypes") + 1, np.float64)[1:].tolist()) if address else ()

    def _box(self) -> Box:
        low, high, periodic = (c_double * 3)(), (c_double * 3)(), (c_int * 3)()
        xy, yz, xz = tilts = c_double(), c_double(), c_double()
        self.call("extract_box", low, high, *map(ctypes.byref, tilts), periodic, None)
        cell = np.diag(np.subtract(high[:], low[:]))
        if self.setting("triclinic"):
            cell[1, 0], cell[2, 0], cell[2, 1] = xy.value, xz.value, yz.value
        return Box(cell, np.array(low[:]), (bool(periodic[0]), bool(periodic[1]), bool(periodic[2])))

    def _subdomain(self, box: Box) -> np.ndarray:
        if self.setting("triclinic"):
            return np.array([self._doubles("sublo_lambda", 3), self._doubles("subhi_lambda", 3)])
        return (np.array([self._doubles("sublo", 3), self._doubles("subhi", 3)]) - box.origin) / box.cell.diagonal()

    @property
    def units(self) -> str:
        return ctypes.string_at(self.call("extract_global", "units")).decode()

    def _integer(self, name: str) -> int:
        kind = c_int64 if self.setting("bigint") == 8 else c_int
        return kind.from_address(self.call("extract_global", name)).value

    def _doubles(self, name: str, count: int) -> list[float]:
        return ctypes.cast(self.call("extract_global", name), POINTER(c_double))[:count]


def instance_in(driver: Any) -> Any:
    """A ``lammps.lammps``, or the one that PyLammps, ASE's LAMMPSlib or their like hold as ``lmp``."""
    for candidate in (driver, getattr(driver, "__dict__", {}).get("lmp")):
        if isinstance(getattr(candidate, "__dict__", {}).get("lib"), ctypes.CDLL):
            return candidate
    name = type(driver).__name__
    if getattr(driver, "__dict__", {}).get("lmp", False) is None:
        raise HostError(f"This {name} has no LAMMPS at present. ASE starts it at the first get_potential_energy().")
    raise HostError(f"Expected a lammps.lammps instance, PyLammps, LAMMPSlib or LAMMPS's SELF, but got {name}.")


def is_capsule(lmp: Any) -> bool:
    return type(lmp).__name__ == "PyCapsule"


@cache
def _bind(library_handle: int) -> dict[str, Any]:
    """Our own prototypes, so that those which the ``lammps`` module has set stay as they are."""
    library = ctypes.CDLL(None, handle=library_handle)
    if not hasattr(library, "lammps_version"):
        raise HostError(
            "This lmp is linked statically and hides the C interface that gives the atoms. "
            f"Build it again with: {CMAKE_LINE}"
        )
    return {
        name: ctypes.CFUNCTYPE(result, c_void_p, *arguments)((f"lammps_{name}", library))
        for name, (result, *arguments) in _SIGNATURES.items()
        if hasattr(library, f"lammps_{name}")
    }


def _view(address: Any, count: int, dtype: type) -> np.ndarray:
    memory: Any = _AllMemory.from_address(address)
    return np.frombuffer(memory, dtype, count)
