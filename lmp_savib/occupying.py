"""From a box's atoms to the occupancy of each of its grains. A single crystal is the one grain that needs no map."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from .crystal.box import Atoms
from .crystal.fit import fit_lattice
from .crystal.lattice import Lattice
from .defects.columns import longest_column_step
from .defects.gas import Gas
from .defects.occupancy import Occupancy, mark_sites
from .defects.seeds import Seeds, find_seeds
from .defects.surfaces import without_vacuum
from .defects.thresholds import GRAIN_MARGIN, OFF_SITE
from .errors import NoSingleLatticeError
from .grains.find import GrainFinder, Polycrystal
from .grains.suspects import deep_seeds, hold_other_grain
from .material.find import Material, find_material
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
    material: Material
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

    def __init__(self, ranks: Ranks, prepare: Callable[[Literal["grains", "surfaces"]], None]) -> None:
        """``prepare`` is called before the kernels for grains or for surfaces are needed."""
        self.gas = Gas(ranks)
        self._ranks, self._prepare, self._finder = ranks, prepare, GrainFinder(ranks)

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
        if not hold_other_grain(points, occupied.grains[0].occupancy, occupied.material.lattice_types, self._ranks):
            return occupied
        return self._as_grains(occupied, options, lap)

    def without_grains(self, occupied: Occupied, previous: Lattice | None, options: Options, lap: Lap) -> Occupied:
        """Return a polycrystal as a single crystal, if one lattice fits it."""
        try:
            single = Occupied(occupied.material, self._ranks, is_mapped=True)
            return self._as_single_crystal(single, previous, options, lap)
        except NoSingleLatticeError:  # which all ranks raise together
            return occupied

    def _material(self, atoms: Atoms, options: Options) -> Occupied:
        lattice_types = options.lattice_types or self.gas.lattice_types
        material = find_material(
            atoms, lattice_types, self.gas.all_types, self._ranks, partial(self._prepare, "surfaces")
        )
        return Occupied(material, self._ranks)

    def _occupy(self, occupied: Occupied, previous: Lattice | None, options: Options, lap: Lap) -> Occupied:
        if self._finder.has_grains:
            occupied = self._as_grains(occupied, options, lap)
            if occupied.polycrystal:
                return occupied
        try:
            single = self._as_single_crystal(occupied, previous, options, lap)
        except NoSingleLatticeError:  # which all ranks raise together
            if not occupied.is_mapped:
                occupied = self._as_grains(occupied, options, lap)
            if occupied.polycrystal:
                return occupied
            raise
        grain = single.grains[0]
        return self.with_grains_at(deep_seeds(grain.seeds, grain.occupancy, self._ranks), single, options, lap)

    def _as_single_crystal(self, occupied: Occupied, previous: Lattice | None, options: Options, lap: Lap) -> Occupied:
        (atoms, lattice_types, _, vacuum), ranks = occupied.material, self._ranks
        lattice = fit_lattice(atoms, previous, options.structure, lattice_types, ranks)
        lap("fit")
        margin = longest_column_step(lattice, vacuum.normal) + OFF_SITE if vacuum else 0.0
        occupancy = mark_sites(atoms, lattice, options.displacement_threshold, lattice_types, ranks, None, margin)
        occupancy = without_vacuum(occupancy, vacuum) if vacuum else occupancy
        lap("occupancy")
        grain = Grain(0, occupancy, find_seeds(occupancy, ranks), occupancy.atoms, occupancy.lattice.box.centre)
        lap("survey")
        return occupied._replace(grains=(grain,))

    def _as_grains(self, occupied: Occupied, options: Options, lap: Lap) -> Occupied:
        """What is given, if the box holds no two grains."""
        self._prepare("grains")
        material, ranks = occupied.material, self._ranks
        polycrystal = self._finder.find(material.cropped(), options.structure, material.lattice_types)
        lap("fit")
        if polycrystal is None:
            return occupied._replace(is_mapped=True)
        grains, threshold, margin = [], options.displacement_threshold, GRAIN_MARGIN if material.vacuum else 1.0
        with ranks.apart(polycrystal.team):
            for region in polycrystal.regions:
                atoms, interior_atoms = polycrystal.atoms[region.number].tolist()
                occupancy = mark_sites(
                    region.atoms, region.lattice, threshold, None, region.ranks, region.interior, margin
                )
                occupancy = without_vacuum(occupancy, material.vacuum) if material.vacuum else occupancy
                lap("occupancy")
                occupancy = replace(occupancy, atoms=atoms)
                seeds = find_seeds(occupancy, region.ranks)
                grains.append(Grain(region.number, occupancy, seeds, interior_atoms, region.centre))
                lap("survey")
        return occupied._replace(team=polycrystal.team, grains=tuple(grains), polycrystal=polycrystal, is_mapped=True)
