"""Gives each line primitive the axis of the bundle that it would belong to."""

import numpy as np

from ..crystal.lattice import unit
from . import thresholds
from .families import Families
from .graph import chosen, neighbour_sum
from .motifs import Motifs, alignments


def own_axes(motifs: Motifs, alike: np.ndarray, families: Families) -> tuple[np.ndarray, np.ndarray]:
    """(D,) each primitive's own axis, and whether it is firm: clear, and shared with two neighbours."""
    shares = alignments(motifs.tensors, unit(families.burgers.vectors))
    best = shares.argmax(axis=1)
    axes = families.axis_of[best]
    clear = (shares[np.arange(len(best)), best] > thresholds.FIRM_ALIGNMENT) & ~families.faulted[axes]
    first, second = alike.T
    agreeing = chosen(alike, clear[first] & clear[second] & (axes[first] == axes[second]))
    return axes, np.bincount(agreeing.ravel(), minlength=len(axes)) >= 2


def bundle_axes(
    motifs: Motifs, alike: np.ndarray, own: np.ndarray, firm: np.ndarray, barred: np.ndarray, families: Families
) -> np.ndarray:
    """(D,) the axis for each primitive, or -1 for one that has none or is ``barred``.

    A primitive that is not firm follows its neighbourhood. That keeps a turned rim dumbbell in its loop, and finds a
    Frank loop's <111> from dumbbells that lean to three sides of it.
    """
    alike = np.concatenate([alike, motifs.opposites])  # such a pair is one atom, just over a cell's edge
    tensors = motifs.tensors * ~barred[:, None]
    tensors = tensors + neighbour_sum(tensors, alike)
    reached = tensors[:, 0] + tensors[:, 4] + tensors[:, 8] > 0.5
    tensors *= ~barred[:, None]
    tensors += neighbour_sum(tensors, alike)
    shared = families.axis_of[alignments(tensors, unit(families.burgers.vectors)).argmax(axis=1)]
    return np.where(barred | ~reached, -1, np.where(firm, own, shared))
