"""The stages in order, for a running job and for files and arrays alike."""

import os
import socket
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .bends.count import Defects, count_defects
from .compiling.kernels import is_cached
from .compiling.loading import without_garbage_collection
from .crystal.box import Atoms, Box
from .crystal.extent import around_material
from .crystal.fit import fit_lattice
from .crystal.lattice import Lattice, cell_block
from .crystal.structures import FCC
from .defects.gas import Gas
from .defects.occupancy import Occupancy, mark_sites
from .defects.positions import lattice_of
from .errors import OptionError
from .frame import STAGES, Frame, is_crowded
from .frame.flags import flagged
from .frame.site_tables import ROUNDED_TO
from .frame.study_tables import GAS
from .lines.find import Traced, find_lines
from .lines.survey import survey
from .loops.census import Vacancies
from .loops.earlier import without_slip
from .loops.find import describe_frame
from .loops.pairs.search import PairSearch
from .loops.sorting import has_lines, sort_defects
from .options import Options
from .ranks import Ranks
from .studies.bubbles import find_bubbles, gather_gas
from .studies.depth import depth_profile, slab_surfaces
from .studies.solutes import PLACE, find_enrichment, places_of


class _Occupied(NamedTuple):
    occupancy: Occupancy  # of a box without needless vacuum
    lattice_types: tuple[int, ...] | None
    flown: int  # atoms that have left that box


class Analysis:
    """Analyses the frames of one box in turn, and follows its lattice from each to the next."""

    def __init__(self, ranks: Ranks | None = None) -> None:
        self._ranks = ranks or Ranks()
        self._lattice: Lattice | None = None
        self._search: PairSearch | None = None
        self._drift = np.zeros(3)
        self._gas = Gas(self._ranks)

    @without_garbage_collection()  # the first frame loads the kernels
    def frame(self, atoms: Atoms, options: Options) -> Frame:
        """Collective; call it inside ``ranks.together()``. Only the root's frame has contents."""
        ranks, stamps = self._ranks, [time.perf_counter()]
        if self._search is None:
            cores = _own_cores(ranks)
            search = PairSearch(options.backend if ranks.is_root else "numba", cores)
            ranks.agree()  # that the root has its back end too
            self._search = search
        self._gas.look_up(atoms, stated=bool(options.lattice_types))
        found = self._occupy(atoms, options, stamps)
        if not options.lattice_types and self._gas.finds_more(atoms, found.occupancy):
            found = self._occupy(atoms, options, stamps)
        occupancy, lattice = found.occupancy, found.occupancy.lattice.anchored()
        surveyed = survey(occupancy, ranks)
        line_seconds = time.perf_counter() - stamps[-1]
        traced = find_lines(surveyed, occupancy)
        gathering = time.perf_counter()
        defects = count_defects(occupancy, surveyed, traced, ranks)
        stamps.append(stamps[-1] + time.perf_counter() - gathering)
        del surveyed
        has_gas = found.lattice_types is not None and occupancy.other_atoms > found.flown
        gas = gather_gas(occupancy.source, found.lattice_types or (), lattice, ranks) if has_gas else GAS.empty()
        frame = Frame(step=atoms.step, source_time=np.nan if atoms.time is None else atoms.time, gas=gas)
        frame, places = self._follow(lattice, frame), np.zeros(0, PLACE)
        types = found.lattice_types or self._gas.all_types
        if ranks.is_root:
            if has_gas and not options.lattice_types:
                frame = flagged(frame, "gas", self._gas.description)
            frame = self._as_found(frame, occupancy, traced, defects)
            frame, vacancies = _from_sites(frame, lattice, options, self._search)
            places = places_of(frame, vacancies, lattice) if len(types) > 1 else places
        enrichment = find_enrichment(occupancy, types, places, ranks) if len(types) > 1 else frame.enrichment
        stamps.append(time.perf_counter())
        seconds = np.zeros(len(STAGES), np.float32)
        seconds[: len(stamps) - 1] = np.diff(stamps)
        return replace(
            frame,
            enrichment=enrichment,
            lattice_sites=frame.atoms - frame.interstitials + frame.vacancies,
            seconds=seconds,
            line_seconds=float(np.float32(line_seconds)),  # as the file holds it
        )

    def _as_found(self, frame: Frame, occupancy: Occupancy, traced: Traced, defects: Defects) -> Frame:
        """With all that needs the atoms."""
        lattice, lines = occupancy.lattice.anchored(), traced.lines.copy()
        lines["patch"] = defects.line_patches
        return replace(
            frame,
            cell=np.array(lattice.box.cell),
            origin=np.array(lattice.box.origin),
            periodic=np.array(lattice.box.periodic),
            surfaces=slab_surfaces(occupancy),
            structure=lattice.structure.name,
            a=lattice.parameters[0],
            c=lattice.parameters[1],
            lattice_vectors=lattice.vectors,
            lattice_origin=lattice.origin,
            drift=self._drift,
            atoms=occupancy.atoms,
            other_atoms=occupancy.other_atoms,
            sites=defects.sites,
            patches=defects.patches,
            moved_sites=defects.moved_sites,
            dislocation_lines=lines,
            dislocation_points=traced.points,
            faults=traced.faults,
            fault_area=float(traced.fault_atoms["area"].sum()),
            melts=traced.melts,
        )

    def _occupy(self, atoms: Atoms, options: Options, stamps: list[float]) -> _Occupied:
        """The first two stages, which it times."""
        ranks, lattice_types, flown = self._ranks, options.lattice_types or self._gas.lattice_types, 0
        if not all(atoms.box.periodic):
            atoms, outside = around_material(atoms, lattice_types, ranks)
            if flown := int(ranks.sum(np.array([len(outside)]))[0]):
                types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types.copy()
                types[outside] = 0
                atoms, lattice_types = replace(atoms, types=types), lattice_types or self._gas.all_types
        lattice = fit_lattice(atoms, self._lattice, options.structure, lattice_types, ranks)
        stamps[1:] = [time.perf_counter()]
        occupancy = mark_sites(atoms, lattice, options.displacement_threshold, lattice_types, ranks)
        stamps.append(time.perf_counter())
        return _Occupied(occupancy, lattice_types, flown)

    def _follow(self, lattice: Lattice, frame: Frame) -> Frame:
        """Add up the lattice's drift, and flag the frame if it is no longer the same lattice."""
        previous, self._lattice = self._lattice, lattice
        if previous is None:
            return frame
        if previous.structure is not lattice.structure:
            return flagged(frame, "structure_changed", previous.structure.name, lattice.structure.name)
        site = previous.origin + np.rint((previous.box.centre - previous.origin) @ previous.inverse) @ previous.vectors
        self._drift = self._drift + lattice.shortest_shift(lattice.origin - previous.box.carry(site, lattice.box))
        counts = [round(each.box.volume / each.site_volume) for each in (previous, lattice)]
        if all(lattice.box.periodic) and all(previous.box.periodic) and counts[0] != counts[1]:
            return flagged(frame, "sites_changed", *counts)
        return frame


