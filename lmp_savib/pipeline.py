"""The stages in order, for a running job and for files and arrays alike."""

import os
import socket
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .accounting.classes import count_inside, with_classes
from .accounting.twins import are_lamellae, hide_twins, holds_thin_twins
from .accounting.unexplained import as_rows, end_lines, find_unexplained, without_regions
from .bends.bend import NO_BEND
from .compiling import ahead, samples
from .compiling.kernels import is_cached
from .compiling.loading import without_garbage_collection
from .crystal.box import Atoms, Box
from .crystal.lattice import Lattice
from .crystal.structures import STRUCTURES, Structure
from .defects.positions import lattice_of, share_next_site
from .defects.seeds import find_seeds
from .defects.surfaces import count_surface_atoms
from .errors import OptionError, SavibWarning
from .frame import STAGES, Frame, is_crowded
from .frame.flags import flagged
from .frame.grain_tables import GRAINS
from .frame.parts import box_columns, joined, parted
from .frame.site_tables import ROUNDED_TO
from .frame.study_tables import GAS
from .grains import binning
from .grains.find import Polycrystal
from .grains.suspects import middles_of
from .grains.voxels import Voxels
from .history.dose import dose_doubts
from .history.erosion import with_erosion
from .lines.bent import bent_back
from .lines.find import Traced, find_lines
from .lines.spikes import with_strain_pairs
from .lines.survey import survey
from .loops.census import Vacancies
from .loops.damage import Damage, has_lines
from .loops.earlier import with_open_sites, without_slip
from .loops.find import with_findings
from .loops.lone import NO_SITES, find_lone_defects
from .loops.pairs.search import PairSearch
from .loops.roots import find_on_roots
from .material.place import Place
from .occupying import Grain, Occupied, Occupier
from .options import Options
from .ranks import Ranks
from .slip.count import Defects, count_defects
from .studies.bubbles import find_bubbles, gather_gas
from .studies.depth import depth_profile, type_profile
from .studies.faces import with_faces
from .studies.grain_boundaries import with_boundaries, with_distances
from .studies.order import find_order
from .studies.solutes import PLACE, find_enrichment, places_of

Extra = Structure | Literal["grains", "surfaces"]  # kernels that a job compiles only when it needs them

_FOR_SURFACES = ("material", "defects.span", "defects.columns", "studies.faces", "studies.depth")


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


class _Described(NamedTuple):
    """One grain's part of a frame."""

    frame: Frame
    vacancies: Vacancies
    classes: dict[str, int] | None = None  # of its atoms, where they were at hand


class _Found(NamedTuple):
    """What the stages that need the atoms have found in one grain. Its root has the contents."""

    traced: Traced
    defects: Defects
    foreign: np.ndarray  # as in the survey
    has_thin_twins: bool  # in a polycrystal, where they are missing among the grains
    unexplained: np.ndarray = np.zeros((0, 3))
    unexplained_atoms: int = 0


