"""Finds each loop's habit plane, by the paper's weighted principal-component fit to the centres of its strings."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.lattice import unit
from lmp_savib.frame.loop_tables import CONFIDENCES

from . import thresholds
from .families import Members


@dataclass(frozen=True, eq=False)
class Habits:
    """The habits are the fitted planes of N loops, each matched with a low-index plane."""

    normals: np.ndarray  # (N, 3) unit vectors, on the side of the strings' axis
    families: np.ndarray  # (N,) the name of the nearest family of planes, such as "{110}"
    deviations: np.ndarray  # (N,) degrees between the fitted plane and that one
    confidences: np.ndarray  # (N,) the paper's label for that deviation
    rms: np.ndarray  # (N,) Å: the scatter of the strings about the fitted plane
    planarities: np.ndarray  # (N,) 1 for a flat loop, 0 for a ball


def fit_habits(covariances: np.ndarray, axes: np.ndarray, planes: Members) -> Habits:
    """Fit a plane to each loop, and match it with the nearest of the low-index ``planes``.

    ``covariances`` (N, 3, 3) in Å² are those of the strings' centres, and ``axes`` (N, 3) the strings' directions. A
    narrow loop scatters more along its strings than across them, which misleads the fit, so it gets a regression.
    """
    variances, principal_axes = np.linalg.eigh(covariances)
    normals = principal_axes[:, :, 0]
    is_steep = np.abs((normals * axes).sum(axis=1)) < np.cos(np.radians(thresholds.STEEPEST_HABIT))
    is_single_row = variances[:, 1] < thresholds.SINGLE_ROW_VARIANCE * variances[:, 2]
    is_narrow = is_steep | is_single_row
    normals[is_narrow] = _normals_by_regression(covariances[is_narrow], axes[is_narrow])
    normals *= np.sign((normals * axes).sum(axis=1))[:, None]

    nearest = planes.nearest(normals)
    cosines = np.abs((normals * planes.vectors[nearest]).sum(axis=1))
    deviations = np.degrees(np.arccos(np.minimum(cosines, 1)))
    return Habits(
        normals=normals,
        families=planes.names[planes.family[nearest]],
        deviations=deviations,
        confidences=np.array(CONFIDENCES)[np.searchsorted(thresholds.CONFIDENCE_ANGLES, deviations)],
        rms=np.sqrt(np.abs(np.einsum("ni,nij,nj->n", normals, covariances, normals))),
        planarities=1 - np.maximum(variances[:, 0], 0) / np.maximum(variances[:, 2], 1e-12),
    )


def _normals_by_regression(covariances: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return (N, 3) unit normals from a regression of the coordinate along the ``axes`` on the other two.

    Strings slide along their axis only, so that coordinate holds all the scatter.
    """
    to_across = np.eye(3) - axes[:, :, None] * axes[:, None]
    across = to_across @ covariances @ to_across
    ridge = thresholds.HABIT_RIDGE * (np.trace(across, axis1=1, axis2=2) + 1)[:, None, None] * np.eye(3)
    slopes = np.linalg.solve(across + ridge, to_across @ covariances @ axes[:, :, None])[:, :, 0]
    return unit(axes - slopes)
