"""The lattice of a frame: found from nothing, or followed from the frame before.

A crystal in a periodic box holds a whole number of planes along each box vector, so once those numbers are known the
box gives the spacing exactly. The phases of three strong reflections then give the origin.
"""

from dataclasses import replace

import numpy as np

from ..errors import NoCrystalError
from ..ranks import Ranks
from .box import Atoms, Box
from .grains import deepest_misfit, faulted_grains, is_bent_from, refuse_other_grains, why_no_crystal
from .lattice import Lattice, unit
from .planes import count_planes
from .probes import BLOCKS_AN_AXIS, fixed_sample, gather_blocks, scattered_rows, scattered_sample
from .recognise import SHAPE_TOLERANCE, neighbour_vectors, recognise
from .reflections import FAIR_ORDER, GOOD_ORDER, LEAST_ORDER, POOR_ORDER, reflected, share_on_sites
from .structures import Structure
from .vacuum import open_vacuum, unsplit

SLICED = 0.4  # of the atoms on sites; heat alone leaves twice as many
ORIGINS_TRIED = 12
BETTER_ORDER = 0.02  # the gain for which a lattice is given up for another
# Prefers the crystal axes nearest to x, y and z; the uneven weights settle ties such as a turn by 45°.
_AXIS_PREFERENCE = np.diag([1.3, 1.1, 1.0]) + np.array([[0, 0.031, 0.017], [0.011, 0, 0.023], [0.007, 0.003, 0]])