class Analysis:
    """Analyses the frames of one box in turn, and follows its lattices from each to the next."""

    def __init__(self, ranks: Ranks | None = None, prepare: Callable[[Extra], None] | None = None) -> None:
        """``prepare`` is collective, and is called before each ``Extra`` is first needed."""
        self._ranks, self._prepare = ranks or Ranks(), cache(prepare or (lambda _: None))
        self._occupier = Occupier(self._ranks, self._prepare)
        self._lattice: Lattice | None = None  # of a single crystal
        self._search: PairSearch | None = None
        self._drift = np.zeros(3)
        self._grain_map: tuple[Voxels, np.ndarray] | None = None  # of the last frame
        self.place: Place | None = None  # of the last frame's material, unless it filled a periodic box

    @without_garbage_collection()  # the first frame loads the kernels
    def frame(self, atoms: Atoms, options: Options) -> Frame:
        """Collective; call it inside ``ranks.together()``. Only the root's frame has contents."""
        ranks, clock, search = self._ranks, _Clock(), self._pair_search(options)
        occupied = self._occupier.occupy(atoms, self._lattice, options, clock.lap)
        occupied, found = self._settled(occupied, options, clock)
        self._grain_map = (mapped.voxels, mapped.numbers) if (mapped := occupied.polycrystal) else None
        self.place = Place.of(occupied.material, atoms.box)
        frame = self._of_the_box(occupied, options)
        if occupied.polycrystal and hide_twins(occupied.polycrystal, occupied.material, ranks):
            frame = flagged(frame, "thin_twins")
        described = {}
        with ranks.apart(occupied.team):
            for grain, own in zip(occupied.grains, found, strict=True):
                if part := _describe(frame, grain, own, options, search):
                    described[grain.number] = part
        parts = ranks.gather_numbered(described) if occupied.polycrystal else list(described.values())
        if ranks.is_root:
            frame = _put_together(frame, parts, occupied.polycrystal)
            frame = with_classes(frame, [part.classes or {} for part in parts], occupied.material.flown)
            if len(frame.unexplained) and options.structure:
                frame = flagged(frame, "one_structure", options.structure)
        clock.lap("loops")
        frame = self._with_chemistry(frame, described, occupied)
        if occupied.material.vacuum and len(types := self._occupier.gas.all_types) > 1:
            profile = type_profile(occupied.material.atoms, types, ranks.broadcast(frame.surfaces), ranks)
            frame = replace(frame, type_profile=profile)
        clock.lap("survey")
        return replace(frame, **clock.columns())

    def grain_rows(self, atoms: Atoms) -> np.ndarray:
        """Collective. Return (N,) for the atoms of the last frame their rows of its grains."""
        if self._grain_map is None:
            return np.zeros(len(atoms.positions), np.int32)
        voxels, numbers = self._grain_map
        fractions = voxels.box.fractions(self.place.in_one_piece(atoms.positions) if self.place else atoms.positions)
        return voxels.values_at(numbers, (fractions - np.floor(fractions) * voxels.box.periodic) * voxels.bins)

    def start_over(self) -> None:
        """Forget what steers the collectives. All ranks do so after a failure, since each has stopped elsewhere."""
        self._prepare.cache_clear()
        self._occupier.forget_grains()
        self._lattice, self._search = self._ranks.broadcast(self._lattice), None

    def _settled(self, occupied: Occupied, options: Options, clock: _Clock) -> tuple[Occupied, list[_Found]]:
        """Collective. Find the lines and defects, and start again where they show that the box was misread."""
        found, occupier, ranks = self._in_each_grain(occupied, clock), self._occupier, self._ranks
        first_reading = occupied.polycrystal
        if not occupied.is_mapped:  # what seems to be a melt may be a small grain
            occupied = occupier.with_grains_at(middles_of(found[0].traced.melts, ranks), occupied, options, clock.lap)
        elif first_reading and are_lamellae(first_reading, any(own.has_thin_twins for own in found), ranks):
            occupied = occupier.without_grains(occupied, self._lattice, options, clock.lap)
        if occupied.polycrystal is not first_reading:
            found = self._in_each_grain(occupied, clock)
        with ranks.apart(occupied.team):
            rest = [_without_unexplained(*each, clock) for each in zip(occupied.grains, found, strict=True)]
        return occupied._replace(grains=tuple(grain for grain, _ in rest)), [own for _, own in rest]

    def _in_each_grain(self, occupied: Occupied, clock: _Clock) -> list[_Found]:
        """Collective. Find the lines and defects of this rank's grains."""
        damaged = [grain.occupancy.lattice.structure.name for grain in occupied.grains if grain.seeds.total]
        is_damaged = np.isin(list(STRUCTURES), damaged).astype(int)
        if occupied.polycrystal:
            is_damaged = self._ranks.sum(is_damaged)
        for structure in compress(STRUCTURES.values(), is_damaged):
            self._prepare(structure)
        with self._ranks.apart(occupied.team):
            return [_lines_and_defects(grain, clock) for grain in occupied.grains]

    def _pair_search(self, options: Options) -> PairSearch:
        if self._search is None:
            cores = _own_cores(self._ranks)
            search = PairSearch(options.backend, cores if self._ranks.is_root else 1, insists=self._ranks.is_root)
            self._ranks.agree()  # that the root has its back end too
            self._search = search
        return self._search

    def _of_the_box(self, occupied: Occupied, options: Options) -> Frame:
        """Collective. A frame with what belongs to no grain."""
        (atoms, lattice_types, flown, _), polycrystal = occupied.material, occupied.polycrystal
        if polycrystal:
            other_atoms = int(self._ranks.sum(np.array([len(atoms.positions)]))[0] - polycrystal.atoms[:, 0].sum())
        else:
            crystal = occupied.grains[0].occupancy
            other_atoms = crystal.other_atoms
        has_gas = lattice_types is not None and other_atoms > flown
        frame = Frame(
            step=atoms.step,
            source_time=np.nan if atoms.time is None else atoms.time,
            other_atoms=other_atoms,
            gas=gather_gas(atoms, lattice_types or (), self._ranks) if has_gas else GAS.empty(),
            **box_columns(atoms.box),
        )
        if polycrystal:
            self._lattice = None
        else:
            frame = self._follow(crystal.lattice.anchored(), frame)
        if has_gas and not options.lattice_types:
            frame = flagged(frame, "gas", self._occupier.gas.description)
        return replace(frame, drift=self._drift)

    def _with_chemistry(self, frame: Frame, described: dict[int, _Described], occupied: Occupied) -> Frame:
        """Collective. Add an alloy's enrichment and order. This rank has ``described`` some grains."""
        types = occupied.material.lattice_types or self._occupier.gas.all_types
        if len(types) < 2:
            return frame
        held = occupied.occupancies
        found = {n: places_of(part.frame, part.vacancies, lattice_of(part.frame)) for n, part in described.items()}
        places = [found.get(number, np.zeros(0, PLACE)) for number in held]
        enrichment = find_enrichment(list(held.values()), types, places, self._ranks, occupied.team)
        order, grains = find_order(held, types, self._ranks, occupied.team), frame.grains.copy()
        grains["ordering"] = order.orderings
        return replace(
            flagged(frame, "order_unknown") if order.is_unknown else frame,
            enrichment=enrichment,
            grains=grains,
            sublattices=order.sublattices,
            short_range_order=order.short_range_order,
            antisites=order.antisites,
            long_range_order=order.long_range_order,
            ordered_share=order.ordered_share,
        )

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
    atoms = checked_atoms(positions, cell, origin, types, periodic)
    atoms = replace(atoms, step=int(chosen.step or 0), time=None if chosen.time is None else float(chosen.time))
    with Recorder(None, chosen, {}, resume=False) as recorder:
        return recorder.record(Analysis().frame(atoms, chosen), chosen)


