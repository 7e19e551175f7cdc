"""The habit plane: a weighted principal-component fit to a loop's lines."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.lattice import unit
from lmp_savib.frame.loop_tables import CONFIDENCES

from . import thresholds
from .families import Members


@dataclass(frozen=True, eq=False)
class Habits:
    normals: np.ndarray  # (N, 3) unit vectors, on the side of the axis
    families: np.ndarray
    deviations: np.ndarray  # degrees
    confidences: np.ndarray
    rms: np.ndarray  # Å
    planarities: np.ndarray


def fit_habits(covariances: np.ndarray, axes: np.ndarray, planes: Members) -> Habits:
    """``covariances`` (N, 3, 3) are those of the lines' centres, and ``axes`` (N, 3) the lines' directions."""
    values, vectors = np.linalg.eigh(covariances)
    normals = vectors[:, :, 0]
    steep = np.abs((normals * axes).sum(axis=1)) < np.cos(np.radians(thresholds.STEEPEST_HABIT))
    steep |= values[:, 1] < 1e-6 * values[:, 2]  # a single row of lines defines no plane
    normals[steep] = _regress(covariances[steep], axes[steep])
    normals *= np.sign((normals * axes).sum(axis=1))[:, None]
    nearest = planes.nearest(normals)
    deviations = np.degrees(np.arccos(np.minimum(np.abs((normals * planes.vectors[nearest]).sum(axis=1)), 1)))
    return Habits(
        normals,
        planes.names[planes.family[nearest]],
        deviations,
        np.array(CONFIDENCES)[np.searchsorted(thresholds.CONFIDENCE_ANGLES, deviations)],
        np.sqrt(np.abs(np.einsum("ni,nij,nj->n", normals, covariances, normals))),
        1 - np.maximum(values[:, 0], 0) / np.maximum(values[:, 2], 1e-12),
    )


def _regress(covariances: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Lines slide along their axis only, so regress that coordinate on the other two."""
    across = np.eye(3) - axes[:, :, None] * axes[:, None]
    spread = across @ covariances @ across
    ridge = 1e-2 * (np.trace(spread, axis1=1, axis2=2) + 1)[:, None, None] * np.eye(3)
    return unit(axes - np.linalg.solve(spread + ridge, across @ covariances @ axes[:, :, None])[:, :, 0])
