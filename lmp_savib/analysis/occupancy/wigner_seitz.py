"""Wigner-Seitz occupancy over all ranks, without a reference frame and without sorting the atoms.

Each site belongs to one rank. An atom on another rank's site is sent there, so that every rank can judge its own
sites. A site is marked if it is empty or shared, or if its atom is displaced.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.straightening.bend import Bend, Cores, find_bend
from lmp_savib.core.box import Atoms
from lmp_savib.core.ideal import to_ideal
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.core.rows import joined_rows
from lmp_savib.errors import HostError, NoSingleLatticeError
from lmp_savib.frame.site_tables import CROWDED, ROUNDED_TO, SITES

from .assignment import CHUNK, Assignment, assign, locate
from .grid import LARGEST_CELL_INDEX, Grid, Subgrid, Subgrids
from .kernels import chain_atoms, empty_slots
from .refine import FULL_WEIGHT, NO_WEIGHT, ROUNDING, fit_open_axes, origin_shift
from .span import span_about
from .speeds import kelvin_of
from .thresholds import BESIDE_FAULT

ORIGIN_MARGIN = 0.025  # NN by which the exact origin may differ from the sampled one without a second pass
FILLING = (0.6, 1.2)  # atoms a site that a damaged crystal may have
_MOST_PASSES = 5

# An atom that is not simply close to a site of its own rank. It is marked if a line may be near, whatever the option.
# On a surface or in the skin of a grain it is hidden, and then never marked.
IRREGULAR = np.dtype(
    [
        *((name, SITES.dtype[name]) for name in ("offset", "cell", "type", "basis")),
        ("shared", "?"), ("marked", "?"), ("hidden", "?"), ("kelvin", "f4"), ("slot", "i4"), ("next", "i4"),
    ],
    align=True,
)  # fmt: skip

# Collective: which sites, as from ``Window.site_rows``, lie under a grain's skin
Interior = Callable[[np.ndarray], np.ndarray]


class Surface(NamedTuple):
    """Where a crystal meets the vacuum."""

    votes: np.ndarray  # (slots + 1,) that each of this rank's sites has from the vacuum
    outline: np.ndarray  # OUTLINE rows, on the root


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The atoms on one rank's sites, and what all ranks agree on."""

    source: Atoms  # straightened
    lattice: Lattice
    subgrid: Subgrid
    subgrids: Subgrids
    # (slots,) int32: 0 if it is empty, row + 1 of its atom in the source, or ~row of its first loose atom, whose
    # ``next`` leads on in the same way
    occupants: np.ndarray
    irregular: np.ndarray  # IRREGULAR rows
    empty: np.ndarray  # the slots of the empty sites, but for the vacuum once the surface is known
    threshold: float  # NN, beyond which an atom is displaced
    atoms: int
    other_atoms: int
    interior: Interior | None  # of a grain. Only there are sites empty or marked
    lattice_types: tuple[int, ...] | None
    real_atoms: Atoms
    bend: Bend | None  # that was taken out of those
    ranks: Ranks  # that share the crystal
    surface: Surface | None = None

    @property
    def grid(self) -> Grid:
        return self.subgrid.grid

    def positions(self, sites: np.ndarray, offsets: np.ndarray | None = None) -> np.ndarray:
        """(N, 3) Å inside the box: sites by their number on the grid, plus ``offsets`` in the ideal crystal."""
        places = self.lattice.positions(*self.grid.numbered_sites(sites))
        if offsets is not None:
            places += offsets @ np.linalg.inv(to_ideal(self.lattice))
        return self.lattice.box.wrap(places)

    def real(self, points: np.ndarray) -> np.ndarray:
        """Return where points (N, 3) of the straightened crystal really lie."""
        return self.bend.real(points) if self.bend else points

    def nearby(self, rows: np.ndarray, points: np.ndarray, cells: int) -> np.ndarray:
        """Collective. Return the rows of all ranks whose ``points`` lie within so many cells of this rank's sites."""
        homes = np.rint((points - self.lattice.origin) @ self.lattice.inverse).astype(np.int64)
        row, rank = self.subgrids.meeting(np.stack([homes - cells, homes + cells + 1], axis=1))
        return self.ranks.exchange(rows[row], rank)

    def send_to_owners(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Send each row to the rank that owns its cell of ``cells`` (N, 3), and return those sent here. Collective.

        Rows whose cells lie in the vacuum are dropped.
        """
        owners = self.subgrids.owners(cells)
        return self.ranks.exchange(rows[owners >= 0], owners[owners >= 0])

    def seen(self, rows: np.ndarray) -> np.ndarray:
        """Collective. Without the rows whose ``site`` on the grid lies outside a grain's interior."""
        return rows if self.interior is None else rows[self.interior(self.grid.whole.site_rows(rows["site"]))]


class _Job(NamedTuple):
    """The atoms to put on a lattice, and how."""

    atoms: Atoms
    lattice: Lattice
    threshold: float
    lattice_types: tuple[int, ...] | None
    interior: Interior | None
    margin: float  # NN of vacuum that its sites take in

    def assigned(self, subgrid: Subgrid) -> Assignment:
        radius = (min(self.threshold, least_marked(self.lattice)) - ORIGIN_MARGIN) * self.lattice.spacing
        return assign(self.atoms, self.lattice, subgrid, radius, self.lattice_types)

    def subgrid(self, span: np.ndarray) -> Subgrid:
        """Return this rank's bricks, but for the vacuum beyond ``span`` (2, 3)."""
        return Grid.over(self.lattice).subgrid(self.lattice, self.atoms.subdomain).within(span)

    def span(self, ranks: Ranks, bend: Bend | None = None) -> np.ndarray:
        """Collective. Return the bricks (2, 3) between which the atoms lie, once a ``bend`` is taken out of them."""
        if self.interior:  # a grain fills its box less well than the material does
            return span_about(self.atoms.positions, self.margin, self.lattice, ranks)
        moves = np.linalg.norm(bend.u, axis=-1).max() / self.lattice.spacing if bend else 0.0
        return span_about(self.atoms.corners, self.margin + moves, self.lattice, Ranks())


def mark_sites(
    atoms: Atoms, lattice: Lattice, threshold: float, lattice_types: tuple[int, ...] | None, ranks: Ranks,
    interior: Interior | None = None, margin: float = 1.0,
) -> Occupancy:  # fmt: skip
    """Collective. Straighten the crystal, and put its atoms on sites.

    ``threshold`` is the offset, in NN, beyond which an atom is displaced. Along an open axis the sites reach a
    ``margin``, in NN, beyond the atoms.
    """
    lattice = fit_open_axes(atoms, lattice, lattice_types, ranks)
    job = _Job(atoms, lattice, threshold, lattice_types, interior, margin)
    span = job.span(ranks)
    subgrid, assignment, cores = job.subgrid(span), None, None
    if lattice.fits_throughout:
        job, assignment, cores = _with_exact_origin(job, subgrid, ranks)
    lattice, bend = find_bend(atoms, job.lattice, lattice_types, cores, ranks)
    if bend:
        job, assignment = _straightened(job, lattice, bend), None
        span = job.span(ranks, bend)
        subgrid = job.subgrid(span)
    return replace(_mark(job, subgrid, span, assignment or job.assigned(subgrid), ranks), real_atoms=atoms, bend=bend)


def _with_exact_origin(job: _Job, subgrid: Subgrid, ranks: Ranks) -> tuple[_Job, Assignment, Cores]:
    """Collective. Also return the atoms' sites, and the cores."""
    for _ in range(_MOST_PASSES):
        assignment = job.assigned(subgrid)
        far = _offsets(job.atoms, assignment.far, job.lattice)
        shift, spacing = origin_shift(assignment, far, job.lattice, ranks), job.lattice.spacing
        job = job._replace(lattice=job.lattice.shifted(shift))
        if np.linalg.norm(shift) < ORIGIN_MARGIN * spacing:
            return job, assignment, _cores(job, assignment.far, np.square(far - shift[:, None]).sum(axis=0), ranks)
    raise NoSingleLatticeError("The box holds no single crystal: the atoms agree on no lattice origin.")


def _cores(job: _Job, rows: np.ndarray, squared_offsets: np.ndarray, ranks: Ranks) -> Cores:
    """Collective. Of atoms that are equally far, as in a built crystal, the position decides."""
    spacing, offsets = job.lattice.spacing, np.sqrt(squared_offsets)
    rivals = rows[
        offsets > offsets.max(initial=0) - 4 * ORIGIN_MARGIN * spacing
    ]  # the origin may give them other sites
    squares = np.square(_offsets(job.atoms, rivals, job.lattice)).sum(axis=0).round(ROUNDING)
    ranked = np.column_stack([squares, job.atoms.positions[rivals]])[squares == squares.max(initial=0)]
    own = tuple(ranked[np.lexsort(ranked.T[::-1])[-1]]) if len(ranked) else (0.0,) * 4
    count = np.count_nonzero(offsets > NO_WEIGHT * spacing)
    counts, furthest = zip(*ranks.all_gather((count, own)), strict=True)
    return Cores(sum(counts), np.array(max(furthest)[1:]))


def _straightened(job: _Job, lattice: Lattice, bend: Bend) -> _Job:
    atoms, interior = job.atoms, job.interior
    atoms = replace(atoms, positions=bend.straightened(atoms.positions))

    def where_they_lie(sites: np.ndarray) -> np.ndarray:
        """A grain's interior is known in the real crystal."""
        assert interior
        places, moved = lattice.positions(sites[:, :3], sites[:, 3]), sites.copy()
        moved[:, :3] += np.rint((bend.real(places) - places) @ lattice.inverse).astype(np.int32)
        return interior(moved)

    moves_sites = interior is not None and np.abs(bend.u @ lattice.inverse).max() > 0.5
    return job._replace(atoms=atoms, lattice=lattice, interior=where_they_lie if moves_sites else interior)


def _mark(job: _Job, subgrid: Subgrid, span: np.ndarray, assignment: Assignment, ranks: Ranks) -> Occupancy:
    """Collective."""
    (atoms, lattice, threshold, lattice_types, interior, _), grid = job, subgrid.grid
    local = np.array([len(atoms.positions) - assignment.other_count, assignment.other_count, subgrid.slot_count])
    atom_count, other_count, slot_count = ranks.sum(local).tolist()
    if slot_count != np.ptp(span, axis=0).prod() * grid.basis_count:
        raise HostError("The ranks' subdomains do not tile the box, so sites would be missed. Please report this.")
    if all(lattice.box.periodic) and not interior and not FILLING[0] < atom_count / slot_count < FILLING[1]:
        raise NoSingleLatticeError(
            f"The box holds no plain {lattice.structure.name} crystal: it has {atom_count} atoms for {slot_count} "
            "sites. A cavity may fill too much of the box; otherwise make lattice_types list the types on the lattice."
        )

    rows = _site_rows(atoms, assignment.unassigned, lattice)
    subgrids = Subgrids.of(subgrid, ranks)
    rows = _on_own_sites(rows, subgrid, subgrids, ranks) if ranks.size > 1 else rows
    irregular = _chained(rows, assignment.occupants, atoms, lattice, subgrid)
    irregular["marked"] = irregular["shared"] | is_beyond(irregular, least_marked(lattice) * lattice.spacing)
    empty = empty_slots(assignment.occupants)
    if interior:
        empty = empty[interior(subgrid.site_rows(empty))]
        irregular["hidden"] = ~interior(subgrid.site_rows(irregular["slot"]))
        irregular["marked"] &= ~irregular["hidden"]
    occupants, counts = assignment.occupants, (atom_count, other_count)
    return Occupancy(
        atoms,
        lattice,
        subgrid,
        subgrids,
        occupants,
        irregular,
        empty,
        threshold,
        *counts,
        interior,
        lattice_types,
        atoms,
        None,
        ranks,
    )


def least_marked(lattice: Lattice) -> float:
    """NN from its site, beyond which an atom may be beside a line or a fault."""
    return BESIDE_FAULT if lattice.structure.faults else FULL_WEIGHT


def _on_own_sites(rows: np.ndarray, subgrid: Subgrid, subgrids: Subgrids, ranks: Ranks) -> np.ndarray:
    """Collective. IRREGULAR rows go to the ranks that own their sites. Most stay."""
    is_own = subgrid.slots(rows["cell"], 0) >= 0
    leaving = rows.take(np.flatnonzero(~is_own))
    arrived, staying = ranks.exchange(leaving, subgrids.owners(leaving["cell"])), np.flatnonzero(is_own)
    kept = np.empty(len(staying) + len(arrived), IRREGULAR)
    rows.take(staying, out=kept[: len(staying)], mode="clip")  # the default mode would copy once more
    kept[len(staying) :] = arrived
    return kept


def _chained(rows: np.ndarray, occupants: np.ndarray, atoms: Atoms, lattice: Lattice, subgrid: Subgrid) -> np.ndarray:
    """These IRREGULAR rows and those of the atoms that they join on a site, all entered in ``occupants``."""
    slots = subgrid.slots(rows["cell"], rows["basis"])
    taken = np.unique(slots[occupants[slots] > 0])
    joined = _site_rows(atoms, occupants[taken] - 1, lattice)
    irregular = joined_rows((rows, joined), IRREGULAR)
    irregular["slot"] = np.append(slots, taken)
    chain_atoms(occupants, irregular)
    return irregular


def is_beyond(rows: np.ndarray, distance: float) -> np.ndarray:
    return np.einsum("ni,ni->n", rows["offset"], rows["offset"], dtype=float) > distance**2


def gather_sites(occupancy: Occupancy, ranks: Ranks) -> np.ndarray:
    """Collective. Return the marked sites on the root as they are stored, but with none known to be open."""
    return as_stored(gather_marked(occupancy, occupancy.empty[:0], ranks), occupancy)


def gather_marked(
    occupancy: Occupancy, open_slots: np.ndarray, ranks: Ranks,
    is_left_out: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:  # fmt: skip
    """Collective. Return the marked sites on the root as SITES rows, but for those at positions that are left out."""
    lattice, irregular = occupancy.lattice, occupancy.irregular
    is_marked = irregular["shared"] | is_beyond(irregular, occupancy.threshold * lattice.spacing)
    irregular = irregular.take(np.flatnonzero(is_marked & ~irregular["hidden"]))
    filled = SITES.build(len(irregular), **{name: irregular[name] for name in ("cell", "basis", "type", "offset")})
    cells, basis = occupancy.subgrid.sites(occupancy.empty)
    empty = SITES.build(len(cells), cell=cells, basis=basis)
    empty["open"][np.searchsorted(occupancy.empty, open_slots)] = True
    sites = joined_rows((filled, empty), SITES.dtype)
    if is_left_out:
        sites = sites.take(np.flatnonzero(~is_left_out(lattice.positions(sites["cell"], sites["basis"]))))
    return ranks.gather(sites)


def as_stored(sites: np.ndarray, occupancy: Occupancy) -> np.ndarray:
    """With cells from the anchored lattice's origin, in an order that depends on the positions alone.

    Rounds here, so that the stored sites give what these do.
    """
    lattice, grid = occupancy.lattice, occupancy.grid
    numbers = grid.site_numbers(sites["cell"] - lattice.cells_to_corner(), sites["basis"])
    sites["cell"] = grid.numbered_sites(numbers)[0]
    within_site = (sites["offset"] @ np.array([0.71, 0.53, 0.47]) / lattice.spacing + 2) * 2**20
    order = np.argsort((numbers << 22) + within_site.astype(np.int64))
    sites = sites.take(order[np.argsort(sites["patch"][order], kind="stable")])
    if len(sites) > CROWDED * occupancy.atoms:
        sites["offset"] = np.rint(sites["offset"] / np.float32(ROUNDED_TO)) * np.float32(ROUNDED_TO)
    return sites


def _offsets(atoms: Atoms, rows: np.ndarray, lattice: Lattice) -> np.ndarray:
    """(3, N) from their nearest sites."""
    offsets = np.empty((3, len(rows)))
    for part in _parts(len(rows)):
        offsets[:, part] = locate(atoms.positions.take(rows[part], axis=0), lattice)[2].T
    return offsets


def _site_rows(atoms: Atoms, rows: np.ndarray, lattice: Lattice) -> np.ndarray:
    sites = np.zeros(len(rows), IRREGULAR)
    for part in _parts(len(rows)):
        own = sites[part]
        cells, own["basis"], own["offset"] = locate(atoms.positions.take(rows[part], axis=0), lattice)
        if np.abs(cells).max(initial=0) > LARGEST_CELL_INDEX / 2:  # unwrapped atoms
            cells -= np.floor(cells @ np.linalg.inv(lattice.supercell)) * lattice.box.periodic @ lattice.supercell
        own["cell"] = cells
        own["type"] = 1 if atoms.types is None else np.clip(atoms.types[rows[part]], 1, 32767)
        own["kelvin"] = kelvin_of(atoms, rows[part])
    return sites


def _parts(count: int) -> list[slice]:
    """At high dose a fifth of all atoms or more are looked at. Some at a time, their temporaries stay small."""
    return [slice(start, start + CHUNK) for start in range(0, max(count, 1), CHUNK)]
