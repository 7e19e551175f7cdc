"""The lattice of a frame: found from nothing, or followed from the frame before.

A crystal in a periodic box holds a whole number of planes along each box vector, so once those numbers are known the
box gives the spacing exactly. The phases of three strong reflections then give the origin.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import NoCrystalError
from ..ranks import Ranks
from .box import Atoms, Box
from .lattice import Lattice, unit
from .probes import gather_blocks, scattered_sample
from .recognise import NEIGHBOURS, neighbour_vectors, recognise
from .structures import STRUCTURES, Structure
from .vacuum import open_vacuum, unsplit

# The order is the weakest of the three reflections over that of a perfect crystal at rest.
GOOD_ORDER = 0.7  # no other count of planes can fit better
LEAST_ORDER = 0.3  # below this, most atoms are off the lattice
GRAIN_ANGLE = 6.0  # degrees; the lattice beside a loop turns less
PLANE_SEARCH = 0.01  # the error of the spacing that neighbour vectors give
SEARCH_ATOMS = 768
# Prefers the crystal axes nearest to x, y and z; the uneven weights settle ties such as a turn by 45°.
_AXIS_PREFERENCE = np.diag([1.3, 1.1, 1.0]) + np.array([[0, 0.031, 0.017], [0.011, 0, 0.023], [0.007, 0.003, 0]])


def fit_lattice(
    atoms: Atoms, previous: Lattice | None, structure: str | None, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> Lattice:
    """The same lattice on all ranks. Its origin, and its spacing across a slab, come from a sample of the atoms."""
    total = int(ranks.sum(np.array([len(atoms.positions)]))[0])
    sample = scattered_sample(atoms, total, lattice_types)
    sample = sample[np.isfinite(sample @ np.ones(3))]
    count = int(ranks.sum(np.array([len(sample)]))[0])
    if not count:
        remedy = (
            f"of the lattice types {list(lattice_types)}; check lattice_types" if total and lattice_types else "yet"
        )
        raise NoCrystalError(f"The box holds no atoms {remedy}.")

    followed, order = None, 0.0
    if previous is not None and structure in (None, previous.structure.name):
        followed, order = _follow(previous, atoms.box, sample, count, ranks)
    if followed is not None and order >= GOOD_ORDER:
        return followed

    whole = ranks.gather(sample)
    anchor, atom_volume = ranks.broadcast(_anchor(whole, atoms.box, total) if ranks.is_root else (np.zeros(3), 0.0))
    blocks = gather_blocks(atoms, anchor, atom_volume, lattice_types, ranks)
    best = None
    if ranks.is_root:
        found, found_order = _find(blocks, whole, atoms.box, structure)
        best = found if found_order > order + 0.01 else followed
        if best is None or max(order, found_order) < LEAST_ORDER:
            raise NoCrystalError(_why_no_crystal(blocks, structure))
        _refuse_other_grains(best, blocks)
    name, vectors, origin, box = ranks.broadcast(best and (best.structure.name, best.vectors, best.origin, best.box))
    return Lattice(STRUCTURES[name], vectors, origin, box)


def _follow(previous: Lattice, box: Box, sample: np.ndarray, count: int, ranks: Ranks) -> tuple[Lattice | None, float]:
    opened = open_vacuum(box, sample, count, previous.spacing, ranks)
    closed = np.array(opened.periodic)
    flip = np.rint(box.cell @ previous.box.inverse)  # a tilted box swaps its vectors for others of the same lattice
    if opened.periodic != previous.box.periodic or abs(np.linalg.det(flip)) < 0.5:
        return None, 0.0
    cells = np.where(closed[:, None], flip @ previous.supercell, box.cell @ previous.inverse)
    lattice = Lattice(previous.structure, np.linalg.solve(cells, box.cell), opened.origin, opened)
    return _place(lattice, unsplit(sample, box, opened), count, ranks)


def _place(lattice: Lattice, sample: np.ndarray, count: int, ranks: Ranks) -> tuple[Lattice, float]:
    """The lattice moved onto the atoms, and their order."""
    amplitudes = ranks.sum(_amplitudes(lattice, sample)) / count
    cells = np.linalg.solve(lattice.structure.reflections, np.angle(amplitudes) / (2 * np.pi))
    return lattice.shifted(cells @ lattice.vectors).anchored(), float(np.abs(amplitudes).min())


def _amplitudes(lattice: Lattice, positions: np.ndarray) -> np.ndarray:
    reflections = np.array(lattice.structure.reflections).T
    perfect = np.exp(2j * np.pi * (np.array(lattice.structure.basis) @ reflections)).mean(axis=0)
    return (
        _waves((lattice.inverse @ reflections).T @ (positions - lattice.origin).T).sum(axis=1, dtype=complex) / perfect
    )


def _waves(turns: np.ndarray) -> np.ndarray:
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)  # numpy's single-precision sine is vectorised
    return np.cos(angles) + 1j * np.sin(angles)


def _anchor(sample: np.ndarray, box: Box, total: int) -> tuple[np.ndarray, float]:
    """An atom deep in the material, and the volume of an atom without any vacuum."""
    slices = 8
    rows = np.floor(box.fractions(sample) * slices).astype(int) % slices
    shares = np.array([np.bincount(row, minlength=slices) for row in rows.T]) / len(sample)
    around = np.roll(shares, 1, axis=1) + shares + np.roll(shares, -1, axis=1)
    deepest = np.argmax(around[np.arange(3), rows].sum(axis=1))
    return sample[deepest], box.volume / total / np.prod(slices * np.square(shares).sum(axis=1))


def _find(blocks: list[np.ndarray], sample: np.ndarray, box: Box, name: str | None) -> tuple[Lattice | None, float]:
    centres = max(2, 32 // len(blocks))
    vectors = np.concatenate([neighbour_vectors(block, centres) for block in blocks])
    best: tuple[Lattice | None, float] = (None, 0.0)
    for structure, rough in recognise(vectors, _candidates(name)):
        opened = open_vacuum(box, sample, len(sample), Lattice(structure, rough, box.origin, box).spacing, Ranks())
        positions = unsplit(sample, box, opened)
        cells = _count_planes(structure, rough, positions, opened)
        if abs(np.linalg.det(cells)) < 0.5:
            continue
        lattice = _upright(Lattice(structure, np.linalg.solve(cells, box.cell), opened.origin, opened))
        best = max(best, _place(lattice, positions, len(positions), Ranks()), key=lambda fit: fit[1])
        if best[1] >= GOOD_ORDER:
            break
    return best


def _candidates(name: str | None) -> Sequence[Structure]:
    return [STRUCTURES[name]] if name else list(STRUCTURES.values())


def _count_planes(structure: Structure, rough: np.ndarray, positions: np.ndarray, box: Box) -> np.ndarray:
    """(3, 3) the box vectors in primitive cells that make the reflections strongest; whole along periodic axes."""
    reflections = np.array(structure.reflections)
    fractions = box.fractions(positions[:: -(-len(positions) // SEARCH_ATOMS)])
    guesses = box.cell @ np.linalg.inv(rough) @ reflections.T
    planes = np.empty((3, 3))
    for column, guess in enumerate(guesses.T):
        reach = np.ceil(1 + PLANE_SEARCH * np.linalg.norm(box.cell, axis=1) / np.linalg.norm(rough[0]))
        best = np.where(box.periodic, np.rint(guess), guess)
        for step in (1,) if all(box.periodic) else (1 / 3, 1 / 12, 1 / 48):
            steps = np.where(box.periodic, 1, step)
            trials = [best[k] + np.arange(-(n := int(reach[k] / steps[k])), n + 1) * steps[k] for k in range(3)]
            x, y, z = (_waves(np.outer(trials[k], fractions[:, k])) for k in range(3))
            strengths = np.abs([(wave * y) @ z.T for wave in x])
            peak = np.unravel_index(strengths.argmax(), strengths.shape)
            best = np.array([trials[k][peak[k]] for k in range(3)])
            reach = np.where(box.periodic, 0, step)
        planes[:, column] = best
    return planes @ np.rint(np.linalg.inv(reflections.T))


def _upright(lattice: Lattice) -> Lattice:
    """Of the symmetry-equivalent ways to index the crystal, the one nearest the box's axes."""
    structure = lattice.structure
    choices = structure.symmetries @ lattice.conventional
    best = np.argmax((np.linalg.solve(structure.axes, unit(choices)) * _AXIS_PREFERENCE).sum(axis=(1, 2)))
    vectors = np.array(structure.primitive) @ choices[best]
    cells = lattice.box.cell @ np.linalg.inv(vectors)
    cells = np.where(np.array(lattice.box.periodic)[:, None], np.rint(cells), cells)
    return replace(lattice, vectors=np.linalg.solve(cells, lattice.box.cell))


