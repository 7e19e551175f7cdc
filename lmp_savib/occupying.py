"""From a box's atoms to the occupancy of each of its grains. A single crystal is the one grain that needs no map."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .crystal.box import Atoms
from .crystal.extent import around_material
from .crystal.fit import fit_lattice
from .crystal.lattice import Lattice
from .defects.gas import Gas
from .defects.occupancy import Occupancy, mark_sites
from .defects.seeds import Seeds, find_seeds
from .errors import NoSingleLatticeError
from .grains.find import GrainFinder, Polycrystal
from .grains.suspects import deep_seeds, hold_other_grain
from .options import Options
from .ranks import Ranks

Lap = Callable[[str], None]  # books the time so far to a stage


class Grain(NamedTuple):
    """One that this rank analyses, alone or in a team."""

    number: int  # largest first
    occupancy: Occupancy
    seeds: Seeds
    interior_atoms: int
    centre: np.ndarray


class Occupied(NamedTuple):
    atoms: Atoms  # in a box without needless vacuum; those that have left it are of type 0
    lattice_types: tuple[int, ...] | None
    flown: int
    team: Ranks  # the ranks that this one shares a grain with
    grains: tuple[Grain, ...] = ()
    polycrystal: Polycrystal | None = None
    is_mapped: bool = False  # grains have been looked for

    @property
    def occupancies(self) -> dict[int, Occupancy]:
        """Return those of this rank's grains, by their numbers."""
        return {grain.number: grain.occupancy for grain in self.grains}


class Occupier:
    """Follows one box's lattices and gas from frame to frame. Every method is collective."""

    def __init__(self, ranks: Ranks, before_grains: Callable[[], None]) -> None:
        self.gas = Gas(ranks)
        self._ranks, self._before_grains, self._finder = ranks, before_grains, GrainFinder(ranks)

    def forget_grains(self) -> None:
        self._finder = GrainFinder(self._ranks)

    def occupy(self, atoms: Atoms, previous: Lattice | None, options: Options, lap: Lap) -> Occupied:
        """``previous`` is the lattice of the frame before, if that was a single crystal."""
        self.gas.look_up(atoms, stated=bool(options.lattice_types))
        occupied = self._occupy(self._material(atoms, options), previous, options, lap)
        if not options.lattice_types and self.gas.finds_more(occupied.occupancies, occupied.team):
            return self._occupy(self._material(atoms, options), previous, options, lap)
        return occupied

    def with_grains_at(self, points: np.ndarray, occupied: Occupied, options: Options, lap: Lap) -> Occupied:
        """As a polycrystal, if another grain lies at some of these points."""
        if occupied.is_mapped:
            return occupied
        if not hold_other_grain(points, occupied.grains[0].occupancy, occupied.lattice_types, self._ranks):
            return occupied
        return self._as_grains(occupied, options, lap)

    def _material(self, atoms: Atoms, options: Options) -> Occupied:
        lattice_types, flown = options.lattice_types or self.gas.lattice_types, 0
        if not all(atoms.box.periodic):
            atoms, outside = around_material(atoms, lattice_types, self._ranks)
            if flown := int(self._ranks.sum(np.array([len(outside)]))[0]):
                types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types.copy()
                types[outside] = 0
                atoms, lattice_types = replace(atoms, types=types), lattice_types or self.gas.all_types
        return Occupied(atoms, lattice_types, flown, self._ranks)

    def _occupy(self, material: Occupied, previous: Lattice | None, options: Options, lap: Lap) -> Occupied:
        if self._finder.has_grains:
            material = self._as_grains(material, options, lap)
            if material.polycrystal:
                return material
        try:
            single = self._as_single_crystal(material, previous, options, lap)
        except NoSingleLatticeError:  # which all ranks raise together
            if not material.is_mapped:
                material = self._as_grains(material, options, lap)
            if material.polycrystal:
                return material
            raise
        grain = single.grains[0]
        return self.with_grains_at(deep_seeds(grain.seeds, grain.occupancy, self._ranks), single, options, lap)

    def _as_single_crystal(self, material: Occupied, previous: Lattice | None, options: Options, lap: Lap) -> Occupied:
        atoms, lattice_types, ranks = material.atoms, material.lattice_types, self._ranks
        lattice = fit_lattice(atoms, previous, options.structure, lattice_types, ranks)
        lap("fit")
        occupancy = mark_sites(atoms, lattice, options.displacement_threshold, lattice_types, ranks)
        lap("occupancy")
        grain = Grain(0, occupancy, find_seeds(occupancy, ranks), occupancy.atoms, occupancy.lattice.box.centre)
        lap("survey")
        return material._replace(grains=(grain,))

    def _as_grains(self, occupied: Occupied, options: Options, lap: Lap) -> Occupied:
        """What is given, if the box holds no two grains."""
        self._before_grains()
        polycrystal, ranks = self._finder.find(occupied.atoms, options.structure, occupied.lattice_types), self._ranks
        lap("fit")
        if polycrystal is None:
            return occupied._replace(is_mapped=True)
        grains, threshold = [], options.displacement_threshold
        with ranks.apart(polycrystal.team):
            for region in polycrystal.regions:
                atoms, interior_atoms = polycrystal.atoms[region.number].tolist()
                occupancy = mark_sites(region.atoms, region.lattice, threshold, None, region.ranks, region.interior)
                lap("occupancy")
                occupancy = replace(occupancy, atoms=atoms)
                seeds = find_seeds(occupancy, region.ranks)
                grains.append(Grain(region.number, occupancy, seeds, interior_atoms, region.centre))
                lap("survey")
        return occupied._replace(team=polycrystal.team, grains=tuple(grains), polycrystal=polycrystal, is_mapped=True)
