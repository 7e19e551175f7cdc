"""Counts damage, gas and each type of atom against the depth under a slab's top face."""

import numpy as np

from lmp_savib.analysis.loops.census import Vacancies
from lmp_savib.core.box import Atoms
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.compiling.vectors import dot, row_of, vector_of
from lmp_savib.core.lattice import Lattice
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import Frame
from lmp_savib.frame.study_tables import DEPTH_PROFILE
from lmp_savib.frame.surface_tables import TYPE_PROFILE

from .faces import open_normal
from .thresholds import DEPTH_LAYER


def depth_profile(frame: Frame, vacancies: Vacancies, lattice: Lattice) -> np.ndarray:
    """Return a DEPTH_PROFILE row for each layer of a slab, from the top down. Any other box has no rows."""
    if np.isnan(frame.surfaces).any():
        return DEPTH_PROFILE.empty()
    bottom, top = frame.surfaces
    box = lattice.box
    edges = np.append(DEPTH_LAYER * np.arange(_count_layers(frame.surfaces)), top - bottom)

    def by_layer(points: np.ndarray, weights: np.ndarray | None = None, beyond: float = np.inf) -> np.ndarray:
        """Sum the weights of points by layer. A point up to ``beyond`` Å outside a face counts for the layer there."""
        depths = top - _heights(points, lattice)
        inside = (depths > -beyond) & (depths < edges[-1] + beyond)
        weights = inside * (1.0 if weights is None else weights)
        return np.histogram(np.clip(depths, 0, edges[-1]), edges, weights=weights)[0]

    points = frame.dislocation_points["position"].astype(float)
    is_segment = np.diff(frame.dislocation_points["line"]) == 0
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1) * is_segment
    seen_share = frame.interior_atoms / frame.atoms if len(frame.grains) > 1 else 1
    return DEPTH_PROFILE.build(
        len(edges) - 1,
        depth=(edges[1:] + edges[:-1]) / 2,
        sites=np.diff(edges) * box.volume / box.widths[box.periodic.index(False)] / lattice.site_volume * seen_share,
        open_vacancies=by_layer(vacancies.positions, vacancies.counts),
        interstitials=by_layer(frame.clusters["centre"], np.maximum(frame.clusters["size"], 0.0)),
        dislocation_length=by_layer((points[1:] + points[:-1]) / 2, lengths),
        gas_atoms=by_layer(frame.gas["position"], beyond=0),
    )


def type_profile(atoms: Atoms, types: tuple[int, ...], surfaces: np.ndarray, ranks: Ranks) -> np.ndarray:
    """Return TYPE_PROFILE rows that count the atoms of each of the ``types`` in each layer. Collective.

    Atoms that have flown off are left out. ``surfaces`` (2,) are the heights of a slab's faces in Å. For any other
    shape they are NaN, and all the material is one layer.
    """
    is_slab = not np.isnan(surfaces).any()
    normal = open_normal(atoms.box) * is_slab
    top = surfaces[1] + atoms.box.origin @ normal if is_slab else 0.0
    layers = _count_layers(surfaces) if is_slab else 1
    moments = np.zeros((len(types) + 1, layers, 3))  # the last row takes the atoms that have flown off
    row_of_type = np.full(max(types) + 2, len(types))
    row_of_type[list(types)] = np.arange(len(types))
    own_types = np.ones(len(atoms.positions), np.int32) if atoms.types is None else atoms.types
    _add_depths(atoms.positions, own_types, row_of_type, normal, float(top), moments)
    moments = ranks.sum(moments)[:-1]
    row, layer = np.nonzero(moments[..., 0])
    counts, sums, squares = moments[row, layer].T
    depths = sums / counts if is_slab else np.nan * counts
    straggles = np.sqrt(np.maximum(squares / counts - depths**2, 0))
    return TYPE_PROFILE.build(
        len(row), type=np.array(types)[row], layer=layer, atoms=counts, depth=depths, straggle=straggles
    )


@kernel
def _add_depths(
    positions: np.ndarray,
    types: np.ndarray,
    row_of_type: np.ndarray,
    normal: np.ndarray,
    top: float,
    moments: np.ndarray,
) -> None:
    """Add each atom's count, depth and squared depth to ``moments`` (rows, layers, 3), by its type and layer."""
    for n in range(len(positions)):
        depth = top - dot(row_of(positions, n), vector_of(normal))
        layer = int(min(depth / DEPTH_LAYER, moments.shape[1] - 1)) if depth > 0 else 0
        row = row_of_type[min(max(types[n], 0), len(row_of_type) - 1)]
        moments[row, layer, 0] += 1
        moments[row, layer, 1] += depth
        moments[row, layer, 2] += depth * depth


def _count_layers(surfaces: np.ndarray) -> int:
    """Return how many layers lie between the faces at the heights ``surfaces`` (2,). The last takes up the rest."""
    return max(round((surfaces[1] - surfaces[0]) / DEPTH_LAYER), 1)


def _heights(points: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return the heights in Å of ``points`` (N, 3) above the lower face of a slab's box."""
    axis = lattice.box.periodic.index(False)
    return lattice.box.fractions(points)[:, axis] * lattice.box.widths[axis]
