"""What kernels ask about the atoms and sites near a point."""

from typing import Any

import numpy as np

from lmp_savib.core.compiling.kernels import inner
from lmp_savib.core.compiling.vectors import Vector, minus, plus, reduced, row_of, squared
from lmp_savib.core.ideal import Ideal

from .blocks import Block


@inner(forceinline=True)
def offset_of(atom: Any) -> Vector:
    return np.float64(atom.x), np.float64(atom.y), np.float64(atom.z)


@inner(forceinline=True, _nrt=False)
def basis_of(site: int, block: Block) -> int:
    return int(site >= block.shape[0] * block.shape[1] * block.shape[2])


@inner(forceinline=True, _nrt=False)
def from_site(point: Vector, ideal: Ideal) -> tuple[Vector, int]:
    """A point's offset from the nearest site of the ideal crystal, and that site's basis index."""
    nearest, basis = (9.0, 0.0, 0.0), 0
    for b in range(len(ideal.basis)):
        offset = reduced(minus(point, row_of(ideal.basis, b)), ideal.vectors, ideal.to_cells, ideal.faces)
        if squared(offset) < squared(nearest):
            nearest, basis = offset, b
    return nearest, basis


@inner(forceinline=True, _nrt=False)
def from_nearest_atom(point: Vector, site: int, enough: float, steps: int, block: Block, ideal: Ideal) -> Vector:
    """From the nearest atom to a point, which is given from a site; or from the first that is within ``enough``.

    The atoms are those on the sites that the first ``steps`` lead to.
    """
    nearest, b = (9.0, 0.0, 0.0), basis_of(site, block)
    for s in range(steps):
        other, seen = site + block.deltas[b, s], minus(point, row_of(ideal.steps, b * block.deltas.shape[1] + s))
        for row in range(block.starts[other], block.starts[other + 1]):
            way = minus(seen, offset_of(block.atoms[row]))
            nearest = way if squared(way) < squared(nearest) else nearest
        if squared(nearest) < enough * enough:
            break
    return nearest


@inner(forceinline=True, _nrt=False)
def list_atoms(site: int, steps: int, block: Block, ideal: Ideal, ways: np.ndarray) -> int:
    """Fill ``ways`` (N, 3) from a site to the same atoms, its own first. Returns their number."""
    count, b = 0, basis_of(site, block)
    for s in range(steps):
        other, step = np.uint64(site + block.deltas[b, s]), row_of(ideal.steps, b * block.deltas.shape[1] + s)
        for row in range(block.starts[other], block.starts[other + np.uint64(1)]):
            at = np.uint64(min(count, len(ways) - 1))
            ways[at, 0], ways[at, 1], ways[at, 2] = plus(step, offset_of(block.atoms[row]))
            count += 1
    return min(count, len(ways))
