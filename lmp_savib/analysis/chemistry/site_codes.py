"""Gives each of a rank's sites a small code for the atom on it, so that counting needs no look at the atoms.

With K types, the code is 1 to K for an unmarked atom, K + 1 to 2K for a marked one, and 0 if no atom is counted there.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.occupancy.blocks import as_read_only
from lmp_savib.analysis.occupancy.occupants import Occupancy
from lmp_savib.analysis.occupancy.wigner_seitz import least_marked
from lmp_savib.core.compiling.kernels import inner, kernel
from lmp_savib.core.compiling.vectors import squared, vector_of

from .thresholds import OWN_SITE_OFFSET


class CodedSites(NamedTuple):
    """These are the codes of one rank's sites. They come in rows: the cells of the bins along the grid's first axis."""

    codes: np.ndarray  # (slots,) uint16
    code_count: int  # 2K + 1
    first_cells: np.ndarray  # (rows, 3) the cell that each row starts with


def code_sites(occupancy: Occupancy, types: np.ndarray) -> tuple[CodedSites, int]:
    """Return this rank's codes for the ``types`` (K,), and how many atoms are too far from a site to get one."""
    atoms, lattice, subgrid = occupancy.source, occupancy.lattice, occupancy.subgrid
    code_of_type = np.zeros(types[-1] + 2, np.uint16)  # the last entry stands for all higher types
    code_of_type[types] = np.arange(len(types)) + 1
    atom_types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types

    codes = np.zeros(len(occupancy.occupants), np.uint16)
    _code_close_atoms(occupancy.occupants, as_read_only(atom_types), code_of_type, codes)
    close, reach = lattice.spacing * np.array([least_marked(lattice), OWN_SITE_OFFSET])
    far_from_sites = _code_irregular_atoms(occupancy.irregular, close, reach, code_of_type, len(types), codes)

    row_length = max(int(subgrid.shape[0]) * subgrid.grid.basis_count, 1)
    first_cells = np.ascontiguousarray(subgrid.sites(np.arange(0, len(codes), row_length))[0])
    return CodedSites(codes, 2 * len(types) + 1, first_cells), far_from_sites


@kernel(_nrt=False)
def _code_close_atoms(occupants: np.ndarray, types: np.ndarray, code_of_type: np.ndarray, codes: np.ndarray) -> None:
    """Write into ``codes`` the code of each atom that is alone and close to its site."""
    for slot in range(len(occupants)):
        if occupants[slot] > 0:
            atom_type = np.uint32(types[np.uint32(occupants[slot] - 1)])
            codes[slot] = code_of_type[min(atom_type, np.uint32(len(code_of_type) - 1))]


@kernel(_nrt=False)
def _code_irregular_atoms(
    irregular: np.ndarray, close: float, reach: float, code_of_type: np.ndarray, type_count: int, codes: np.ndarray
) -> int:
    """Write the codes of the irregular atoms that are alone within ``reach`` Å of a site. Return how many lie beyond.

    A hidden atom counts if it is within ``close`` Å of its site, since on other ranks it might not be irregular at all.
    """
    far_from_sites = 0
    for row in range(len(irregular)):
        atom = irregular[row]
        code = code_of_type[min(atom.type, len(code_of_type) - 1)]
        distance_squared = squared(vector_of(atom.offset))
        if atom.shared or not code or (atom.hidden and distance_squared > close**2):
            continue
        if distance_squared > reach**2:
            far_from_sites += 1
        else:
            codes[atom.slot] = code + type_count * atom.marked
    return far_from_sites


@inner(forceinline=True, _nrt=False)
def filled_part(codes: np.ndarray, row: int, row_bins: int, basis_count: int) -> tuple[int, int]:
    """Return the first bin of a row that has an atom, and the one past the last. Most of a grain's box is empty."""
    start = row * row_bins * basis_count
    first, end = start, start + row_bins * basis_count
    while first < end and not codes[np.uint64(first)]:
        first += 1
    while first < end and not codes[np.uint64(end - 1)]:
        end -= 1
    if basis_count == 1:
        return first - start, end - start
    return (first - start) // basis_count, (end - start - 1) // basis_count + 1
