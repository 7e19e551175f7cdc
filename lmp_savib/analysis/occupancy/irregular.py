"""Places the irregular atoms: those that are not simply alone and close to a site of their own rank.

Each gets a row with its nearest site and its offset from there. The row travels to the rank that owns the site, where
the rows of one site are linked into a chain.
"""

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.frame.site_tables import SITES

from .assignment import Assignment, locate
from .grid import LARGEST_CELL_INDEX, Subgrid, Subgrids
from .kernels import chain_atoms
from .speeds import kelvin_of

IRREGULAR = np.dtype(
    [
        *((name, SITES.dtype[name]) for name in ("offset", "cell", "type", "basis")),  # the offset is in Å
        ("shared", "?"),  # its site holds another atom too
        ("marked", "?"),  # it is shared, or so far off that a line may be near, whatever the user's threshold is
        ("hidden", "?"),  # no defect is counted where it lies, as on a surface or in a grain's skin; it is never marked
        ("kelvin", "f4"),  # its kinetic energy as a temperature; 0 if that is not known
        ("slot", "i4"),  # of its site
        ("next", "i4"),  # ~row of the next atom on its site, or 0 for the last one
    ],
    align=True,
)

_HIGHEST_TYPE = 32767  # that 16 bits hold
_ATOMS_AT_ONCE = 16384  # whose positions are copied at a time


def place_irregular_atoms(
    atoms: Atoms, lattice: Lattice, assignment: Assignment, subgrid: Subgrid, subgrids: Subgrids, ranks: Ranks
) -> np.ndarray:
    """Put the atoms that an ``assignment`` has left over on their nearest sites. Collective.

    Return the IRREGULAR rows of this rank's sites, which are also entered in ``assignment.occupants``.
    """
    rows = _irregular_rows(atoms, assignment.unassigned, lattice)
    if ranks.size > 1:
        rows = _sent_to_owners(rows, subgrid, subgrids, ranks)
    return _chained(rows, assignment.occupants, atoms, lattice, subgrid)


def is_beyond(rows: np.ndarray, distance: float) -> np.ndarray:
    """Return (N,) whether each row's ``offset`` from its site is longer than ``distance``, which has the same unit."""
    return np.einsum("ni,ni->n", rows["offset"], rows["offset"], dtype=float) > distance**2


def offsets_from_sites(atoms: Atoms, rows: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return the offsets (3, N) in Å of the atoms in ``rows`` (N,) from their nearest sites."""
    offsets = np.empty((3, len(rows)))
    for part in _batches(len(rows)):
        offsets[:, part] = locate(atoms.positions.take(rows[part], axis=0), lattice)[2].T
    return offsets


def _irregular_rows(atoms: Atoms, rows: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return an IRREGULAR row for each atom in ``rows`` (N,), with its site, offset, type and temperature."""
    irregular = np.zeros(len(rows), IRREGULAR)
    for part in _batches(len(rows)):
        batch = irregular[part]
        cells, batch["basis"], batch["offset"] = locate(atoms.positions.take(rows[part], axis=0), lattice)
        if np.abs(cells).max(initial=0) > LARGEST_CELL_INDEX / 2:  # unwrapped atoms are brought back to the box
            cells -= np.floor(cells @ np.linalg.inv(lattice.supercell)) * lattice.box.periodic @ lattice.supercell
        batch["cell"] = cells
        batch["type"] = 1 if atoms.types is None else np.clip(atoms.types[rows[part]], 1, _HIGHEST_TYPE)
        batch["kelvin"] = kelvin_of(atoms, rows[part])
    return irregular


def _sent_to_owners(rows: np.ndarray, subgrid: Subgrid, subgrids: Subgrids, ranks: Ranks) -> np.ndarray:
    """Send IRREGULAR rows to the owners of their sites, and return those that stay or arrive. Collective."""
    is_own = subgrid.slots(rows["cell"], 0) >= 0
    leaving = rows.take(np.flatnonzero(~is_own))
    arrived = ranks.exchange(leaving, subgrids.owners(leaving["cell"]))
    staying = np.flatnonzero(is_own)
    kept = np.empty(len(staying) + len(arrived), IRREGULAR)
    rows.take(staying, out=kept[: len(staying)], mode="clip")  # the default mode would copy once more
    kept[len(staying) :] = arrived
    return kept


def _chained(rows: np.ndarray, occupants: np.ndarray, atoms: Atoms, lattice: Lattice, subgrid: Subgrid) -> np.ndarray:
    """Enter IRREGULAR ``rows`` in ``occupants``, and return them with their slots and links.

    An atom that already holds one of their sites becomes irregular too, and gets a row after theirs.
    """
    slots = subgrid.slots(rows["cell"], rows["basis"])
    taken = np.unique(slots[occupants[slots] > 0])
    holders = _irregular_rows(atoms, occupants[taken] - 1, lattice)
    irregular = joined_rows((rows, holders), IRREGULAR)
    irregular["slot"] = np.append(slots, taken)
    chain_atoms(occupants, irregular)
    return irregular


def _batches(count: int) -> list[slice]:
    """Split ``count`` atoms into batches, so that temporary arrays stay small.

    That matters at high dose, where a fifth of all atoms or more are irregular.
    """
    return [slice(start, start + _ATOMS_AT_ONCE) for start in range(0, max(count, 1), _ATOMS_AT_ONCE)]
