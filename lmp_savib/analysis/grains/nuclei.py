"""Where grains start from: groups of neighbouring probes that agree on a lattice."""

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

from . import thresholds
from .binning import Contents
from .voxels import HALO, Voxels

BALL = 3.1  # NN about a voxel's middle; holds the atom nearest to it and that one's neighbours, in either of two metals
VOXELS_A_PROBE = 8
PROBES_AT_ONCE = 2048
FIXED_POINT = 2.0**20  # sums of whole numbers are the same in any order
NONE = NO_CRYSTAL  # in place of a grain, as of a structure


class Crystallite(NamedTuple):
    structure: Structure
    vectors: np.ndarray  # (3, 3) primitive, Å


def find_nuclei(
    wanted: np.ndarray, contents: Contents, voxels: Voxels, spacing: float, structure: str | None
) -> tuple[np.ndarray, list[Crystallite]]:
    """Collective. A field with each probe's nucleus or NONE, and their lattices. Only ``wanted`` voxels are probed."""
    is_even = [(voxels.corner[k] + np.arange(voxels.shape[k])) % 2 == 0 for k in range(3)]
    on_grid = (is_even[0][:, None, None] & is_even[1][:, None] & is_even[2]).ravel()
    probed, nuclei = np.flatnonzero(on_grid & wanted & voxels.is_own), np.full(voxels.count, NONE, np.int32)
    kinds, vectors = _probe(probed, contents, voxels, spacing, structure)
    if voxels.ranks.total(np.count_nonzero(kinds != NONE)) < thresholds.LEAST_PROBES:
        return nuclei, []

    kind_field, vector_field = np.full(voxels.count, NONE, np.int8), np.zeros((voxels.count, 3, 3), np.float32)
    kind_field[probed], vector_field[probed] = kinds, vectors
    voxels.refresh(kind_field)
    voxels.refresh(vector_field)
    crystal = np.flatnonzero(kind_field != NONE)
    kinds, vectors = kind_field[crystal], vector_field[crystal].astype(float)
    firsts = _first_probes(crystal, _links(crystal, kinds, vectors, voxels), voxels)

    is_own = voxels.is_own[crystal]
    crystal, kinds, vectors, firsts = (each[is_own] for each in (crystal, kinds, vectors, firsts))
    leading = np.flatnonzero(firsts == _numbers(crystal, voxels))
    gathered = voxels.ranks.all_gather((firsts[leading], kinds[leading], vectors[leading]))
    names, lead_kinds, leaders = (np.concatenate(each) for each in zip(*gathered, strict=True))
    order = np.argsort(names)
    group = np.searchsorted(names[order], firsts)
    is_large = voxels.ranks.sum(np.bincount(group, minlength=len(names))) >= thresholds.LEAST_PROBES
    nuclei[crystal] = np.where(is_large, np.cumsum(is_large) - 1, NONE)[group]
    voxels.refresh(nuclei)
    return nuclei, _mean_lattices(
        nuclei[crystal], vectors, lead_kinds[order][is_large], leaders[order][is_large], voxels
    )


