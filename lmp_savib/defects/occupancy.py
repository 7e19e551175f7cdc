"""Wigner-Seitz occupancy over all ranks, without a reference frame and without sorting the atoms.

Each site belongs to one rank. An atom on another rank's site is sent there, so that every rank can judge its own
sites. Only marked sites then go to the root: empty ones, shared ones, and those whose atom is displaced.
"""

from dataclasses import dataclass

import numpy as np

from ..crystal.box import Atoms
from ..crystal.extent import LEAST_LAYER
from ..crystal.lattice import Lattice
from ..crystal.vacuum import unsplit
from ..errors import HostError, NoCrystalError
from ..frame.site_tables import CROWDED, ROUNDED_TO, SITES
from ..ranks import Ranks
from .assignment import CHUNK, assign, locate
from .grid import Grid, Window
from .kernels import add_occupants
from .refine import FULL_WEIGHT, fit_open_axes, origin_shift, regressed_atoms
from .surfaces import inside_crystal, material_layers, material_span

ORIGIN_MARGIN = 0.025  # NN by which the exact origin may differ from the sampled one without a second pass
BESIDE_FAULT = 0.22  # NN; the two sides of a fault may each move by just half of its 0.5 or 0.58
FILLING = (0.6, 1.2)  # atoms a site that a damaged crystal may have
_MOST_PASSES = 5


@dataclass(frozen=True, eq=False)
class Occupancy:
    """One rank's marked sites, and what all ranks agree on."""

    lattice: Lattice
    grid: Grid
    sites: np.ndarray  # SITES rows
    strained: np.ndarray  # SITES rows of the atoms that are not marked, but may lie beside a fault
    atoms: int
    other_atoms: int
    layers: np.ndarray  # (2, 3) the first and last brick of the crystal along each axis


