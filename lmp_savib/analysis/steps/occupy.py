"""The first step: find the material and its grains, and put each grain's atoms on the sites of its lattice.

A single crystal is treated as one grain that needs no map. The box is tried as what it was in the frame before. It is
mapped into grains only if no single lattice fits it, or if another grain seems to lie in it.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.grains.find import Polycrystal
from lmp_savib.analysis.grains.hidden import deep_seeds, hold_other_grain
from lmp_savib.analysis.lattice.fit import fit_lattice
from lmp_savib.analysis.material.find import Material, find_material
from lmp_savib.analysis.occupancy.columns import longest_column_step
from lmp_savib.analysis.occupancy.seeds import Seeds, find_seeds
from lmp_savib.analysis.occupancy.thresholds import GRAIN_MARGIN, OFF_SITE
from lmp_savib.analysis.occupancy.vacuum_sites import without_vacuum
from lmp_savib.analysis.occupancy.wigner_seitz import Occupancy, mark_sites
from lmp_savib.analysis.state import BoxState
from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoSingleLatticeError
from lmp_savib.options import Options


class Grain(NamedTuple):
    """A grain is analysed by one rank, or by a team of ranks. This is what one of them holds of it."""

    number: int  # 0 for the largest
    occupancy: Occupancy
    seeds: Seeds  # the sites about which the crystal is searched for lines
    interior_atoms: int  # those outside the skin of its boundaries
    centre: np.ndarray  # (3,) Å


class Crystal(NamedTuple):
    """A crystal is the material of a box, with those of its grains that this rank analyses."""

    material: Material
    team: Ranks  # the ranks that this one shares a grain with
    grains: tuple[Grain, ...] = ()
    polycrystal: Polycrystal | None = None  # None in a single crystal
    is_mapped: bool = False  # whether grains have been looked for in this frame

    @property
    def occupancies(self) -> dict[int, Occupancy]:
        """The occupancy of each of this rank's grains, by the grain's number."""
        return {grain.number: grain.occupancy for grain in self.grains}


def put_atoms_on_sites(state: BoxState, atoms: Atoms, options: Options) -> Crystal:
    """Return the box as a crystal with its atoms on sites. Start again if an atom type turns out to be a gas."""
    state.gas.look_up(atoms, stated=bool(options.lattice_types))
    crystal = _occupy(state, _bare_material(state, atoms, options), options)
    if not options.lattice_types and state.gas.finds_more(crystal.occupancies, crystal.team):
        return _occupy(state, _bare_material(state, atoms, options), options)
    return crystal


def with_grains_at(state: BoxState, points: np.ndarray, crystal: Crystal, options: Options) -> Crystal:
    """Split a single crystal into grains if another grain lies at some ``points`` (N, 3). Otherwise return it."""
    if crystal.is_mapped:
        return crystal
    if not hold_other_grain(points, crystal.grains[0].occupancy, crystal.material.lattice_types, state.ranks):
        return crystal
    return _as_grains(state, crystal, options)


def without_grains(state: BoxState, crystal: Crystal, options: Options) -> Crystal:
    """Turn a polycrystal into a single crystal if one lattice fits it. Otherwise return it unchanged."""
    try:
        return _as_single_crystal(state, Crystal(crystal.material, state.ranks, is_mapped=True), options)
    except NoSingleLatticeError:  # which all ranks raise together
        return crystal


def _bare_material(state: BoxState, atoms: Atoms, options: Options) -> Crystal:
    """Find the material of the box, and return it as a crystal that has no grains yet."""
    lattice_types = options.lattice_types or state.gas.lattice_types
    material = find_material(atoms, lattice_types, state.gas.all_types, state.ranks, partial(state.prepare, "surfaces"))
    return Crystal(material, state.ranks)


def _occupy(state: BoxState, crystal: Crystal, options: Options) -> Crystal:
    """Give bare material its grains, or one lattice. Raise ``NoSingleLatticeError`` if neither fits."""
    if state.grain_finder.has_grains:
        crystal = _as_grains(state, crystal, options)
        if crystal.polycrystal:
            return crystal
    try:
        single = _as_single_crystal(state, crystal, options)
    except NoSingleLatticeError:  # which all ranks raise together
        if not crystal.is_mapped:
            crystal = _as_grains(state, crystal, options)
        if crystal.polycrystal:
            return crystal
        raise
    grain = single.grains[0]
    return with_grains_at(state, deep_seeds(grain.seeds, grain.occupancy, state.ranks), single, options)


def _as_single_crystal(state: BoxState, crystal: Crystal, options: Options) -> Crystal:
    """Fit one lattice to all the material, and put the atoms on its sites."""
    (atoms, lattice_types, _, vacuum), ranks = crystal.material, state.ranks
    lattice = fit_lattice(atoms, state.lattice, options.structure, lattice_types, ranks)
    state.stopwatch.lap("fit")
    margin = longest_column_step(lattice, vacuum.normal) + OFF_SITE if vacuum else 0.0
    occupancy = mark_sites(atoms, lattice, options.displacement_threshold, lattice_types, ranks, None, margin)
    occupancy = without_vacuum(occupancy, vacuum) if vacuum else occupancy
    state.stopwatch.lap("occupancy")
    grain = Grain(0, occupancy, find_seeds(occupancy, ranks), occupancy.atoms, occupancy.lattice.box.centre)
    state.stopwatch.lap("survey")
    return crystal._replace(grains=(grain,))


def _as_grains(state: BoxState, crystal: Crystal, options: Options) -> Crystal:
    """Split the material into grains, and put the atoms of each on sites. With fewer than two, only note the search."""
    state.prepare("grains")
    material = crystal.material
    polycrystal = state.grain_finder.find(material.cropped(), options.structure, material.lattice_types)
    state.stopwatch.lap("fit")
    if polycrystal is None:
        return crystal._replace(is_mapped=True)
    grains, threshold, margin = [], options.displacement_threshold, GRAIN_MARGIN if material.vacuum else 1.0
    with state.ranks.apart(polycrystal.team):
        for region in polycrystal.regions:
            atoms, interior_atoms = polycrystal.atoms[region.number].tolist()
            occupancy = mark_sites(region.atoms, region.lattice, threshold, None, region.ranks, region.interior, margin)
            occupancy = without_vacuum(occupancy, material.vacuum) if material.vacuum else occupancy
            state.stopwatch.lap("occupancy")
            occupancy = replace(occupancy, atoms=atoms)
            seeds = find_seeds(occupancy, region.ranks)
            grains.append(Grain(region.number, occupancy, seeds, interior_atoms, region.centre))
            state.stopwatch.lap("survey")
    return crystal._replace(team=polycrystal.team, grains=tuple(grains), polycrystal=polycrystal, is_mapped=True)