def fit_lattice(
    atoms: Atoms, previous: Lattice | None, structure: str | None, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> Lattice:
    """The same lattice on all ranks. Its origin, and its spacing across a slab, come from a sample of the atoms."""
    total = int(ranks.sum(np.array([len(atoms.positions)]))[0])
    if previous is not None and structure not in (None, previous.structure.name):
        previous = None
    if previous is not None:
        sample = scattered_sample(atoms, total, lattice_types, ranks.rank)
        followed, order = _follow(previous, atoms.box, sample, ranks)
        if followed is not None and order >= GOOD_ORDER and not _is_sliced(followed, sample, atoms.box, ranks):
            return followed

    whole = fixed_sample(atoms, total, lattice_types, ranks)
    if not ranks.broadcast(len(whole)):
        remedy = (
            f"of the lattice types {list(lattice_types)}; check lattice_types" if total and lattice_types else "yet"
        )
        raise NoCrystalError(f"The box holds no atoms {remedy}.")
    followed, order = ranks.broadcast(_follow(previous, atoms.box, whole, Ranks()) if previous else (None, 0.0))
    # As in a thermal spike, where only the count of planes is in doubt
    if followed is not None and order >= POOR_ORDER and not _is_sliced(followed, whole, atoms.box, ranks):
        recounted = _recount(followed.structure, followed.vectors, whole, atoms.box, total)[1] if ranks.is_root else 0.0
        if ranks.broadcast(recounted) < max(GOOD_ORDER, order + BETTER_ORDER):
            return followed
    anchor, atom_volume = ranks.broadcast(_anchor(whole, atoms.box, total) if ranks.is_root else (np.zeros(3), 0.0))
    blocks = gather_blocks(atoms, anchor, atom_volume, lattice_types, ranks)
    best = None
    if ranks.is_root:
        found, found_order = _find(blocks, whole, atoms.box, total, structure)
        if found is None:  # blocks on a surface spoil the pool; the anchor's lies inside
            found, found_order = _find(blocks[:1], whole, atoms.box, total, structure)
        best = found if found_order > order + BETTER_ORDER else followed
        if max(order, found_order) < LEAST_ORDER:
            best = _mean_lattice(blocks, followed, whole, atoms.box, structure)
    if ranks.broadcast(ranks.is_root and (best is None or _is_sliced(best, whole, atoms.box, Ranks()))):
        between = anchor + atoms.box.cell.sum(axis=0) / (2 * BLOCKS_AN_AXIS)  # in case those all lay on defects
        more = gather_blocks(atoms, between, atom_volume, lattice_types, ranks)
        if ranks.is_root and best is None:
            found, found_order = _find(more, whole, atoms.box, total, structure)
            best = found if found_order >= FAIR_ORDER else None
        if ranks.is_root and (best := _one_slab(blocks + more, best, whole, atoms.box, total, structure)) is None:
            raise NoCrystalError(why_no_crystal(blocks, structure))
    lattice = ranks.broadcast(best)
    assert lattice is not None
    suspect = ranks.broadcast(deepest_misfit(lattice, unsplit(whole, atoms.box, lattice.box)))
    if suspect is not None:
        refuse_other_grains(lattice, gather_blocks(atoms, suspect, atom_volume, lattice_types, ranks))
    return lattice


def _follow(previous: Lattice, box: Box, sample: np.ndarray, ranks: Ranks) -> tuple[Lattice | None, float]:
    count = int(ranks.sum(np.array([len(sample)]))[0])
    if not count:
        return None, 0.0
    opened = open_vacuum(box, sample, count, previous.spacing, ranks)
    closed = np.array(opened.periodic)
    flip = np.rint(box.cell @ previous.box.inverse)  # a tilted box swaps its vectors for others of the same lattice
    if opened.periodic != previous.box.periodic or abs(np.linalg.det(flip)) < 0.5:
        return None, 0.0
    cells = np.where(closed[:, None], flip @ previous.supercell, box.cell @ previous.inverse)
    lattice = Lattice(previous.structure, np.linalg.solve(cells, box.cell), opened.origin, opened)
    shape = np.linalg.solve(lattice.structure.conventional(*lattice.parameters), lattice.conventional)
    if np.abs(shape @ shape.T - np.eye(3)).max() > 2 * SHAPE_TOLERANCE:  # strained into another structure
        return None, 0.0
    return _place(lattice, unsplit(sample, box, opened), count, ranks)


def _place(lattice: Lattice, sample: np.ndarray, count: int, ranks: Ranks) -> tuple[Lattice, float]:
    """The lattice moved onto the atoms, and their order."""
    amplitudes = ranks.sum(reflected(lattice, sample).sum(axis=1, dtype=complex)) / count
    cells = np.linalg.solve(lattice.structure.reflections, np.angle(amplitudes) / (2 * np.pi))
    return lattice.shifted(cells @ lattice.vectors).anchored(), float(np.abs(amplitudes).min())


def _anchor(sample: np.ndarray, box: Box, total: int) -> tuple[np.ndarray, float]:
    """An atom deep in the material, and the volume of an atom without any vacuum."""
    slices = int(np.clip(total ** (1 / 3) / 4, 1, 8))  # each thick enough to hold several planes
    rows = np.floor(box.fractions(sample) * slices).astype(int) % slices
    shares = np.array([np.bincount(row, minlength=slices) for row in rows.T]) / len(sample)
    around = np.roll(shares, 1, axis=1) + shares + np.roll(shares, -1, axis=1)
    atom_volume = box.volume / total / np.prod(slices * np.square(shares).sum(axis=1))
    opened = open_vacuum(box, sample, len(sample), 1.2 * atom_volume ** (1 / 3), Ranks())
    if all(opened.periodic):
        return sample[np.argmax(around[np.arange(3), rows].sum(axis=1))], atom_volume
    depths = (opened.fractions(unsplit(sample, box, opened)) * box.widths)[:, ~np.array(opened.periodic)]
    return sample[np.square(depths - np.median(depths, axis=0)).sum(axis=1).argmin()], atom_volume


def _find(
    blocks: list[np.ndarray], sample: np.ndarray, box: Box, total: int, name: str | None
) -> tuple[Lattice | None, float]:
    best: tuple[Lattice | None, float] = (None, 0.0)
    for structure, rough in recognise(_pooled(blocks), name):
        best = max(best, _recount(structure, rough, sample, box, total), key=lambda fit: fit[1])
        if best[1] < POOR_ORDER and (bent := _recount(structure, rough, sample, box, total, bent=True))[1] > POOR_ORDER:
            return bent
        if best[1] >= FAIR_ORDER:
            break
    return best


def _mean_lattice(
    blocks: list[np.ndarray], followed: Lattice | None, sample: np.ndarray, box: Box, name: str | None
) -> Lattice | None:
    """Of a crystal that dislocations have bent so far that no rigid lattice stays in step with it."""
    if followed is not None and is_bent_from(followed, blocks):
        return followed
    for structure, rough in recognise(_pooled(blocks), name):
        if (lattice := _rounded(structure, rough, sample, box)) and is_bent_from(lattice, blocks):
            return _place(lattice, unsplit(sample, box, lattice.box), len(sample), Ranks())[0]
    return None


def _is_sliced(lattice: Lattice, sample: np.ndarray, box: Box, ranks: Ranks) -> bool:
    """Collective. Whether few atoms lie on the sites of a crystal that can have faults."""
    if not lattice.structure.faults:
        return False
    on_sites = len(sample) and len(sample) * share_on_sites(lattice, unsplit(sample, box, lattice.box))
    on_sites, count = ranks.sum(np.array([on_sites, len(sample)], float))
    return bool(on_sites < SLICED * count)


def _one_slab(
    blocks: list[np.ndarray], best: Lattice | None, sample: np.ndarray, box: Box, total: int, name: str | None
) -> Lattice | None:
    """Faults and twins across the box cut it into slabs whose reflections cancel. Then the largest slab's lattice."""
    rounded = (_rounded(grain.structure, grain.vectors, sample, box) for grain in faulted_grains(blocks, name))
    lattices = {lattice.supercell.tobytes(): lattice for lattice in rounded if lattice}
    tried = [_on_most_atoms(lattice, unsplit(sample, box, lattice.box)) for lattice in lattices.values()]
    if best is not None:  # which stays unless another is clearly better; what a melt leaves is merely compressed
        worst = abs(best.box.volume / best.site_volume - total) + 0.01 * total
        tried = [(share, each) for share, each in tried if abs(each.box.volume / each.site_volume - total) <= worst]
        tried.append((1.1 * share_on_sites(best, unsplit(sample, box, best.box)), best))
    return max(tried, key=lambda each: each[0])[1] if tried else None


def _on_most_atoms(lattice: Lattice, sample: np.ndarray) -> tuple[float, Lattice]:
    sites = np.array(lattice.structure.basis) @ lattice.vectors
    origins = (sample[scattered_rows(len(sample), ORIGINS_TRIED), None] - sites).reshape(-1, 3)
    moved = (lattice.shifted(origin - lattice.origin).anchored() for origin in origins)
    return max(((share_on_sites(each, sample), each) for each in moved), key=lambda each: each[0])


def _rounded(structure: Structure, rough: np.ndarray, sample: np.ndarray, box: Box) -> Lattice | None:
    """The nearest lattice that fits the box."""
    opened = open_vacuum(box, sample, len(sample), Lattice(structure, rough, box.origin, box).spacing, Ranks())
    cells = box.cell @ np.linalg.inv(rough)
    cells = np.where(np.array(opened.periodic)[:, None], np.rint(cells), cells)
    if abs(np.linalg.det(cells)) < 0.5:
        return None
    return _upright(Lattice(structure, np.linalg.solve(cells, box.cell), opened.origin, opened))


def _pooled(blocks: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([neighbour_vectors(block, -(-24 // len(blocks))) for block in blocks])


def _recount(
    structure: Structure, rough: np.ndarray, sample: np.ndarray, box: Box, total: int, *, bent: bool = False
) -> tuple[Lattice | None, float]:
    """On one rank, the best lattice with about the ``rough`` vectors, and its order."""
    opened = open_vacuum(box, sample, len(sample), Lattice(structure, rough, box.origin, box).spacing, Ranks())
    positions = unsplit(sample, box, opened)
    cells = count_planes(structure, rough, positions, opened, total, bent=bent)
    if abs(np.linalg.det(cells)) < 0.5:
        return None, 0.0
    lattice = _upright(Lattice(structure, np.linalg.solve(cells, box.cell), opened.origin, opened))
    return _place(lattice, positions, len(positions), Ranks())


def _upright(lattice: Lattice) -> Lattice:
    """Of the symmetry-equivalent ways to index the crystal, the one nearest the box's axes."""
    structure = lattice.structure
    choices = structure.symmetries @ lattice.conventional
    best = np.argmax((np.linalg.solve(structure.axes, unit(choices)) * _AXIS_PREFERENCE).sum(axis=(1, 2)))
    vectors = np.array(structure.primitive) @ choices[best]
    cells = lattice.box.cell @ np.linalg.inv(vectors)
    cells = np.where(np.array(lattice.box.periodic)[:, None], np.rint(cells), cells)
    return replace(lattice, vectors=np.linalg.solve(cells, lattice.box.cell))
