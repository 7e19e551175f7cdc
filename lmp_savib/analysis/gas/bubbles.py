"""The gas in each vacancy and void."""

import numpy as np

from lmp_savib.analysis.loops.census import Vacancies
from lmp_savib.core.box import Atoms
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.neighbours import nearest_within
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame.study_tables import BUBBLES, GAS

IN_BUBBLE = 1.0  # NN from an empty site; gas under pressure reaches the first shell of metal atoms
IN_CUBE = 4.5  # NN from the centre of a large cavity's cube, which reaches to its corners


def gather_gas(atoms: Atoms, lattice_types: tuple[int, ...], ranks: Ranks) -> np.ndarray:
    """Collective. GAS rows on the root, in an order that depends on the positions alone."""
    types = np.zeros(0, np.int32) if atoms.types is None else atoms.types
    rows = np.flatnonzero(~np.isin(types, (0, *lattice_types), kind="table"))  # type 0 has flown off
    positions = atoms.box.wrap(atoms.positions.take(rows, axis=0))
    gas = ranks.gather(GAS.build(len(rows), type=types[rows], position=positions))
    return gas.take(np.lexsort(gas["position"].T))


def find_bubbles(gas: np.ndarray, vacancies: Vacancies, lattice: Lattice) -> np.ndarray:
    """BUBBLES rows."""
    nearest = nearest_within(lattice.box, gas["position"], vacancies.positions, IN_BUBBLE * lattice.spacing)
    cubes, rest = np.flatnonzero(vacancies.counts > 1), np.flatnonzero(nearest < 0)
    in_cube = nearest_within(lattice.box, gas["position"][rest], vacancies.positions[cubes], IN_CUBE * lattice.spacing)
    nearest[rest] = np.append(cubes, -1)[in_cube]
    hosts = np.append(vacancies.clusters, -1)[nearest]
    codes, counts = np.unique((hosts << 16 | gas["type"])[hosts >= 0], return_counts=True)
    room = np.bincount(vacancies.clusters + 1, vacancies.counts)[(codes >> 16) + 1]
    return BUBBLES.build(
        len(codes),
        cluster=codes >> 16,
        type=codes & 0xFFFF,
        atoms=counts,
        vacancies=room,
        gas_per_vacancy=counts / room,
    )
