"""The stages in order, for a running job and for files and arrays alike."""

import os
import socket
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .bends.count import Defects, count_defects
from .compiling import samples
from .compiling.kernels import is_cached
from .compiling.loading import without_garbage_collection
from .crystal.box import Atoms, Box
from .crystal.extent import around_material
from .crystal.fit import fit_lattice
from .crystal.lattice import Lattice
from .crystal.structures import Structure
from .defects.gas import Gas
from .defects.occupancy import Occupancy, mark_sites
from .defects.positions import lattice_of, share_next_site
from .defects.seeds import find_seeds
from .errors import OptionError, SavibWarning
from .frame import STAGES, Frame, is_crowded
from .frame.flags import flagged
from .frame.site_tables import ROUNDED_TO
from .frame.study_tables import GAS
from .history.dose import dose_doubts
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


class _Clock:
    """Wall time by stage."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys((*STAGES, "survey"), 0.0)
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        now = time.perf_counter()
        self.seconds[stage], self._last = self.seconds[stage] + now - self._last, now

    def columns(self) -> dict[str, Any]:
        """As the file holds them: the survey is a part of the stage loops."""
        seconds = self.seconds | {"loops": self.seconds["loops"] + self.seconds["survey"]}
        by_stage = np.array([seconds[stage] for stage in STAGES], np.float32)
        return {"seconds": by_stage, "line_seconds": float(np.float32(seconds["survey"]))}


class Analysis:
    """Analyses the frames of one box in turn, and follows its lattice from each to the next."""

    def __init__(self, ranks: Ranks | None = None, prepare: Callable[[Structure], None] | None = None) -> None:
        """``prepare`` is collective, and is called before the first damage in a structure is looked at."""
        self._ranks, self._prepare = ranks or Ranks(), prepare and cache(prepare)
        self._lattice: Lattice | None = None
        self._search: PairSearch | None = None
        self._drift = np.zeros(3)
        self._gas = Gas(self._ranks)

    @without_garbage_collection()  # the first frame loads the kernels
    def frame(self, atoms: Atoms, options: Options) -> Frame:
        """Collective; call it inside ``ranks.together()``. Only the root's frame has contents."""
        ranks, clock, search = self._ranks, _Clock(), self._pair_search(options)
        self._gas.look_up(atoms, stated=bool(options.lattice_types))
        occupied = self._occupy(atoms, options, clock)
        if not options.lattice_types and self._gas.finds_more(atoms, occupied.occupancy):
            occupied = self._occupy(atoms, options, clock)
        occupancy, lattice = occupied.occupancy, occupied.occupancy.lattice.anchored()
        traced, defects = self._lines_and_defects(occupancy, clock)

        has_gas = occupied.lattice_types is not None and occupancy.other_atoms > occupied.flown
        gas = gather_gas(occupancy.source, occupied.lattice_types or (), lattice, ranks) if has_gas else GAS.empty()
        frame = Frame(step=atoms.step, source_time=np.nan if atoms.time is None else atoms.time, gas=gas)
        frame, places = self._follow(lattice, frame), np.zeros(0, PLACE)
        types = occupied.lattice_types or self._gas.all_types
        if ranks.is_root:
            if has_gas and not options.lattice_types:
                frame = flagged(frame, "gas", self._gas.description)
            frame, vacancies = _from_sites(self._as_found(frame, occupancy, traced, defects), lattice, options, search)
            places = places_of(frame, vacancies, lattice) if len(types) > 1 else places
        clock.lap("loops")
        enrichment = find_enrichment(occupancy, types, places, ranks) if len(types) > 1 else frame.enrichment
        clock.lap("survey")
        return replace(frame, enrichment=enrichment, **clock.columns())

    def _pair_search(self, options: Options) -> PairSearch:
        if self._search is None:
            cores = _own_cores(self._ranks)
            search = PairSearch(options.backend if self._ranks.is_root else "numba", cores)
            self._ranks.agree()  # that the root has its back end too
            self._search = search
        return self._search

    def _lines_and_defects(self, occupancy: Occupancy, clock: _Clock) -> tuple[Traced, Defects]:
        seeds = find_seeds(occupancy, self._ranks)
        if seeds.total and self._prepare:
            self._prepare(occupancy.lattice.structure)
        surveyed = survey(seeds, occupancy, self._ranks)
        clock.lap("survey")
        traced = find_lines(surveyed, occupancy)
        clock.lap("loops")
        defects = count_defects(occupancy, surveyed, traced, self._ranks, clock.lap)
        clock.lap("gather")
        return traced, defects

    def _as_found(self, frame: Frame, occupancy: Occupancy, traced: Traced, defects: Defects) -> Frame:
        """With all that needs the atoms."""
        lattice, lines = occupancy.lattice.anchored(), traced.lines.copy()
        lines["patch"] = defects.line_patches
        return replace(
            flagged(frame, "defects_lost", defects.lost) if defects.lost else frame,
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

    def _occupy(self, atoms: Atoms, options: Options, clock: _Clock) -> _Occupied:
        ranks, lattice_types, flown = self._ranks, options.lattice_types or self._gas.lattice_types, 0
        if not all(atoms.box.periodic):
            atoms, outside = around_material(atoms, lattice_types, ranks)
            if flown := int(ranks.sum(np.array([len(outside)]))[0]):
                types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types.copy()
                types[outside] = 0
                atoms, lattice_types = replace(atoms, types=types), lattice_types or self._gas.all_types
        lattice = fit_lattice(atoms, self._lattice, options.structure, lattice_types, ranks)
        clock.lap("fit")
        occupancy = mark_sites(atoms, lattice, options.displacement_threshold, lattice_types, ranks)
        clock.lap("occupancy")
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
    for doubt in dose_doubts(chosen):
        warnings.warn(doubt, SavibWarning, stacklevel=2)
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
    same_site = share_next_site(sites)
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


def is_compiled(damaged: Structure | None = None) -> bool:
    """Whether the cache holds the kernels that every rank runs: on any crystal, or besides on a ``damaged`` one.

    The root compiles a few more as it goes.
    """
    if damaged is None:
        for_damage = ("crystal.groups", "crystal.neighbours", "defects.blocks", "defects.cover")
        return is_cached("crystal", "defects", without=for_damage)
    unused = ("lines.graph", "bends.troubles") + ("lines.faults",) * (not damaged.faults)
    return is_cached("crystal.neighbours", "defects.blocks", "defects.cover", "lines", "bends", without=unused)


def warm_up(damaged: Structure | None = None) -> None:
    """Compile or load those kernels."""
    for atoms in samples.undamaged() if damaged is None else samples.damaged(damaged):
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
