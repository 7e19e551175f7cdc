"""Damage and gas against the depth in a slab."""

import numpy as np

from ..crystal.lattice import Lattice
from ..defects.occupancy import Occupancy
from ..frame import Frame
from ..frame.study_tables import DEPTH_PROFILE
from ..loops.census import Vacancies

LAYER = 10.0  # Å; holds several planes, so that their number hardly varies


def slab_surfaces(occupancy: Occupancy) -> np.ndarray:
    """(2,) the heights of both, to half a unit cell. NaN unless the box has just one open axis."""
    lattice, grid = occupancy.lattice, occupancy.grid
    if lattice.box.periodic.count(False) != 1:
        return np.full(2, np.nan)
    axis = lattice.box.periodic.index(False)
    layers = occupancy.layers[:, axis] - grid.start[axis] + np.array([-0.5, 0.5])
    return _heights(
        lattice.origin + np.outer(layers / grid.shape[axis], grid.supercell[axis] @ lattice.vectors), lattice
    )


def depth_profile(frame: Frame, vacancies: Vacancies, lattice: Lattice) -> np.ndarray:
    """DEPTH_PROFILE rows."""
    if np.isnan(frame.surfaces).any():
        return DEPTH_PROFILE.empty()
    (bottom, top), box = frame.surfaces, lattice.box
    edges = np.append(LAYER * np.arange(max(round((top - bottom) / LAYER), 1)), top - bottom)

    def by_layer(points: np.ndarray, weights: np.ndarray | None = None, beyond: float = np.inf) -> np.ndarray:
        depths = top - _heights(points, lattice)
        inside = (depths > -beyond) & (depths < edges[-1] + beyond)
        return np.histogram(
            np.clip(depths, 0, edges[-1]), edges, weights=inside * (1.0 if weights is None else weights)
        )[0]

    points = frame.dislocation_points["position"].astype(float)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1) * (np.diff(frame.dislocation_points["line"]) == 0)
    seen_share = frame.interior_atoms / frame.atoms if len(frame.grains) > 1 else 1
    return DEPTH_PROFILE.build(
        len(edges) - 1,
        depth=(edges[1:] + edges[:-1]) / 2,
        sites=np.diff(edges) * box.volume / box.widths[box.periodic.index(False)] / lattice.site_volume * seen_share,
        open_vacancies=by_layer(vacancies.positions, vacancies.counts),
        interstitials=by_layer(frame.clusters["centre"], np.maximum(frame.clusters["size"], 0.0)),
        dislocation_length=by_layer((points[1:] + points[:-1]) / 2, steps),
        gas_atoms=by_layer(frame.gas["position"], beyond=0),
    )


def _heights(points: np.ndarray, lattice: Lattice) -> np.ndarray:
    axis = lattice.box.periodic.index(False)
    return lattice.box.fractions(points)[:, axis] * lattice.box.widths[axis]