def checked_atoms(
    positions: ArrayLike, cell: ArrayLike, origin: ArrayLike, types: ArrayLike | None, periodic: ArrayLike
) -> Atoms:
    """Return a user's arrays as atoms, or raise an error that names the wrong one."""
    box_cell = _array("cell", cell, (3, 3))
    if not abs(np.linalg.det(box_cell)) > 1e-9 * np.prod(np.linalg.norm(box_cell, axis=1)):
        raise OptionError("cell has no volume; give three independent box vectors, one a row.")
    x, y, z = map(bool, _array("periodic", periodic, (3,)))
    points = _array("positions", positions, (None, 3))
    atom_types = None if types is None else _array("types", types, (len(points),), np.int32)
    if atom_types is not None and atom_types.min(initial=1) < 1:
        raise OptionError(f"types holds {atom_types.min()}; number the types from 1, as LAMMPS does.")
    return Atoms(points, Box(box_cell, _array("origin", origin, (3,)), (x, y, z)), atom_types)


def reanalyze(frame: Frame, options: Options) -> Frame:
    """Find the loops again from a frame's stored sites. The displacement threshold can only have been raised."""
    search = PairSearch(options.backend, _own_cores(Ranks()))
    parts = [_from_sites(_still_marked(part, options), NO_SITES, options, search, Ranks()) for part in parted(frame)]
    return _put_together(frame, list(filter(None, parts)))


def _still_marked(frame: Frame, options: Options) -> Frame:
    lattice = lattice_of(frame)
    frame = without_slip(frame, lattice) if has_lines(frame) and not len(frame.patches) else frame
    frame = with_open_sites(frame, lattice)
    sites = frame.sites
    same_site = share_next_site(sites)
    shared = np.append(same_site, False) | np.append(False, same_site)
    least = options.displacement_threshold * lattice.spacing - ROUNDED_TO * is_crowded(frame)
    displaced = np.square(sites["offset"].astype(float)).sum(axis=1) > least**2
    return replace(frame, sites=sites[shared[: len(sites)] | displaced | (sites["type"] == 0)])


