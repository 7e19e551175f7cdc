"""Runs the Wigner-Seitz analysis over all ranks, without a reference frame and without sorting the atoms.

The lattice is made exact, the crystal is straightened, and each atom goes to its nearest site. Each site belongs to one
rank. An atom on another rank's site is sent there, so that every rank can judge its own sites. A site is marked if it
is empty or shared, or if its atom is displaced.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.straightening.bend import Bend
from lmp_savib.analysis.straightening.find import Cores, find_bend
from lmp_savib.core.box import Atoms
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import HostError, NoSingleLatticeError

from .assignment import Assignment, assign
from .gather import as_stored, gather_marked  # noqa: F401 (point_defects imports them from here)
from .grid import Grid, Subgrid, Subgrids
from .irregular import is_beyond, offsets_from_sites, place_irregular_atoms
from .kernels import empty_slots
from .occupants import Interior, Occupancy
from .refine import fit_open_axes, origin_shift
from .span import span_about
from .thresholds import (
    BESIDE_FAULT,
    CRYSTAL_FILLING,
    DEFECT_CORE_OFFSET,
    FURTHEST_ATOM_MARGINS,
    MOST_ORIGIN_PASSES,
    ORIGIN_DECIMALS,
    ORIGIN_MARGIN,
    THERMAL_OFFSET,
)


class _Task(NamedTuple):
    """A task holds the arguments of ``mark_sites``. Its lattice and atoms are replaced as the work goes on."""

    atoms: Atoms
    lattice: Lattice
    threshold: float  # NN from its site, beyond which an atom is displaced
    lattice_types: tuple[int, ...] | None
    interior: Interior | None
    margin: float  # NN of vacuum that the sites take in along an open axis

    def assign_to(self, subgrid: Subgrid) -> Assignment:
        """Assign the atoms that are so close to a site that they stay unmarked if the origin shifts a little."""
        radius = (min(self.threshold, least_marked(self.lattice)) - ORIGIN_MARGIN) * self.lattice.spacing
        return assign(self.atoms, self.lattice, subgrid, radius, self.lattice_types)

    def subgrid(self, span: np.ndarray) -> Subgrid:
        """Return this rank's subgrid, without the vacuum beyond the bins ``span`` (2, 3)."""
        return Grid.over(self.lattice).subgrid(self.lattice, self.atoms.subdomain).within(span)

    def span(self, ranks: Ranks, bend: Bend | None = None) -> np.ndarray:
        """Return the bins (2, 3) between which the atoms lie, once any ``bend`` is taken out of them. Collective."""
        if self.interior:  # a grain fills its box less well than the material does, so its atoms are measured
            return span_about(self.atoms.positions, self.margin, self.lattice, ranks)
        largest_move = np.linalg.norm(bend.u, axis=-1).max() / self.lattice.spacing if bend else 0.0
        return span_about(self.atoms.corners, self.margin + largest_move, self.lattice, Ranks())


def mark_sites(
    atoms: Atoms,
    lattice: Lattice,
    threshold: float,
    lattice_types: tuple[int, ...] | None,
    ranks: Ranks,
    interior: Interior | None = None,
    margin: float = 1.0,
) -> Occupancy:
    """Straighten the crystal, put its atoms on sites, and mark those that are empty, shared or strained. Collective.

    ``threshold`` is the offset, in NN, beyond which an atom is displaced. A grain gives its ``interior``, outside which
    nothing is marked. Along an open axis the sites reach a ``margin``, in NN, beyond the atoms.
    """
    lattice = fit_open_axes(atoms, lattice, lattice_types, ranks)
    task = _Task(atoms, lattice, threshold, lattice_types, interior, margin)
    span = task.span(ranks)
    subgrid = task.subgrid(span)
    assignment, cores = None, None
    if lattice.fits_throughout:
        task, assignment, cores = _with_exact_origin(task, subgrid, ranks)
    lattice, bend = find_bend(atoms, task.lattice, lattice_types, cores, ranks)
    if bend:
        assignment = None  # the atoms move, so they must be assigned again
        task = _straightened(task, lattice, bend)
        span = task.span(ranks, bend)
        subgrid = task.subgrid(span)
    occupancy = _mark(task, subgrid, span, assignment or task.assign_to(subgrid), ranks)
    return replace(occupancy, real_atoms=atoms, bend=bend)


def least_marked(lattice: Lattice) -> float:
    """Return the offset from its site, in NN, beyond which an atom may be beside a line or a fault."""
    return BESIDE_FAULT if lattice.structure.faults else THERMAL_OFFSET


def _with_exact_origin(task: _Task, subgrid: Subgrid, ranks: Ranks) -> tuple[_Task, Assignment, Cores]:
    """Shift the task's lattice to its exact origin. Also return the last assignment and the cores. Collective.

    The atoms are assigned again until the shift is so small that their assignment holds for the new origin too.
    """
    for _ in range(MOST_ORIGIN_PASSES):
        assignment = task.assign_to(subgrid)
        far_offsets = offsets_from_sites(task.atoms, assignment.far, task.lattice)
        shift = origin_shift(assignment, far_offsets, task.lattice, ranks)
        task = task._replace(lattice=task.lattice.shifted(shift))
        if np.linalg.norm(shift) < ORIGIN_MARGIN * task.lattice.spacing:
            squared_offsets = np.square(far_offsets - shift[:, None]).sum(axis=0)
            return task, assignment, _find_cores(task, assignment.far, squared_offsets, ranks)
    raise NoSingleLatticeError("The box holds no single crystal: the atoms agree on no lattice origin.")


