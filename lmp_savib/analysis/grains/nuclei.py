"""This module finds the nuclei that grains grow from.

At every second voxel along each axis, a lattice is fitted to the environment of one atom. Neighbouring fits are linked
if they agree. Each connected group that is large enough is a nucleus, and its lattice is the mean of its fits.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.analysis.lattice.environments import bonds_in_balls
from lmp_savib.analysis.lattice.local import KINDS, NO_CRYSTAL, each_lattice
from lmp_savib.analysis.lattice.thresholds import NEIGHBOURS
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import Matrix, as_matrix, plus, row_of, set_row, squared, turned
from lmp_savib.core.components import label
from lmp_savib.core.lattice import cell_block
from lmp_savib.core.orientations import AXIS_PREFERENCE, indexed_like, misorientations, rotations_of, scales_of
from lmp_savib.core.structures import Structure

from .binning import VoxelContents
from .thresholds import LEAST_NUCLEUS_FITS, NUCLEUS_ANGLE, NUCLEUS_BALL, NUCLEUS_SPACING
from .voxels import HALO, NONE, Voxels

VOXELS_PER_FIT = 2**3  # since every second voxel along each axis has one
_FITS_AT_ONCE = 2048  # bounds the memory that their balls of atoms take
_FIXED_POINT = 2.0**20  # steps in an Å; sums of whole numbers are the same in any order


class Crystallite(NamedTuple):
    """This is the lattice of a nucleus or a grain, without an origin."""

    structure: Structure
    vectors: np.ndarray  # (3, 3) primitive, Å


class _Fits(NamedTuple):
    """These are the lattices that have been fitted at F voxels."""

    entries: np.ndarray  # (F,) of the voxels
    kinds: np.ndarray  # (F,) each structure's index in KINDS, or NO_CRYSTAL
    vectors: np.ndarray  # (F, 3, 3) primitive, Å


def find_nuclei(
    wanted: np.ndarray, contents: VoxelContents, voxels: Voxels, spacing: float, structure: str | None
) -> tuple[np.ndarray, list[Crystallite]]:
    """Return a field with each fitted voxel's nucleus, as an index or NONE, and the nuclei's lattices. Collective.

    Lattices are fitted only where the field ``wanted`` is true. ``spacing`` is NN in Å, and ``structure`` is the one
    that the user has given, if any.
    """
    fitted = np.flatnonzero(_has_even_indices(voxels) & wanted & voxels.is_own)
    fits, nuclei = _fit_lattices(fitted, contents, voxels, spacing, structure), np.full(voxels.count, NONE, np.int32)
    if voxels.ranks.total(np.count_nonzero(fits.kinds != NO_CRYSTAL)) < LEAST_NUCLEUS_FITS:
        return nuclei, []

    fits = _crystal_with_halo(fits, voxels)
    labels = _label_across_ranks(fits.entries, _links(fits, voxels), voxels)
    is_own = voxels.is_own[fits.entries]
    fits, labels = _Fits(*(column[is_own] for column in fits)), labels[is_own]

    all_labels, kinds, references = _first_fits(fits, labels, voxels)
    groups = np.searchsorted(all_labels, labels)
    is_large = voxels.ranks.sum(np.bincount(groups, minlength=len(all_labels))) >= LEAST_NUCLEUS_FITS
    nuclei[fits.entries] = np.where(is_large, np.cumsum(is_large) - 1, NONE)[groups]
    voxels.refresh(nuclei)
    return nuclei, _mean_lattices(nuclei[fits.entries], fits.vectors, kinds[is_large], references[is_large], voxels)


def _has_even_indices(voxels: Voxels) -> np.ndarray:
    """Return a field that is true at the voxels whose three indices are even."""
    x, y, z = ((voxels.corner[axis] + np.arange(voxels.shape[axis])) % 2 == 0 for axis in range(3))
    return (x[:, None, None] & y[:, None] & z).ravel()


def _fit_lattices(
    entries: np.ndarray, contents: VoxelContents, voxels: Voxels, spacing: float, structure: str | None
) -> _Fits:
    """Fit a lattice about the atom that is nearest to the middle of each voxel at these ``entries`` (F,)."""
    kinds, vectors = np.full(len(entries), NO_CRYSTAL, np.int8), np.zeros((len(entries), 3, 3))
    steps, corners = voxels.steps(HALO), cell_block(HALO) - 0.5
    for start in range(0, len(entries), _FITS_AT_ONCE):
        batch = entries[start : start + _FITS_AT_ONCE]
        balls, sizes = _balls(batch, contents, steps, corners, as_matrix(voxels.edges), NUCLEUS_BALL * spacing)
        rows = start + np.flatnonzero(sizes > NEIGHBOURS)
        kinds[rows], vectors[rows] = each_lattice(bonds_in_balls(balls, np.arange(len(balls)), sizes), structure)
    return _Fits(entries, kinds, vectors)


@kernel
def _balls(
    entries: np.ndarray, contents: VoxelContents, steps: np.ndarray, corners: np.ndarray, edges: Matrix, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find the atoms within ``radius`` Å of the middle of each voxel at these ``entries`` (F,).

    Return the atoms (N, 4), ball after ball, and the size (F,) of each ball. The first three columns are the vector
    from the middle in Å, and the last is not set. ``steps`` (S,) lead to the voxels that are searched, and ``corners``
    (S, 3) are their corners, in voxels from the middle.

    This is a second neighbour search beside that of ``core/neighbours.py``. It stays because it is measured to be 2.8
    times as fast as that general one: see ``python -m tests.benchmarks versions``.
    """
    most = 0
    for voxel in entries:
        for step in steps:
            most += contents.counts[voxel + step]
    balls, sizes, used = np.empty((most + 1, 4)), np.zeros(len(entries), np.int64), 0
    for n, voxel in enumerate(entries):
        before = used
        for s, step in enumerate(steps):
            first = contents.first[voxel + step]
            for atom in range(first, first + contents.counts[voxel + step]):
                from_middle = turned(plus(row_of(corners, s), row_of(contents.offsets, atom)), edges)
                set_row(balls, used, from_middle)  # the next atom overwrites one that is too far, which saves a branch
                used += squared(from_middle) < radius * radius
        sizes[n] = used - before
    return balls[:used], sizes


