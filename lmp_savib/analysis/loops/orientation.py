"""Gives each line primitive the axis of the bundle that it would belong to."""

import numpy as np

from lmp_savib.core.components import label
from lmp_savib.core.groups import both_ways, chosen, neighbour_sum
from lmp_savib.core.lattice import unit

from . import thresholds
from .families import Families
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
    alike = chosen(alike, ~barred[alike[:, 0]] & ~barred[alike[:, 1]])
    tensors = motifs.tensors + neighbour_sum(motifs.tensors, alike)
    reached = tensors[:, 0] + tensors[:, 4] + tensors[:, 8] > 0.5
    tensors += neighbour_sum(tensors, alike)
    shared = families.axis_of[alignments(tensors, unit(families.burgers.vectors)).argmax(axis=1)]
    return _absorb_strays(np.where(barred | ~reached, -1, np.where(firm, own, shared)), firm, alike)


def _absorb_strays(axes: np.ndarray, firm: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """A small patch that is no bundle of its own takes the axis of the largest patch that it touches."""
    same = axes[alike[:, 0]] == axes[alike[:, 1]]
    patches = label(len(axes), chosen(alike, same))
    sizes = np.bincount(patches)
    unsettled = (sizes < thresholds.LEAST_HOST) & (np.bincount(patches, firm) < thresholds.LEAST_BUNDLE)
    ours, theirs = both_ways(chosen(alike, ~same))
    size, host_size = sizes[patches[ours]], sizes[patches[theirs]]
    slight = size <= np.minimum(thresholds.RIM_SHARE * host_size, thresholds.LARGEST_RIM_PATCH)
    hosted = slight | (unsettled[patches[ours]] & (host_size >= thresholds.LEAST_HOST))
    hosted &= (axes[ours] >= 0) & (axes[theirs] >= 0)
    base = axes.max(initial=0) + 1
    hosts = np.full(len(sizes), -1)
    np.maximum.at(hosts, patches[ours[hosted]], host_size[hosted] * base + axes[theirs[hosted]])
    return np.where(hosts[patches] >= 0, hosts[patches] % base, axes)