def analyze(
    positions: ArrayLike,
    cell: ArrayLike,
    origin: ArrayLike = (0, 0, 0),
    *,
    types: ArrayLike | None = None,
    periodic: ArrayLike = (True, True, True),
    **options: Any,
) -> Frame:
    """Find the defects and loops of one frame.

    ``positions`` is (N, 3) in Å, ``cell`` (3, 3) with one box vector a row, ``origin`` (3,) the box's corner and
    ``types`` (N,) whole numbers from 1. The keywords are those of ``Options``.
    """
    from .store.recorder import Recorder

    chosen = Options.from_keywords(options)
    refuse_variables(chosen)
    box_cell = _array("cell", cell, (3, 3))
    if not abs(np.linalg.det(box_cell)) > 1e-9 * np.prod(np.linalg.norm(box_cell, axis=1)):
        raise OptionError("cell has no volume; give three independent box vectors, one a row.")
    x, y, z = map(bool, _array("periodic", periodic, (3,)))
    points = _array("positions", positions, (None, 3))
    atom_types = None if types is None else _array("types", types, (len(points),), np.int32)
    if atom_types is not None and atom_types.min(initial=1) < 1:
        raise OptionError(f"types holds {atom_types.min()}; number the types from 1, as LAMMPS does.")
    atoms = Atoms(points, Box(box_cell, _array("origin", origin, (3,)), (x, y, z)), atom_types)
    atoms = replace(atoms, step=int(chosen.step or 0), time=None if chosen.time is None else float(chosen.time))
    with Recorder(None, chosen, {}, resume=False) as recorder:
        return recorder.record(Analysis().frame(atoms, chosen), chosen)


