"""Counts the gas atoms in each vacancy and void. An atom belongs to the cluster of the nearest open vacancy."""

import numpy as np

from lmp_savib.analysis.loops.census import Vacancies
from lmp_savib.core.box import Atoms
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame.study_tables import BUBBLES, GAS

from .thresholds import BUBBLE_CUBE_REACH, BUBBLE_REACH

_TYPE_BITS = 16  # of a code that holds a cluster and an atom type


def gather_gas(atoms: Atoms, lattice_types: tuple[int, ...], ranks: Ranks) -> np.ndarray:
    """Return on the root a GAS row for each atom of no lattice type, sorted by position. Collective."""
    types = np.zeros(0, np.int32) if atoms.types is None else atoms.types
    rows = np.flatnonzero(~np.isin(types, (0, *lattice_types), kind="table"))  # an atom of type 0 has flown off
    positions = atoms.box.wrap(atoms.positions.take(rows, axis=0))
    gas = ranks.gather(GAS.build(len(rows), type=types[rows], position=positions))
    return gas.take(np.lexsort(gas["position"].T))


def find_bubbles(gas: np.ndarray, vacancies: Vacancies, lattice: Lattice) -> np.ndarray:
    """Return a BUBBLES row for each type of gas in each cluster of vacancies. ``gas`` holds GAS rows."""
    hosts = _host_clusters(gas["position"], vacancies, lattice)
    codes, counts = np.unique(((hosts << _TYPE_BITS) | gas["type"])[hosts >= 0], return_counts=True)
    clusters, types = np.divmod(codes, 1 << _TYPE_BITS)
    room = np.bincount(vacancies.clusters + 1, vacancies.counts)[clusters + 1]
    return BUBBLES.build(
        len(codes), cluster=clusters, type=types, atoms=counts, vacancies=room, gas_per_vacancy=counts / room
    )


def _host_clusters(positions: np.ndarray, vacancies: Vacancies, lattice: Lattice) -> np.ndarray:
    """Return (N,) the cluster that holds each gas atom at ``positions`` (N, 3), or -1 if no vacancy is near it."""
    box, spacing = lattice.box, lattice.spacing
    nearest = nearest_within(box, positions, vacancies.positions, BUBBLE_REACH * spacing)
    # Deep in a large cavity, one row of the vacancies stands for a whole cube of them.
    cubes = np.flatnonzero(vacancies.counts > 1)
    rest = np.flatnonzero(nearest < 0)
    in_cube = nearest_within(box, positions[rest], vacancies.positions[cubes], BUBBLE_CUBE_REACH * spacing)
    nearest[rest] = np.append(cubes, -1)[in_cube]
    return np.append(vacancies.clusters, -1)[nearest]
