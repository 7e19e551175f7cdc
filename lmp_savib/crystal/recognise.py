"""Structure and rough orientation from a few small blocks of atoms.

The vectors from many atoms to their neighbours pile up at the crystal's interatomic vectors. A pile that every atom
adds to is a lattice translation, and the three shortest of those span the primitive cell.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np

from .lattice import cell_block
from .structures import STRUCTURES, Structure

NEIGHBOURS = 58  # reaches the c vector of HCP up to c/a = 2
PILE_RADIUS = 0.3  # NN; holds the thermal scatter of an interatomic vector up to the melting point
TRANSLATION_SHARE = 0.75  # between the 1 of a translation and the 1/2 of a vector between HCP's two sublattices
LEAST_PILE = 0.5  # share of the atoms that must see the same vector; a melt gives about 0.2
SHAPE_TOLERANCE = 0.17  # on the cell's scaled dot products; a strain of 8% passes, and BCC and FCC differ by 0.33
SURROUNDED = 1.1  # an atom whose neighbours reach further out than the best ones' lies at a surface
TRIES = 6


def neighbour_vectors(block: np.ndarray, centres: int) -> np.ndarray:
    """(centres, NEIGHBOURS, 3) from a block's most central atoms to their neighbours, nearest first."""
    if len(block) <= NEIGHBOURS:
        return np.empty((0, NEIGHBOURS, 3))
    central = np.argsort(np.square(block - block.mean(axis=0)).sum(axis=1))[:centres]
    vectors = block - block[central, None]
    nearest = np.argsort(np.einsum("...i,...i", vectors, vectors), axis=1)[:, 1 : NEIGHBOURS + 1]
    return vectors[np.arange(len(central))[:, None], nearest]


def recognise(vectors: np.ndarray, name: str | None) -> Iterator[tuple[Structure, np.ndarray]]:
    """Guesses at the structure and its primitive vectors (3, 3), good to about a percent, from neighbour vectors."""
    structures = [STRUCTURES[name]] if name else STRUCTURES.values()
    if not len(vectors):
        return
    lengths = np.linalg.norm(vectors, axis=2)
    surrounded = lengths[:, -1] <= SURROUNDED * np.quantile(lengths[:, -1], 0.2)
    vectors, lengths = vectors[surrounded], lengths[surrounded]
    typical = np.median(lengths, axis=0)
    spacing = typical[:8].mean()
    if not spacing > 0:
        return
    for seed in np.argsort(np.abs(lengths - typical).sum(axis=1))[:TRIES]:
        cell = _shortest_cell(_translations(vectors, vectors[seed], PILE_RADIUS * spacing))
        if cell is None:
            continue
        misfit, structure, primitive = min((_match(cell, each) for each in structures), key=lambda match: match[0])
        if misfit < SHAPE_TOLERANCE:
            yield structure, primitive


def _translations(vectors: np.ndarray, piles: np.ndarray, radius: float) -> np.ndarray:
    flat, piles = vectors.reshape(-1, 3).astype(np.float32), piles.astype(np.float32)
    limit = (np.square(flat).sum(axis=1) - float(radius) ** 2) / 2
    for _ in range(2):
        products = piles @ flat.T
        bound = limit + np.square(piles).sum(axis=1)[:, None] / 2
        members = (products > bound).astype(np.float32) - (products < -bound)  # -1: the opposite vector counts too
        counts = np.abs(members).sum(axis=1)
        piles = members @ flat / np.maximum(counts, 1)[:, None]
    shares = counts / (2 * len(vectors))
    return piles[shares > max(LEAST_PILE, TRANSLATION_SHARE * shares.max())].astype(float)


def _shortest_cell(translations: np.ndarray) -> np.ndarray | None:
    cell: list[np.ndarray] = []
    remainders = translations
    lengths = np.linalg.norm(translations, axis=1)
    for _ in range(3):
        independent = np.flatnonzero(np.linalg.norm(remainders, axis=1) > 0.3 * lengths)
        if not len(independent):
            return None
        pick = independent[np.argmin(lengths[independent])]
        cell.append(translations[pick])
        axis = remainders[pick] / np.linalg.norm(remainders[pick])
        remainders = remainders - np.outer(remainders @ axis, axis)
    # All translations together, the long ones most, give a better cell than the three alone.
    steps = np.rint(translations @ np.linalg.inv(cell))
    fitted = np.linalg.lstsq(steps, translations, rcond=None)[0]
    return fitted * np.sign(np.linalg.det(fitted))


def _match(cell: np.ndarray, structure: Structure) -> tuple[float, Structure, np.ndarray]:
    """The choice of primitive vectors for this cell that is most like the structure's."""
    steps = cell_block(1) @ cell
    first, second, third = _right_handed_cells().T
    dots = steps @ steps.T
    lengths = np.sqrt(np.diag(dots))
    wanted = np.array(structure.primitive) @ structure.conventional(1, 1)
    wanted = wanted @ wanted.T / (wanted[0] @ wanted[0])
    a = (lengths[first] + lengths[second]) / 2
    c = a * np.clip(lengths[third] / a, *structure.c_over_a)
    sides = ((first, a), (second, a), (third, c))
    misfit = np.zeros(len(a))
    for i, j in itertools.combinations_with_replacement(range(3), 2):
        scaled = dots[sides[i][0], sides[j][0]] / (sides[i][1] * sides[j][1])
        misfit = np.maximum(misfit, np.abs(scaled - wanted[i, j]))
    best = np.argmin(misfit)
    return float(misfit[best]), structure, steps[_right_handed_cells()[best]]


@cache
def _right_handed_cells() -> np.ndarray:
    """(K, 3) the triples of rows of ``cell_block(1)`` that span the same lattice."""
    steps = cell_block(1)
    triples = np.argwhere(np.cross(steps[:, None], steps) @ steps.T == 1)
    return triples[np.abs(steps[triples[:, 0]]).sum(axis=1) == 1]  # by symmetry, the first can be a shortest vector
