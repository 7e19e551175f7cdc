"""Small, bounded samples of the atoms, from which the lattice is found."""

import numpy as np

from ..compiling.hints import use_widest_vectors
from ..compiling.kernels import kernel
from ..ranks import Ranks
from .box import Atoms
from .lattice import cell_block

SAMPLE_ATOMS = 4096  # place the origin to about 0.003 Å, which the occupancy pass then makes exact
BLOCK_ATOMS = 300  # a few central atoms and all their neighbours
BLOCKS_AN_AXIS = 3
_SLANT = np.array([1, np.e, np.pi]) / 7  # no two lattice sites lie equally far along it


def on_lattice(atoms: Atoms, rows: np.ndarray, lattice_types: tuple[int, ...] | None) -> np.ndarray:
    """The positions of those rows whose type sits on the lattice."""
    if lattice_types is not None:
        rows = rows[np.isin(np.ones(len(rows)) if atoms.types is None else atoms.types[rows], lattice_types)]
    return atoms.positions.take(rows, axis=0)


def scattered_rows(length: int, count: int, seed: int = 0) -> np.ndarray:
    """One row from each of ``count`` equal parts of an array. No fixed stride, which could follow the lattice."""
    jitter = np.random.default_rng(seed).random(count)
    return ((np.arange(count) + jitter) * (length / max(count, 1))).astype(np.int64)


def scattered_sample(atoms: Atoms, total: int, lattice_types: tuple[int, ...] | None, rank: int) -> np.ndarray:
    """This rank's share of a sample of the box's ``total`` atoms.

    Ranks often hold like atoms in like order. If they drew the same rows, the gaps between would pass for vacuum.
    """
    local = len(atoms.positions)
    count = min(local, -(-local * SAMPLE_ATOMS // max(total, 1)))
    return finite(on_lattice(atoms, scattered_rows(local, count, rank), lattice_types))


def fixed_sample(atoms: Atoms, total: int, lattice_types: tuple[int, ...] | None, ranks: Ranks) -> np.ndarray:
    """On the root, a sample that depends on neither the order of atoms nor the ranks, at the cost of a pass.

    An atom is drawn by a hash of its position. Every verdict on the box rests on this sample.
    """
    return _gathered(drawn_atoms(atoms, SAMPLE_ATOMS / max(total, 1), lattice_types), ranks)


def drawn_atoms(atoms: Atoms, share: float, lattice_types: tuple[int, ...] | None) -> np.ndarray:
    """The positions of this rank's part of such a sample."""
    drawn = np.empty(len(atoms.positions), bool)
    _mark_drawn(atoms.positions.reshape(-1), np.uint32(min(share, 1) * (2**32 - 1)), drawn)
    return on_lattice(atoms, np.flatnonzero(drawn), lattice_types)


def finite(positions: np.ndarray) -> np.ndarray:
    return positions[np.all(np.abs(positions) < 1e9, axis=1)]


def _gathered(positions: np.ndarray, ranks: Ranks) -> np.ndarray:
    return in_fixed_order(finite(ranks.gather(positions)))


def in_fixed_order(positions: np.ndarray) -> np.ndarray:
    """So that the order of atoms has no say."""
    return positions.take(np.argsort(positions @ _SLANT), axis=0)


def gather_blocks(
    atoms: Atoms, anchor: np.ndarray, atom_volume: float, lattice_types: tuple[int, ...] | None, ranks: Ranks
) -> list[np.ndarray]:
    """On the root, blocks of atoms spread over the box, each about its own centre; one is at ``anchor``."""
    box = atoms.box
    side = (BLOCK_ATOMS * atom_volume) ** (1 / 3)
    counts = np.clip(box.widths // side, 1, BLOCKS_AN_AXIS)
    to_blocks = box.inverse * counts
    half = side / 2 * counts / box.widths
    inside = np.empty(len(atoms.positions), bool)
    _mark_blocks(atoms.positions.reshape(-1), anchor, to_blocks.astype(np.float32), half.astype(np.float32), inside)
    steps = (_gathered(on_lattice(atoms, np.flatnonzero(inside), lattice_types), ranks) - anchor) @ to_blocks
    nearest = np.rint(steps)
    labels = (nearest % counts) @ np.array([1, BLOCKS_AN_AXIS, BLOCKS_AN_AXIS**2])
    steps -= nearest
    if np.any(half > 0.5):  # a box thinner than a block needs its periodic images
        images = cell_block(int(min(half.max() + 0.5, 4)))
        images = images[np.all((images == 0) | ((half > 0.5) & box.periodic), axis=1)]
        steps, labels = (steps + images[:, None]).reshape(-1, 3), np.tile(labels, len(images))
        kept = np.all(np.abs(steps) < half, axis=1)
        steps, labels = steps[kept], labels[kept]
    order = np.argsort(labels.astype(np.uint8), kind="stable")
    return np.split(steps[order] @ np.linalg.inv(to_blocks), np.flatnonzero(np.diff(labels[order])) + 1)


@kernel(fastmath={"contract"})
def _mark_blocks(x: np.ndarray, anchor: np.ndarray, m: np.ndarray, half: np.ndarray, inside: np.ndarray) -> None:
    use_widest_vectors()
    m00, m01, m02, m10, m11, m12 = m[0, 0], m[0, 1], m[0, 2], m[1, 0], m[1, 1], m[1, 2]
    m20, m21, m22 = m[2, 0], m[2, 1], m[2, 2]
    a0, a1, a2, h0, h1, h2 = anchor[0], anchor[1], anchor[2], half[0], half[1], half[2]
    for i in range(len(inside)):
        x0, x1, x2 = np.float32(x[3 * i] - a0), np.float32(x[3 * i + 1] - a1), np.float32(x[3 * i + 2] - a2)
        u = x0 * m00 + x1 * m10 + x2 * m20
        v = x0 * m01 + x1 * m11 + x2 * m21
        w = x0 * m02 + x1 * m12 + x2 * m22
        inside[i] = (abs(u - np.rint(u)) < h0) & (abs(v - np.rint(v)) < h1) & (abs(w - np.rint(w)) < h2)


@kernel
def _mark_drawn(x: np.ndarray, limit: np.uint32, drawn: np.ndarray) -> None:
    """Whole Å are hashed, so that a dump's rounding hardly changes the sample."""
    use_widest_vectors()
    word = np.uint32
    for i in range(len(drawn)):
        u, v, w = word(np.int32(x[3 * i])), word(np.int32(x[3 * i + 1])), word(np.int32(x[3 * i + 2]))
        mixed = word(u * word(0x8DA6B343) + v * word(0xD8163841) + w * word(0xCB1AB31F))
        mixed = word(word(mixed ^ word(mixed >> word(15))) * word(0x2C1B3C6D))
        drawn[i] = word(word(mixed ^ word(mixed >> word(13))) * word(0x297A2D39)) <= limit