def _lines_and_defects(grain: Grain, clock: _Clock) -> _Found:
    """Collective on the grain's ranks."""
    occupancy, ranks = grain.occupancy, grain.occupancy.ranks
    surveyed = survey(grain.seeds, occupancy, ranks)
    clock.lap("survey")
    traced = find_lines(surveyed, occupancy)
    clock.lap("loops")
    defects = count_defects(occupancy, surveyed, traced, ranks, clock.lap)
    traced = replace(traced, melts=with_strain_pairs(traced.melts, occupancy, ranks))
    clock.lap("gather")
    return _Found(traced, defects, surveyed.foreign, holds_thin_twins(surveyed, occupancy, grain.interior_atoms))


def _without_unexplained(grain: Grain, found: _Found, clock: _Clock) -> tuple[Grain, _Found]:
    """Collective on the grain's ranks. If some regions are unexplained, count again without them."""
    points = find_unexplained(found.traced.melts, found.foreign, grain.occupancy)
    clock.lap("survey")
    if not len(points):
        return grain, found
    occupancy, atoms = without_regions(grain.occupancy, points)
    seeds = find_seeds(occupancy, occupancy.ranks)
    grain = grain._replace(occupancy=occupancy, seeds=seeds, interior_atoms=max(grain.interior_atoms - atoms, 0))
    again, frozen = _lines_and_defects(grain, clock), found.traced.melts[found.traced.melts["frozen"]]
    end_lines(again.traced, points, occupancy.lattice)
    frozen["melt"] += len(again.traced.melts)
    traced = replace(again.traced, melts=np.append(again.traced.melts, frozen))
    return grain, found._replace(traced=traced, defects=again.defects, unexplained=points, unexplained_atoms=atoms)


def _describe(frame: Frame, grain: Grain, found: _Found, options: Options, search: PairSearch) -> _Described | None:
    """Collective on the grain's ranks. Return its part on their root."""
    occupancy, ranks = grain.occupancy, grain.occupancy.ranks
    classes = {"surface": count_surface_atoms(occupancy), "unexplained": found.unexplained_atoms}
    lone_sites = NO_SITES if options.roots == 1 else find_lone_defects(occupancy, grain.seeds, options)
    part = _from_sites(_as_found(frame, grain, found) if ranks.is_root else None, lone_sites, options, search, ranks)
    return part and part._replace(classes=classes | count_inside(found.traced, found.defects, occupancy))


def _as_found(frame: Frame, grain: Grain, found: _Found) -> Frame:
    """A grain's part of the frame, with all that needs the atoms."""
    traced, defects = found.traced, found.defects
    lattice, atoms, bend = grain.occupancy.lattice.anchored(), grain.occupancy.atoms, grain.occupancy.bend
    traced.lines["patch"] = defects.line_patches
    traced = bent_back(traced, bend, lattice.box) if bend else traced
    own: dict[str, Any] = box_columns(lattice.box) | {"atoms": atoms, "interior_atoms": grain.interior_atoms}
    own |= {"structure": lattice.structure.name, "lattice_vectors": lattice.vectors, "lattice_origin": lattice.origin}
    frame = flagged(frame, "thin_twins") if found.has_thin_twins and "thin_twins" not in frame.flags else frame
    return replace(
        flagged(frame, "defects_lost", defects.lost) if defects.lost else frame,
        **own,
        a=lattice.parameters[0],
        c=lattice.parameters[1],
        grains=GRAINS.build(1, **own, centre=grain.centre, diameter=np.cbrt(6 / np.pi * atoms * lattice.site_volume)),
        sites=defects.sites,
        patches=defects.patches,
        moved_sites=defects.moved_sites,
        omitted=defects.omitted,
        outline=grain.occupancy.surface.outline if grain.occupancy.surface else frame.outline,
        dislocation_lines=traced.lines,
        dislocation_points=traced.points,
        faults=traced.faults,
        fault_area=float(traced.fault_atoms["area"].sum()),
        melts=traced.melts,
        unexplained=as_rows(found.unexplained, grain.occupancy),
    )