def _probe(
    probed: np.ndarray, contents: Contents, voxels: Voxels, spacing: float, structure: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each of some voxels, the index in KINDS of its structure or NONE, and its primitive vectors."""
    kinds, vectors = np.full(len(probed), NONE, np.int8), np.zeros((len(probed), 3, 3))
    steps, ways = voxels.steps(HALO), cell_block(HALO) - 0.5
    for start in range(0, len(probed), PROBES_AT_ONCE):
        part = probed[start : start + PROBES_AT_ONCE]
        balls, sizes = _balls(part, contents, steps, ways, as_matrix(voxels.edges), BALL * spacing)
        rows = start + np.flatnonzero(sizes > NEIGHBOURS)
        kinds[rows], vectors[rows] = each_lattice(bonds_in_balls(balls, np.arange(len(balls)), sizes), structure)
    return kinds, vectors


@kernel
def _balls(
    probed: np.ndarray, contents: Contents, steps: np.ndarray, ways: np.ndarray, edges: Matrix, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """(N, 4) the atoms within ``radius`` Å of the middle of each voxel, from there; and how many each has."""
    most = 0
    for voxel in probed:
        for step in steps:
            most += contents.counts[voxel + step]
    balls, sizes, used = np.empty((most + 1, 4)), np.zeros(len(probed), np.int64), 0
    for n, voxel in enumerate(probed):
        before = used
        for s, step in enumerate(steps):
            first = contents.first[voxel + step]
            for row in range(first, first + contents.counts[voxel + step]):
                way = turned(plus(row_of(ways, s), row_of(contents.within, row)), edges)
                set_row(balls, used, way)
                used += squared(way) < radius * radius
        sizes[n] = used - before
    return balls[:used], sizes


def _links(crystal: np.ndarray, kinds: np.ndarray, vectors: np.ndarray, voxels: Voxels) -> np.ndarray:
    """(E, 2) rows of neighbouring probes with one structure, and nearly one orientation and spacing."""
    row_of_voxel, links = np.full(voxels.count, NONE, np.int32), [np.zeros((0, 2), np.int64)]
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        row_of_voxel[:], rotations = NONE, rotations_of(vectors[rows], KINDS[kind])
        row_of_voxel[crystal[rows]] = np.arange(len(rows))
        own, scales = np.flatnonzero(voxels.is_own[crystal[rows]]), scales_of(vectors[rows])
        own_voxels = crystal[rows][own]
        for step in 2 * voxels.steps(1):
            neighbours = own_voxels + step
            others = row_of_voxel[neighbours]
            is_new = (others != NONE) & ((step > 0) | ~voxels.is_own[neighbours])  # two of our own are linked once
            one, other = own[is_new], others[is_new]
            is_close = misorientations(rotations[one], rotations[other], KINDS[kind]) < thresholds.PROBE_ANGLE
            is_close &= abs(scales[one] - scales[other]) < thresholds.SAME_SPACING / 2
            links.append(rows[np.column_stack([one, other])[is_close]])
    return np.vstack(links)


def _numbers(entries: np.ndarray, voxels: Voxels) -> np.ndarray:
    return np.ravel_multi_index(tuple(voxels.places(entries).T), tuple(voxels.bins), mode="wrap")


def _first_probes(crystal: np.ndarray, links: np.ndarray, voxels: Voxels) -> np.ndarray:
    """Collective. For each probe, the lowest number on the whole grid among those that it is linked to."""
    pieces, firsts = label(len(crystal), links), np.zeros(voxels.count, np.int64)
    firsts[crystal] = _numbers(crystal, voxels)
    while True:
        before = firsts[crystal]
        lowest = before.copy()
        np.minimum.at(lowest, pieces, before)
        firsts[crystal] = lowest[pieces]
        voxels.refresh(firsts)
        if not voxels.ranks.total(np.count_nonzero(firsts[crystal] != before)):
            return before


def _mean_lattices(
    nuclei: np.ndarray, vectors: np.ndarray, kinds: np.ndarray, leaders: np.ndarray, voxels: Voxels
) -> list[Crystallite]:
    """Collective. Each probe is indexed like its leader, and each mean as near to the box's axes as can be."""
    sums, counts = np.zeros((len(kinds), 3, 3), np.int64), np.bincount(nuclei[nuclei != NONE], minlength=len(kinds))
    kind_of_probe = np.append(kinds, NONE)[nuclei]
    for kind in np.unique(kinds):
        rows, structure = np.flatnonzero(kind_of_probe == kind), KINDS[kind]
        references = rotations_of(leaders, structure)[nuclei[rows]]
        alike = indexed_like(references, vectors[rows], structure)
        np.add.at(sums, nuclei[rows], np.rint(alike * FIXED_POINT).astype(np.int64))
    means = voxels.ranks.sum(sums) / voxels.ranks.sum(counts)[:, None, None] / FIXED_POINT
    return [
        Crystallite(KINDS[kind], indexed_like(AXIS_PREFERENCE, mean[None], KINDS[kind])[0])
        for kind, mean in zip(kinds, means, strict=True)
    ]