def mark_sites(
    atoms: Atoms, lattice: Lattice, threshold: float, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> Occupancy:
    """Collective. ``threshold`` is the offset, in NN, beyond which an atom is displaced."""
    if all(lattice.box.periodic):
        grid = Grid.over(lattice)
    else:
        sample = regressed_atoms(atoms, lattice, lattice_types, ranks)
        lattice = fit_open_axes(sample, lattice, ranks)
        grid = Grid.over(lattice)
        span = material_span(sample, lattice, grid, ranks)
        if span is not None and (found := _mark(atoms, lattice, grid, span, threshold, lattice_types, ranks)):
            return found
    found = _mark(atoms, lattice, grid, np.array([0 * grid.shape, grid.shape]), threshold, lattice_types, ranks)
    assert found
    return found


def _mark(
    atoms: Atoms, lattice: Lattice, grid: Grid, span: np.ndarray, threshold: float,
    lattice_types: tuple[int, ...] | None, ranks: Ranks,
) -> Occupancy | None:  # fmt: skip
    """Among the bricks of ``span`` (2, 3), beyond which is vacuum. None if that has atoms enough for a layer."""
    window = grid.window(lattice, subdomain_in(atoms, lattice)).within(span)
    least = min(threshold, BESIDE_FAULT if lattice.structure.faults else FULL_WEIGHT)
    radius = (least - ORIGIN_MARGIN) * lattice.spacing
    for _ in range(_MOST_PASSES):
        assignment = assign(atoms, lattice, window, radius, lattice_types)
        shift = origin_shift(assignment, _offsets(atoms, assignment.far, lattice), lattice, ranks)
        lattice = lattice.shifted(shift)
        if np.linalg.norm(shift) < ORIGIN_MARGIN * lattice.spacing:
            break
    else:
        raise NoCrystalError("The box holds no single crystal: the atoms agree on no lattice origin.")

    local = np.array([len(atoms.positions) - assignment.other_count, assignment.other_count, window.slot_count])
    atom_count, other_count, slot_count = ranks.sum(local).tolist()
    if slot_count != np.ptp(span, axis=0).prod() * grid.basis_count:
        raise HostError("The ranks' subdomains do not tile the box, so sites would be missed. Please report this.")
    if all(lattice.box.periodic) and not FILLING[0] < atom_count / slot_count < FILLING[1]:
        raise NoCrystalError(
            f"The box holds no plain {lattice.structure.name} crystal: it has {atom_count} atoms for {slot_count} "
            "sites. A cavity may fill too much of the box; otherwise make lattice_types list the types on the lattice."
        )

    rows = _site_rows(atoms, assignment.unassigned, lattice)
    if slot_count < grid.site_count:
        inside = Window(span[0], span[1] - span[0], grid).holds(grid.bricks(rows["cell"]))
        if ranks.sum(np.array([np.count_nonzero(~inside)]))[0] >= LEAST_LAYER:
            return None
        rows = rows[inside]
    rows = ranks.exchange(rows, _owners(grid.bricks(rows["cell"]), window, ranks)) if ranks.size > 1 else rows
    parts = (rows[part] for part in _parts(len(rows)))
    slots = np.concatenate([window.slots(grid.bricks(part["cell"]), part["basis"]) for part in parts])
    shared, assigned = add_occupants(assignment.occupants, slots)
    squares = np.einsum("ni,ni->n", rows["offset"], rows["offset"], dtype=float)
    marked = shared | (squares > (threshold * lattice.spacing) ** 2)
    strained = rows.take(np.flatnonzero(~marked & (squares > (least * lattice.spacing) ** 2)))
    layers, empty = material_layers(assignment.occupants, window, lattice, ranks)
    bricks, basis = window.sites(empty)
    kinds = (
        rows.take(np.flatnonzero(marked)),
        _site_rows(atoms, assigned, lattice),
        SITES.build(len(empty), cell=grid.cells(bricks), basis=basis),
    )
    sites = np.concatenate([kind.view(np.uint8) for kind in kinds]).view(SITES.dtype)  # bytes copy faster than fields
    return Occupancy(lattice, grid, sites, strained, atom_count, other_count, layers)


def gather_sites(occupancy: Occupancy, ranks: Ranks) -> tuple[Lattice, np.ndarray]:
    """Collective. The marked sites on the root, in an order and with cells that depend on the positions alone."""
    lattice, grid = occupancy.lattice, occupancy.grid
    sites = ranks.gather(occupancy.sites)
    if not all(lattice.box.periodic):
        sites = sites[inside_crystal(sites, lattice, grid, occupancy.layers)]
    bricks = grid.bricks(sites["cell"] - lattice.cells_to_corner())
    sites["cell"] = grid.cells(bricks)
    within_site = (sites["offset"] @ np.array([0.71, 0.53, 0.47]) / lattice.spacing + 2) * 2**20
    order = np.argsort((grid.numbers(bricks, sites["basis"]) << 22) + within_site.astype(np.int64))
    if len(sites) > CROWDED * occupancy.atoms:  # here, so that the stored sites give what these do
        sites["offset"] = np.rint(sites["offset"] / np.float32(ROUNDED_TO)) * np.float32(ROUNDED_TO)
    return lattice.anchored(), sites.take(order)


def subdomain_in(atoms: Atoms, lattice: Lattice) -> np.ndarray:
    """The subdomain in fractions of the lattice's box, whose corner lies in the vacuum if there is any.

    The box's faces stay the first and last edge. That costs a split slab some messages, and keeps the tiling whole.
    """
    moved = atoms.subdomain - atoms.box.fractions(lattice.box.origin)
    return np.where(np.abs(atoms.subdomain - 0.5) > 0.5 - 1e-9, atoms.subdomain, np.clip(moved, 0, 1))


def _positions(atoms: Atoms, rows: np.ndarray, lattice: Lattice) -> np.ndarray:
    return unsplit(atoms.positions.take(rows, axis=0), atoms.box, lattice.box)


def _offsets(atoms: Atoms, rows: np.ndarray, lattice: Lattice) -> np.ndarray:
    """(3, N) from their nearest sites."""
    offsets = np.empty((3, len(rows)))
    for part in _parts(len(rows)):
        offsets[:, part] = locate(_positions(atoms, rows[part], lattice), lattice)[2].T
    return offsets


def _site_rows(atoms: Atoms, rows: np.ndarray, lattice: Lattice) -> np.ndarray:
    sites = np.empty(len(rows), SITES.dtype)
    for part in _parts(len(rows)):
        positions, own = _positions(atoms, rows[part], lattice), sites[part]
        cells, own["basis"], own["offset"] = locate(positions, lattice)
        periods = np.floor(lattice.box.fractions(positions)) * lattice.box.periodic
        own["cell"] = cells - periods @ lattice.supercell  # so that unwrapped atoms' cells fit 16 bits
        own["type"] = 1 if atoms.types is None else np.clip(atoms.types[rows[part]], 1, 32767)
    return sites


def _parts(count: int) -> list[slice]:
    """At high dose a fifth of all atoms or more are looked at. Some at a time, their temporaries stay small."""
    return [slice(start, start + CHUNK) for start in range(0, max(count, 1), CHUNK)]


def _owners(bricks: np.ndarray, window: Window, ranks: Ranks) -> np.ndarray:
    """The rank that owns each brick. Only ranks that own one are tried, which are few."""
    blocks = np.zeros((ranks.size, 2, 3), np.int64)
    blocks[ranks.rank] = window.low, window.shape
    blocks = ranks.sum(blocks)
    owners = np.full(bricks.shape[1], ranks.rank)
    waiting = np.flatnonzero(~window.holds(bricks))
    while len(waiting):
        first = (bricks[:, waiting[0]] - blocks[:, 0]) % window.grid.shape
        owner = int(np.flatnonzero(np.all(first < blocks[:, 1], axis=1))[0])
        held = Window(blocks[owner, 0], blocks[owner, 1], window.grid).holds(bricks.take(waiting, axis=1))
        owners[waiting[held]] = owner
        waiting = waiting[~held]
    return owners
