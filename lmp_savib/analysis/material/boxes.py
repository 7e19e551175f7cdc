"""This module puts the atoms into another box: one that is cut open in the vacuum, or one that fits the material.

The ranks keep their atoms. Their subdomains are given in fractions of the box, so they are converted to the new one.
"""

from dataclasses import replace

import numpy as np

from lmp_savib.core.box import Atoms, Box

from .gaps import unsplit
from .thresholds import SPARE_VOXELS, WIDEST_BOX
from .vacuum import Vacuum
from .voxel_map import grid_axes

_WHOLE_BOX = np.array([[0.0], [1.0]])  # the lower and upper corner, in fractions along any axis
_ROUNDING = 1e-9  # of the box, by which a subdomain's face may miss the box's


def in_opened_box(atoms: Atoms, opened: Box) -> Atoms:
    """Return the atoms in one piece, in a box that ``open_vacuum`` has made from theirs."""
    if opened is atoms.box:
        return atoms
    subdomain = _keep_tiling(atoms.subdomain, atoms.subdomain - atoms.box.fractions(opened.origin))
    return replace(atoms, positions=unsplit(atoms.positions, atoms.box, opened), box=opened, subdomain=subdomain)


def fitted_to_material(atoms: Atoms, vacuum: Vacuum, extent: np.ndarray, given: Box) -> tuple[Atoms, Vacuum]:
    """Return the atoms in a box that fits the material, and the vacuum. Both then know the material's extent.

    ``extent`` (2, 3) has the material's least and greatest coordinates in voxels. ``given`` is the box that the atoms
    came in, before any axis was opened.
    """
    box = atoms.box
    axes, is_open = grid_axes(box), ~np.array(box.periodic)
    voxel = vacuum.grid.edge / box.widths  # in fractions of each open axis
    fractions = np.where(is_open, extent[:, np.argsort(axes)] * voxel, _WHOLE_BOX)
    corners = _fitting_corners(fractions, voxel, is_open & given.periodic)
    vacuum = vacuum._replace(extent=np.ascontiguousarray(np.where(is_open[axes], extent, vacuum.extent)))
    return cut_to(replace(atoms, extent=fractions), corners), vacuum


def _fitting_corners(extent: np.ndarray, voxel: np.ndarray, was_opened: np.ndarray) -> np.ndarray:
    """Return the corners (2, 3) of a box that fits the material's ``extent`` (2, 3), in fractions of the present box.

    An axis that ``was_opened`` (3,) keeps its length, and gets the material in its middle. An axis that is far too long
    or misses the material ends one ``voxel`` (3,) beyond the atoms. That is needed since one sputtered atom blows a
    shrink-wrapped box up without bound, and a file without an origin puts its box beside the atoms.
    """
    low, high = extent
    centred = (low + high) / 2 + np.array([[-0.5], [0.5]])
    misses_material = (low < -voxel) | (high > 1 + voxel)
    is_too_long = WIDEST_BOX * (high - low) + SPARE_VOXELS * voxel < 1
    corners = np.where(was_opened, centred, _WHOLE_BOX)
    return np.where(misses_material | is_too_long, [low - voxel, high + voxel], corners)


def cut_to(atoms: Atoms, corners: np.ndarray) -> Atoms:
    """Return the same atoms in a box whose open axes end at the ``corners`` (2, 3), in fractions of the present box."""
    box = atoms.box
    low, high = np.where(box.periodic, _WHOLE_BOX, corners)
    return replace(
        atoms,
        box=Box(box.cell * (high - low)[:, None], box.origin + low @ box.cell, box.periodic),
        subdomain=_keep_tiling(atoms.subdomain, (atoms.subdomain - low) / (high - low)),
        extent=(atoms.extent - low) / (high - low),
    )


def _keep_tiling(subdomain: np.ndarray, in_new_box: np.ndarray) -> np.ndarray:
    """Return a rank's subdomain (2, 3) in a new box, from its corners in fractions of the old box and of the new one.

    A face that lay on the old box's face stays on the new one's. So the subdomains still tile the box, at the cost of
    some messages.
    """
    is_on_box_face = np.abs(subdomain - 0.5) > 0.5 - _ROUNDING
    return np.where(is_on_box_face, subdomain, np.clip(in_new_box, 0, 1))
