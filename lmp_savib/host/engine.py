"""Wraps one instance of LAMMPS: its commands, its clock, its box and its atoms.

It serves every version since 2021. Where the C interface lacks something, it is read from LAMMPS's own C++ objects,
after a check that they are laid out as expected.
"""

import ctypes
import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import POINTER, c_double, c_int, c_int64, c_void_p
from typing import Any

import numpy as np

from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import HostError

from .bindings import bind, capsule_pointer, instance_in, is_capsule, new_capsule, view
from .process import symbols

OLDEST_VERSION = 20210929  # of LAMMPS, whose versions are dates
NEW_CLOCK_FROM = 20220101  # see ``has_old_clock``
LONGEST_ERROR = 4096  # bytes of LAMMPS's message that are read
PS_PER_TIME_UNIT = {"metal": 1.0, "real": 1e-3}  # the unit styles whose lengths are in Å

_MARK = -0.3141592653589793  # its multiples are no mass, and nothing that an allocator leaves behind
_LOWEST_MARK = -1e15  # keeps minus infinity from being rounded
_UPDATE_WORDS = 32  # in LAMMPS's class Update, the name of the units lies within this many pointers after the step
_generations = itertools.count(1)

Generation = tuple[int, ...]  # see ``Engine.generation``


class LammpsError(HostError):
    """LAMMPS itself refused something."""