def _find_cores(task: _Task, rows: np.ndarray, squared_offsets: np.ndarray, ranks: Ranks) -> Cores:
    """Count the atoms in the cores of defects, and find the one that is furthest from any site. Collective.

    ``rows`` (N,) are this rank's atoms that are not close to a site, and ``squared_offsets`` (N,) are theirs in Å².
    """
    offsets = np.sqrt(squared_offsets)
    own_count = np.count_nonzero(offsets > DEFECT_CORE_OFFSET * task.lattice.spacing)
    counts, furthest = zip(*ranks.all_gather((own_count, _furthest_atom(task, rows, offsets))), strict=True)
    return Cores(sum(counts), np.array(max(furthest)[1:]))


def _furthest_atom(task: _Task, rows: np.ndarray, offsets: np.ndarray) -> tuple[float, ...]:
    """Return the squared offset and the x, y and z of the atom among ``rows`` that is furthest from any site.

    The shift of the origin may have given an atom another nearest site, so those with the largest ``offsets`` are
    located anew. Between atoms that are equally far, as in a built crystal, the position decides. With no atoms, all
    four numbers are 0.
    """
    slack = FURTHEST_ATOM_MARGINS * ORIGIN_MARGIN * task.lattice.spacing
    candidates = rows[offsets > offsets.max(initial=0) - slack]
    squares = np.square(offsets_from_sites(task.atoms, candidates, task.lattice)).sum(axis=0).round(ORIGIN_DECIMALS)
    tied = np.column_stack([squares, task.atoms.positions[candidates]])[squares == squares.max(initial=0)]
    return tuple(tied[np.lexsort(tied.T[::-1])[-1]]) if len(tied) else (0.0,) * 4


def _straightened(task: _Task, lattice: Lattice, bend: Bend) -> _Task:
    """Return the task with the ``bend`` taken out of its atoms, and with the ``lattice`` that they then fit."""
    interior = task.interior
    atoms = replace(task.atoms, positions=bend.straightened(task.atoms.positions))

    def interior_when_bent(sites: np.ndarray) -> np.ndarray:
        """Move sites to where they really lie before asking, since a grain's interior is known in the real crystal."""
        assert interior
        places = lattice.positions(sites[:, :3], sites[:, 3])
        moved = sites.copy()
        moved[:, :3] += np.rint((bend.real(places) - places) @ lattice.inverse).astype(np.int32)
        return interior(moved)

    moves_sites = interior is not None and np.abs(bend.u @ lattice.inverse).max() > 0.5
    return task._replace(atoms=atoms, lattice=lattice, interior=interior_when_bent if moves_sites else interior)


def _mark(task: _Task, subgrid: Subgrid, span: np.ndarray, assignment: Assignment, ranks: Ranks) -> Occupancy:
    """Place the atoms that the ``assignment`` has left over, and mark the sites. Collective."""
    atoms, lattice, interior = task.atoms, task.lattice, task.interior
    atom_count, other_count = _count_and_check_atoms(task, subgrid, span, assignment, ranks)
    subgrids = Subgrids.of(subgrid, ranks)
    irregular = place_irregular_atoms(atoms, lattice, assignment, subgrid, subgrids, ranks)
    irregular["marked"] = irregular["shared"] | is_beyond(irregular, least_marked(lattice) * lattice.spacing)
    empty = empty_slots(assignment.occupants)
    if interior:
        empty = empty[interior(subgrid.site_rows(empty))]
        irregular["hidden"] = ~interior(subgrid.site_rows(irregular["slot"]))
        irregular["marked"] &= ~irregular["hidden"]
    return Occupancy(
        source=atoms,
        lattice=lattice,
        subgrid=subgrid,
        subgrids=subgrids,
        occupants=assignment.occupants,
        irregular=irregular,
        empty=empty,
        threshold=task.threshold,
        atoms=atom_count,
        other_atoms=other_count,
        interior=interior,
        lattice_types=task.lattice_types,
        real_atoms=atoms,
        bend=None,
        ranks=ranks,
    )


def _count_and_check_atoms(
    task: _Task, subgrid: Subgrid, span: np.ndarray, assignment: Assignment, ranks: Ranks
) -> tuple[int, int]:
    """Return how many atoms of the lattice types, and of other types, all ranks have. Collective.

    Raise if the ranks' subgrids do not fill the ``span``, or if a periodic single crystal has far more or far fewer
    atoms than sites.
    """
    lattice = task.lattice
    own = np.array([len(task.atoms.positions) - assignment.other_count, assignment.other_count, subgrid.slot_count])
    atom_count, other_count, slot_count = ranks.sum(own).tolist()
    if slot_count != np.ptp(span, axis=0).prod() * subgrid.grid.basis_count:
        raise HostError("The ranks' subdomains do not tile the box, so sites would be missed. Please report this.")
    fewest, most = CRYSTAL_FILLING
    if all(lattice.box.periodic) and not task.interior and not fewest < atom_count / slot_count < most:
        raise NoSingleLatticeError(
            f"The box holds no plain {lattice.structure.name} crystal: it has {atom_count} atoms for {slot_count} "
            "sites. A cavity may fill too much of the box; otherwise make lattice_types list the types on the lattice."
        )
    return atom_count, other_count