def _crystal_with_halo(fits: _Fits, voxels: Voxels) -> _Fits:
    """Return the fits that have found a crystal, together with those in this rank's halo. Collective."""
    kinds, vectors = np.full(voxels.count, NO_CRYSTAL, np.int8), np.zeros((voxels.count, 3, 3), np.float32)
    kinds[fits.entries], vectors[fits.entries] = fits.kinds, fits.vectors
    voxels.refresh(kinds)
    voxels.refresh(vectors)
    entries = np.flatnonzero(kinds != NO_CRYSTAL)
    return _Fits(entries, kinds[entries], vectors[entries].astype(float))


def _links(fits: _Fits, voxels: Voxels) -> np.ndarray:
    """Return the pairs (E, 2) of neighbouring fits that have one structure, and nearly one orientation and spacing."""
    row_of_voxel, links = np.empty(voxels.count, np.int32), [np.zeros((0, 2), np.int64)]
    for kind in np.unique(fits.kinds):
        rows, structure = np.flatnonzero(fits.kinds == kind), KINDS[kind]
        entries, vectors = fits.entries[rows], fits.vectors[rows]
        rotations, scales = rotations_of(vectors, structure), scales_of(vectors)
        row_of_voxel[:] = NONE
        row_of_voxel[entries] = np.arange(len(rows))
        own = np.flatnonzero(voxels.is_own[entries])
        own_entries = entries[own]
        for step in 2 * voxels.steps(1):
            neighbours = own_entries + step
            others = row_of_voxel[neighbours]
            is_new = (others != NONE) & ((step > 0) | ~voxels.is_own[neighbours])  # two of our own are linked once
            one, other = own[is_new], others[is_new]
            is_close = misorientations(rotations[one], rotations[other], structure) < NUCLEUS_ANGLE
            is_close &= abs(scales[one] - scales[other]) < NUCLEUS_SPACING
            links.append(rows[np.column_stack([one, other])[is_close]])
    return np.vstack(links)


def _voxel_numbers(entries: np.ndarray, voxels: Voxels) -> np.ndarray:
    """Return (N,) the number on the whole grid of each voxel at these ``entries``, which is the same on all ranks."""
    return np.ravel_multi_index(tuple(voxels.indices(entries).T), tuple(voxels.bins), mode="wrap")


def _label_across_ranks(entries: np.ndarray, links: np.ndarray, voxels: Voxels) -> np.ndarray:
    """Label each fit (F,) with the lowest voxel number in its connected group, which may span ranks. Collective.

    Each rank spreads the lowest label over its own components, and the halos pass it on, until nothing changes.
    """
    components, labels = label(len(entries), links), np.zeros(voxels.count, np.int64)
    labels[entries] = _voxel_numbers(entries, voxels)
    while True:
        before = labels[entries]
        lowest = before.copy()
        np.minimum.at(lowest, components, before)
        labels[entries] = lowest[components]
        voxels.refresh(labels)
        if not voxels.ranks.total(np.count_nonzero(labels[entries] != before)):
            return before


def _first_fits(fits: _Fits, labels: np.ndarray, voxels: Voxels) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sorted labels (K,) of all ranks' groups, and the kind and vectors of each one's first fit. Collective.

    The first fit of a group is the one whose voxel number is the group's label.
    """
    rows = np.flatnonzero(labels == _voxel_numbers(fits.entries, voxels))
    gathered = voxels.ranks.all_gather((labels[rows], fits.kinds[rows], fits.vectors[rows]))
    all_labels, kinds, vectors = (np.concatenate(column) for column in zip(*gathered, strict=True))
    order = np.argsort(all_labels)
    return all_labels[order], kinds[order], vectors[order]


def _mean_lattices(
    nuclei: np.ndarray, vectors: np.ndarray, kinds: np.ndarray, references: np.ndarray, voxels: Voxels
) -> list[Crystallite]:
    """Average the ``vectors`` (F, 3, 3) of the fits over their ``nuclei`` (F,), which may be NONE. Collective.

    ``kinds`` (G,) are the structures of the nuclei. Symmetry allows several ways to index a lattice, so each fit is
    first indexed like its nucleus's row of ``references`` (G, 3, 3). Each mean is indexed nearest to the box's axes.
    """
    sums, counts = np.zeros((len(kinds), 3, 3), np.int64), np.bincount(nuclei[nuclei != NONE], minlength=len(kinds))
    kind_of_fit = np.append(kinds, NO_CRYSTAL)[nuclei]
    for kind in np.unique(kinds):
        rows, structure = np.flatnonzero(kind_of_fit == kind), KINDS[kind]
        alike = indexed_like(rotations_of(references, structure)[nuclei[rows]], vectors[rows], structure)
        np.add.at(sums, nuclei[rows], np.rint(alike * _FIXED_POINT).astype(np.int64))
    means = voxels.ranks.sum(sums) / voxels.ranks.sum(counts)[:, None, None] / _FIXED_POINT
    return [
        Crystallite(KINDS[kind], indexed_like(AXIS_PREFERENCE, mean[None], KINDS[kind])[0])
        for kind, mean in zip(kinds, means, strict=True)
    ]