class Engine:
    """An engine is the handle of one LAMMPS instance, with the functions of its library.

    It holds no state of LAMMPS's, since arrays move and ``clear`` replaces everything behind the handle.
    """

    def __init__(self, library: ctypes.CDLL, handle: int) -> None:
        self.library = library
        self.handle = handle
        self._functions = bind(library._handle)

    @classmethod
    def of(cls, lmp: Any) -> "Engine":
        """Return the engine of ``lmp``, which is an input's SELF or anything that ``instance_in`` takes."""
        if is_capsule(lmp):
            return cls(symbols(), capsule_pointer(lmp, None))
        lmp = instance_in(lmp)
        if not lmp.lmp:
            raise HostError("This LAMMPS instance has been closed.")
        return cls(lmp.lib, getattr(lmp.lmp, "value", lmp.lmp))

    def capsule(self) -> Any:
        """Return the instance as the bare pointer that LAMMPS itself would pass as SELF."""
        return new_capsule(self.handle, None, None)

    def offers(self, function: str) -> bool:
        """Return whether this version of LAMMPS has the C function ``lammps_<function>``."""
        return function in self._functions

    def call(self, function: str, *arguments: Any) -> Any:
        """Call the C function ``lammps_<function>`` on this instance. Any error of LAMMPS's is left for ``check``."""
        encoded = [a.encode(errors="surrogateescape") if isinstance(a, str) else a for a in arguments]
        return self._functions[function](self.handle, *encoded)

    def check(self) -> None:
        """Raise the error that LAMMPS met in the last call, if any."""
        if self.call("has_error"):
            text = ctypes.create_string_buffer(LONGEST_ERROR)
            self.call("get_last_error_message", text, len(text))
            raise LammpsError(text.value.decode(errors="replace").strip())

    def forget_error(self) -> None:
        """Clear the error that LAMMPS met in the last call, if any."""
        with suppress(LammpsError):
            self.check()

    @contextmanager
    def surviving_errors(self) -> Iterator[None]:
        """Keep an error in a block from harming the run.

        LAMMPS would otherwise print the error, and note that no run is under way.
        """
        # In the class Update, the step is followed by the run's length and then by the kind of run.
        step_address = self.call("extract_global", "ntimestep")
        run_kind = c_int.from_address(step_address + self.setting("bigint") + ctypes.sizeof(c_int))
        running = self.call("is_running")
        is_layout_known = run_kind.value == running
        shown = self.call("set_show_error", 0) if self.offers("set_show_error") else None
        try:
            yield
        finally:
            if shown is not None:
                self.call("set_show_error", shown)
            if is_layout_known:
                run_kind.value = running

    def command(self, line: str) -> None:
        """Execute one LAMMPS command, and raise a LammpsError if it fails."""
        self.call("command", line)
        self.check()

    def free(self, address: int) -> None:
        """Free memory that LAMMPS has allocated for a result."""
        self.library.lammps_free(c_void_p(address))

    def expand(self, text: str) -> str:
        """Return ``text`` with its ``$`` references replaced. LAMMPS offers this from 2025 on."""
        address = self.call("expand", text)
        self.check()
        expanded = ctypes.string_at(address).decode(errors="surrogateescape")
        self.free(address)
        return expanded

    def setting(self, name: str) -> int:
        """Return one of LAMMPS's whole-number settings, such as "nlocal" or "world_size"."""
        return self.call("extract_setting", name)

    def has_variable(self, name: str) -> bool:
        """Return whether LAMMPS has a variable of this name."""
        return bool(self.call("has_id", "variable", name))

    @property
    def is_running(self) -> bool:
        """Whether a run or a minimisation is under way, so that LAMMPS takes no commands."""
        return bool(self.call("is_running"))

    @property
    def is_stepping(self) -> bool:
        """Whether this is a step of dynamics, rather than a run's set-up or a minimisation."""
        return self.call("is_running") == 1 and self.call("get_thermo", "elapsed") > 0

    @property
    def has_energy(self) -> bool | None:
        """Whether LAMMPS has computed the energy on this step; asking for it otherwise is an error. None if unknown."""
        # In the class Update, four steps stand before the name of the units. The first is that of the last energy.
        step_address = self.call("extract_global", "ntimestep")
        words = (c_void_p * _UPDATE_WORDS).from_address(step_address)[:]
        if self.step_type is not c_int64 or (units := self.call("extract_global", "units")) not in words:
            return None
        energy_step = c_int64.from_address(step_address + ctypes.sizeof(c_int64) * (words.index(units) - 4))
        return energy_step.value == self.step

    @property
    def partition(self) -> int | None:
        """The number of this partition, counted from 0 as in LAMMPS's log files. It is None without ``-partition``."""
        if self.setting("universe_size") == self.setting("world_size"):
            return None
        return int(self.call("get_thermo", "part"))

    @property
    def step_type(self) -> Any:
        """The C type of a step, which LAMMPS calls bigint. It has 64 bits in most builds, and otherwise 32."""
        return c_int64 if self.setting("bigint") == ctypes.sizeof(c_int64) else c_int

    @property
    def step(self) -> int:
        """LAMMPS's present step."""
        return self._integer("ntimestep")

    @property
    def run_began(self) -> int | None:
        """The step at which the present run began. Between runs it is None, and before the first the present step."""
        if self.is_running:
            return self.step - int(self.call("get_thermo", "elapsed"))
        return None if self.setting("nghost") else self.step

    @property
    def has_old_clock(self) -> bool:
        """Whether this LAMMPS is from before 2022. Its time then outlasts ``reset_timestep``, but not a restart."""
        return self.call("version") < NEW_CLOCK_FROM

    @property
    def generation(self) -> Generation:
        """A key that changes at each ``clear`` and with each new instance, which shows that LAMMPS has started anew.

        The objects that ``clear`` replaces often get their old addresses again, so an address is not enough. We also
        leave a mark in the mass of type 0, which LAMMPS allocates but never uses, and which freeing the array
        overwrites.
        """
        mark = 0.0
        if address := self.call("extract_atom", "mass"):
            unused = c_double.from_address(address)
            is_marked = unused.value < 0 and unused.value == _MARK * round(max(unused.value, _LOWEST_MARK) / _MARK)
            if not is_marked:
                unused.value = _MARK * next(_generations)
            mark = unused.value / _MARK
        return (round(mark), self.call("extract_global", "ntimestep"))

    @property
    def is_halted(self) -> bool:
        """Whether runs are being skipped, as after ``fix halt`` or a timeout."""
        if self.is_running:
            return False
        if self.offers("eval"):
            return bool(self.call("eval", "is_timeout()"))
        return self.call("get_thermo", "timeremain") < 0

    @property
    def units(self) -> str:
        """LAMMPS's unit style, such as "metal"."""
        return ctypes.string_at(self.call("extract_global", "units")).decode()

    @property
    def timestep(self) -> float:
        """The length of a step in ps."""
        return self._doubles("dt", 1)[0] * PS_PER_TIME_UNIT.get(self.units, np.nan)

    @property
    def time(self) -> float:
        """The simulated time in ps."""
        # LAMMPS last brought its time, atime, up to date at the step atimestep.
        uncounted = (self.step - self._integer("atimestep")) * self._doubles("dt", 1)[0]
        if not self.is_running:  # steps that no run has counted, as after read_restart, are dropped by the next
            uncounted = 0.0
        return (self._doubles("atime", 1)[0] + uncounted) * PS_PER_TIME_UNIT.get(self.units, np.nan)

    def require_supported(self) -> None:
        """Raise an error unless this LAMMPS is recent enough, and has a box in three dimensions with lengths in Å."""
        if self.call("version") < OLDEST_VERSION:
            raise HostError(f"This LAMMPS is version {self.call('version')}; use that of 29 Sep 2021 or a later one.")
        if not self.setting("box_exist"):
            raise HostError("LAMMPS has no box yet; take the first frame after the atoms are created or read.")
        if self.setting("dimension") != 3:
            raise HostError("The simulation has dimension 2; dislocation loops need three dimensions.")
        if self.units not in PS_PER_TIME_UNIT:
            raise HostError(f"The input has units {self.units}; use units metal or real, whose lengths are in Å.")

    def atoms(self) -> Atoms:
        """Return this rank's atoms, as views of LAMMPS's own arrays. They are valid until LAMMPS goes on."""
        count = self.setting("nlocal")
        positions, velocities, types = np.empty((0, 3)), np.empty((0, 3)), np.empty(0, np.int32)
        if count:
            # Each of these is an array of pointers to rows, and the rows follow each other in memory.
            first_rows = (c_void_p.from_address(self.call("extract_atom", name)).value for name in "xv")
            positions, velocities = (view(row, 3 * count, np.float64).reshape(count, 3) for row in first_rows)
            types = view(self.call("extract_atom", "type"), count, np.int32)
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
        return view(address, count, dtype) if count else np.empty(0, dtype)

    def _masses(self) -> tuple[float, ...]:
        """Return the masses in u of the types 1, 2 and so on. There are none if each atom has a mass of its own."""
        address = self.call("extract_atom", "mass")
        return tuple(view(address, self.setting("ntypes") + 1, np.float64)[1:].tolist()) if address else ()

    def _box(self) -> Box:
        """Return LAMMPS's box, in Å."""
        low, high, periodic = (c_double * 3)(), (c_double * 3)(), (c_int * 3)()
        xy, yz, xz = tilts = c_double(), c_double(), c_double()
        self.call("extract_box", low, high, *map(ctypes.byref, tilts), periodic, None)
        cell = np.diag(np.subtract(high[:], low[:]))
        if self.setting("triclinic"):
            cell[1, 0], cell[2, 0], cell[2, 1] = xy.value, xz.value, yz.value
        return Box(cell, np.array(low[:]), (bool(periodic[0]), bool(periodic[1]), bool(periodic[2])))

    def _subdomain(self, box: Box) -> np.ndarray:
        """Return the lower and upper corner (2, 3) of this rank's subdomain, as fractions of the box's edges."""
        if self.setting("triclinic"):
            return np.array([self._doubles("sublo_lambda", 3), self._doubles("subhi_lambda", 3)])
        return (np.array([self._doubles("sublo", 3), self._doubles("subhi", 3)]) - box.origin) / box.cell.diagonal()

    def _integer(self, name: str) -> int:
        """Return one of LAMMPS's global numbers that has the type of a step."""
        return self.step_type.from_address(self.call("extract_global", name)).value

    def _doubles(self, name: str, count: int) -> list[float]:
        """Return the first ``count`` numbers of one of LAMMPS's global arrays of doubles."""
        return ctypes.cast(self.call("extract_global", name), POINTER(c_double))[:count]
