"""Draws a ball about each group of linked candidates that needs a patch, and that a patch may fit."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.components import components
from lmp_savib.core.groups import group_mean
from lmp_savib.core.lattice import Lattice

from . import thresholds
from .candidates import Candidates


class Balls(NamedTuple):
    """These are B balls, and the N candidates that they were drawn about."""

    names: np.ndarray  # (B,) the number of each ball's first candidate
    centres: np.ndarray  # (B, 3) Å, inside the box
    radii: np.ndarray  # (B,) Å
    owners: np.ndarray  # (N,) the row of each candidate's ball
    offsets: np.ndarray  # (N, 3) Å from that ball's centre to the candidate


def draw_balls(candidates: Candidates, links: np.ndarray, is_wanted: np.ndarray, lattice: Lattice) -> Balls:
    """Return the balls about the groups that ``links`` (E, 2) make, of those with a candidate that ``is_wanted`` (N,).

    No patch fits a group that touches the spanning network, is too large, or nearly meets its own periodic image.
    """
    box = lattice.box
    groups = components(box.fractions(candidates.positions), links)
    labels, count = groups.labels, len(groups)
    centres = group_mean(groups.fractions, np.ones(len(labels)), labels, count)
    fractions = groups.fractions - centres[labels]
    offsets, radii = fractions @ box.cell, np.zeros(count)
    np.maximum.at(radii, labels, np.linalg.norm(offsets, axis=1) + thresholds.PATCH_MARGIN * lattice.spacing)

    is_far_out = (abs(fractions) * box.periodic > thresholds.PATCH_BOX_SHARE).any(axis=1)
    has_no_shell = groups.spans | _any_in_group(is_far_out | candidates.touches_network, labels, count)
    may_fit = ~has_no_shell & (radii < thresholds.LARGEST_PATCH * lattice.spacing)
    is_chosen = _needs_patch(candidates, labels, count) & may_fit & _any_in_group(is_wanted, labels, count)

    is_inside = is_chosen[labels]
    return Balls(
        names=np.unique(labels, return_index=True)[1][is_chosen],
        centres=box.wrap(box.origin + centres[is_chosen] @ box.cell),
        radii=radii[is_chosen],
        owners=(np.cumsum(is_chosen) - 1)[labels[is_inside]],
        offsets=offsets[is_inside],
    )


def _needs_patch(candidates: Candidates, labels: np.ndarray, count: int) -> np.ndarray:
    """Return (count,) which groups the moving lattice cannot settle by itself. ``labels`` (N,) are the groups.

    It does settle a single hole, a single dumbbell, and a few holes that are all open.
    """
    sizes = np.bincount(labels, minlength=count)
    is_no_hole_or_dumbbell = (candidates.excess >= 0) & ~candidates.axes.any(axis=1)
    is_unsettled = np.where(sizes[labels] == 1, is_no_hole_or_dumbbell, ~candidates.is_open)
    return _any_in_group(is_unsettled, labels, count) | (sizes >= thresholds.LEAST_VOID)


def _any_in_group(is_chosen: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Return (count,) which groups have a candidate that ``is_chosen`` (N,)."""
    return np.bincount(labels[is_chosen], minlength=count) > 0