def _grain(block: np.ndarray, name: str | None) -> Lattice | None:
    """The crystal that fills one block, if one does."""
    for structure, rough in recognise(neighbour_vectors(block, 12), _candidates(name)):
        grain = Lattice(structure, rough, np.zeros(3), Box(np.eye(3)))
        if np.abs(_amplitudes(grain, block)).min() > GOOD_ORDER * len(block):
            return grain
        break
    return None


def _refuse_other_grains(lattice: Lattice, blocks: list[np.ndarray]) -> None:
    for block in blocks:
        if len(block) <= NEIGHBOURS or np.abs(_amplitudes(lattice, block)).min() > 0.5 * len(block):
            continue
        grain = _grain(block, lattice.structure.name)
        if grain is not None and (angle := _misorientation(lattice, grain)) > GRAIN_ANGLE:
            raise NoCrystalError(
                f"The box holds a polycrystal or a twin: two {lattice.structure.name} grains differ by {angle:.0f}°. "
                "Defects are counted against one lattice, so analyse a single crystal."
            )


def _misorientation(one: Lattice, other: Lattice) -> float:
    turns = np.linalg.inv(unit(one.conventional)) @ unit(one.structure.symmetries @ other.conventional)
    left, _, right = np.linalg.svd(turns[np.trace(turns, axis1=1, axis2=2).argmax()])
    return float(np.degrees(np.arccos(min(1.0, (np.trace(left @ right) - 1) / 2))))


def _why_no_crystal(blocks: list[np.ndarray], name: str | None) -> str:
    found = sorted({grain.structure.name for block in blocks if (grain := _grain(block, None))})
    if found and name and name not in found:
        return f"structure is {name!r}, but the atoms form a {found[0]} crystal. Correct the option, or leave it out."
    if found:
        return (
            f"The box holds no single crystal: parts of it are {' and '.join(found)}, but no one lattice fits them "
            "all, as in a polycrystal, a mostly molten box or a box that is not a whole number of cells. "
            "Defects are counted against one lattice, so analyse a single crystal."
        )
    return (
        "The box holds no crystal: the atoms are not BCC, FCC or HCP. They may be molten, amorphous or too few. "
        "If some atom types are not on the lattice, name the others in lattice_types."
    )
