"""Lets kernels find the atoms and sites near a point of a block. All vectors are in NN, in the ideal crystal."""

from typing import Any

import numpy as np

from lmp_savib.core.compiling.kernels import inner
from lmp_savib.core.compiling.vectors import Vector, minus, plus, reduced, row_of, squared
from lmp_savib.core.ideal import Ideal

from .blocks import Block

_FAR_AWAY = (9.0, 0.0, 0.0)  # NN; a search for the shortest vector starts from this one


@inner(forceinline=True)
def offset_of(atom: Any) -> Vector:
    """Return the offset of an ATOM row from its site."""
    return np.float64(atom.x), np.float64(atom.y), np.float64(atom.z)


@inner(forceinline=True, _nrt=False)
def basis_of(site: int, block: Block) -> int:
    """Return the basis index, 0 or 1, of the site with this number in a block."""
    return int(site >= block.shape[0] * block.shape[1] * block.shape[2])


@inner(forceinline=True, _nrt=False)
def from_site(point: Vector, ideal: Ideal) -> tuple[Vector, int]:
    """Return a point's offset from the nearest site of the ideal crystal, and that site's basis index."""
    nearest, basis = _FAR_AWAY, 0
    for b in range(len(ideal.basis)):
        offset = reduced(minus(point, row_of(ideal.basis, b)), ideal.vectors, ideal.to_cells, ideal.faces)
        if squared(offset) < squared(nearest):
            nearest, basis = offset, b
    return nearest, basis


@inner(forceinline=True, _nrt=False)
def from_nearest_atom(point: Vector, site: int, enough: float, steps: int, block: Block, ideal: Ideal) -> Vector:
    """Return the vector from the nearest atom to a ``point``, which is given as an offset from a block's ``site``.

    Only the sites that the first so many ``steps`` lead to are searched. The search ends early at a site with an atom
    that is nearer than ``enough``.
    """
    nearest, b = _FAR_AWAY, basis_of(site, block)
    for s in range(steps):
        other = site + block.deltas[b, s]
        from_other = minus(point, row_of(ideal.steps, b * block.deltas.shape[1] + s))
        for row in range(block.starts[other], block.starts[other + 1]):
            way = minus(from_other, offset_of(block.atoms[row]))
            nearest = way if squared(way) < squared(nearest) else nearest
        if squared(nearest) < enough * enough:
            break
    return nearest


@inner(forceinline=True, _nrt=False)
def list_atoms(site: int, steps: int, block: Block, ideal: Ideal, ways: np.ndarray) -> int:
    """Write into ``ways`` (N, 3) the vectors from a ``site`` to the atoms about it, and return their number.

    They are the atoms on the sites that the first so many ``steps`` lead to, with the site's own first. If there are
    more than N, only N are kept.
    """
    count, b = 0, basis_of(site, block)
    for s in range(steps):
        other = np.uint64(site + block.deltas[b, s])
        step = row_of(ideal.steps, b * block.deltas.shape[1] + s)
        for row in range(block.starts[other], block.starts[other + np.uint64(1)]):
            at = np.uint64(min(count, len(ways) - 1))
            ways[at, 0], ways[at, 1], ways[at, 2] = plus(step, offset_of(block.atoms[row]))
            count += 1
    return min(count, len(ways))