def reanalyze(frame: Frame, options: Options) -> Frame:
    """Find the loops again from a frame's stored sites. The displacement threshold can only have been raised."""
    lattice = lattice_of(frame)
    frame = without_slip(frame, lattice) if has_lines(frame) and not len(frame.patches) else frame
    sites = frame.sites
    same_site = (sites["cell"][1:] == sites["cell"][:-1]).all(axis=1) & (sites["basis"][1:] == sites["basis"][:-1])
    same_site &= np.diff(sites["patch"]) == 0
    shared = np.append(same_site, False) | np.append(False, same_site)
    least = options.displacement_threshold * lattice.spacing - ROUNDED_TO * is_crowded(frame)
    displaced = np.square(sites["offset"].astype(float)).sum(axis=1) > least**2
    frame = replace(frame, sites=sites[shared[: len(sites)] | displaced | (sites["type"] == 0)])
    return _from_sites(frame, lattice, options, PairSearch(options.backend, _own_cores(Ranks())))[0]


def _from_sites(frame: Frame, lattice: Lattice, options: Options, search: PairSearch) -> tuple[Frame, Vacancies]:
    """The stages that need no atoms, and so can be run again on a stored frame."""
    frame, vacancies = describe_frame(frame, sort_defects(frame, lattice, options, search), options)
    if not has_lines(frame):
        return frame, vacancies
    bubbles = find_bubbles(frame.gas, vacancies, lattice) if len(frame.gas) else frame.bubbles
    return replace(frame, bubbles=bubbles, depth_profile=depth_profile(frame, vacancies, lattice)), vacancies


def refuse_variables(options: Options) -> None:
    for option, name in options.variables().items():
        raise OptionError(f"{option} is 'v_{name}', but LAMMPS variables exist only in a running job. Give a number.")


def is_compiled() -> bool:
    """Whether numba's cache holds the kernels that every rank runs. The root compiles a few more as it goes."""
    return is_cached("crystal", "defects", "lines", "bends")


def warm_up() -> None:
    """Compile or load those kernels, by analysing a tiny crystal and a slab of it."""
    sites = (cell_block(2)[:, None] + 2 + np.vstack([np.zeros(3), FCC.primitive])).reshape(-1, 3)
    positions = np.vstack([sites[1:], sites[-1] + 0.2]) * 3.6
    # A twist, which makes two screw dislocations, and a shaken ball reach the kernels of the line stage.
    across = positions[:, 0] + 1j * (positions[:, 1] - 8.2)
    twist = np.angle((across - 4.6) / (across - 13.6)) * np.sin(positions[:, 1] * np.pi / 18) ** 2
    positions[:, 2] += 3.6 / (2 * np.pi) * twist
    ball = np.linalg.norm(positions - 9, axis=1) < 6
    positions[ball] += np.random.default_rng(0).normal(size=(ball.sum(), 3))
    types, slab = np.ones(len(positions), np.int32), Box(np.diag([18.0, 18.0, 36.0]), periodic=(False, True, True))
    moving = Atoms(positions, Box(np.eye(3) * 18.0), types, masses=(1.0,), velocities=np.zeros_like(positions))
    for atoms in (moving, Atoms(sites * 3.6, slab)):
        Analysis().frame(atoms, Options(backend="numba"))


def _array(name: str, values: ArrayLike, shape: tuple[int | None, ...], dtype: type = float) -> np.ndarray:
    wanted = str(shape).replace("None", "N")
    try:
        array: np.ndarray = np.ascontiguousarray(values, dtype)
    except (TypeError, ValueError):
        raise OptionError(f"{name} is not an array of numbers; give one of shape {wanted}.") from None
    if array.ndim != len(shape) or any(size not in (None, got) for size, got in zip(shape, array.shape, strict=True)):
        raise OptionError(f"{name} has the shape {array.shape}; give {wanted}.")
    if array.size <= 9 and not np.isfinite(array).all():  # the occupancy pass checks the atoms
        raise OptionError(f"{name} is {array.tolist()}; give finite numbers.")
    return array


def _own_cores(ranks: Ranks) -> int:
    """Collective. The cores that this rank may run on, shared out among the ranks that may run on them too."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    host = socket.gethostname()
    sharing = sum(name == host and bool(cores & theirs) for name, theirs in ranks.all_gather((host, cores)))
    return max(1, len(cores) // sharing)