def _from_sites(
    part: Frame | None, lone_sites: np.ndarray, options: Options, search: PairSearch, ranks: Ranks
) -> _Described | None:
    """Collective on the grain's ranks, whose first has the ``part``. It needs no atoms, so a stored frame will do."""
    found = find_on_roots(Damage.of(part) if part else None, lone_sites, options, search, ranks)
    return _Described(with_findings(part, found), found.vacancies) if part and found else None


def _put_together(of_box: Frame, parts: list[_Described], polycrystal: Polycrystal | None = None) -> Frame:
    frame, vacancies, _ = parts[0]
    if len(parts) > 1:
        frame = replace(joined([part.frame for part in parts], of_box), gas=of_box.gas)
        firsts = np.cumsum([0] + [len(part.frame.clusters) for part in parts])
        vacancies = Vacancies(
            lattice_of(frame).box.wrap(np.vstack([part.vacancies.positions for part in parts])),
            np.concatenate([part.vacancies.clusters + first for part, first in zip(parts, firsts, strict=False)]),
            np.concatenate([part.vacancies.counts for part in parts]),
        )
    lattice = lattice_of(frame)
    frame = with_faces(frame) if np.isnan(frame.surfaces).all() else frame  # a stored frame has them already
    frame = with_distances(with_boundaries(frame, polycrystal) if polycrystal else frame, vacancies, lattice)
    if not has_lines(frame):
        return frame
    bubbles = find_bubbles(frame.gas, vacancies, lattice) if len(frame.gas) else frame.bubbles
    return replace(frame, bubbles=bubbles, depth_profile=depth_profile(frame, vacancies, lattice))


def refuse_variables(options: Options) -> None:
    for option, name in options.variables().items():
        raise OptionError(f"{option} is 'v_{name}', but LAMMPS variables exist only in a running job. Give a number.")


def is_compiled(extra: Extra | None = None) -> bool:
    """Whether the cache holds the kernels that every rank runs: on any crystal, or besides for an ``Extra``.

    The root compiles a few more as it goes.
    """
    if extra is None:
        for_damage = ("crystal.groups", "crystal.neighbours", "crystal.waves", "defects.blocks", "defects.cover")
        return is_cached("crystal", "bends.kernels", "defects", "accounting", without=for_damage + _FOR_SURFACES)
    if not isinstance(extra, Structure):
        return is_cached("grains") if extra == "grains" else is_cached(*_FOR_SURFACES)
    unused = ("lines.graph", "slip.troubles") + ("lines.faults",) * (not extra.faults)
    return is_cached(
        "crystal.neighbours", "crystal.waves", "defects.blocks", "defects.cover", "lines", "slip", without=unused
    )


def samples_named(*extras: Extra) -> list[str]:
    """Return the names under which their kernels are listed; with no ``extras``, those of any crystal."""
    return [extra if isinstance(extra, str) else extra.name for extra in extras] or ["any"]


def compile_on_cores(*extras: Extra) -> None:
    """Compile side by side what the cache lacks of those kernels."""
    if not all(map(is_compiled, extras or [None])):
        ahead.compile_on_cores(samples_named(*extras))


def warm_up(extra: Extra | None = None) -> None:
    """Compile or load those kernels."""
    if extra is None:
        boxes = samples.undamaged()
        NO_BEND.nodes.cells_of(NO_BEND.straightened(np.zeros((1, 3))))  # for a bent crystal, or several ranks
    elif isinstance(extra, Structure):
        boxes = samples.damaged(extra)
    elif extra == "surfaces":
        boxes = samples.slab()
    else:
        boxes, one = samples.bicrystal(), np.ones(3, np.int64)
        binning.places_of(np.zeros((1, 3)), binning.Ruler.over(boxes[0].box, one, 0 * one, one))  # for several ranks
    for atoms in boxes:
        frame = Analysis().frame(atoms, Options(backend="numba"))
        with_erosion(frame, frame)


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
    """Collective. The cores that the root may run on, shared out among the ranks that may run on them too."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    roots_host, roots_cores = ranks.broadcast((socket.gethostname(), cores))
    is_sharing = roots_host == socket.gethostname() and bool(cores & roots_cores)
    return max(1, len(roots_cores) // int(ranks.sum(np.array([int(is_sharing)]))[0]))
