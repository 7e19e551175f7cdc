"""Gives each line primitive the axis of the bundle that it would belong to: the paper's orientation assignment.

The paper matches each dumbbell with the nearest crystal direction. Here only a *firm* primitive keeps its own axis,
and the others follow their neighbourhood. Axes are indices into ``Families.axes``.
"""

import numpy as np

from lmp_savib.core.components import label
from lmp_savib.core.groups import both_ways, chosen, neighbour_sum
from lmp_savib.core.lattice import unit

from . import thresholds
from .families import Families
from .motifs import Motifs, alignments, have_direction


def find_own_axes(motifs: Motifs, alike: np.ndarray, families: Families) -> tuple[np.ndarray, np.ndarray]:
    """Return (D,) each primitive's own axis, and (D,) whether it is firm: clear, and shared with two neighbours.

    ``alike`` (E, 2) are the neighbouring defects of one sign. The axis of a faulted loop is never clear.
    """
    shares = alignments(motifs.tensors, unit(families.burgers.vectors))
    best = shares.argmax(axis=1)
    axes = families.axis_of[best]
    is_clear = (shares[np.arange(len(best)), best] > thresholds.FIRM_ALIGNMENT) & ~families.faulted[axes]
    first, second = alike.T
    agreeing = chosen(alike, is_clear[first] & is_clear[second] & (axes[first] == axes[second]))
    return axes, np.bincount(agreeing.ravel(), minlength=len(axes)) >= thresholds.LEAST_AGREEING


def assign_axes(
    motifs: Motifs,
    alike: np.ndarray,
    own_axes: np.ndarray,
    is_firm: np.ndarray,
    is_barred: np.ndarray,
    families: Families,
) -> np.ndarray:
    """Return (D,) the axis of each primitive, or -1 for one that has none or ``is_barred`` from bundles.

    A primitive that is not firm follows its neighbourhood. That keeps a turned rim dumbbell in its loop, and finds a
    Frank loop's <111> from dumbbells that lean to three sides of it.
    """
    # Two touching defects of opposite sign are one atom that lies just over the edge of its Wigner-Seitz cell.
    pairs = np.concatenate([alike, motifs.opposites])
    pairs = chosen(pairs, ~is_barred[pairs[:, 0]] & ~is_barred[pairs[:, 1]])
    tensors = motifs.tensors + neighbour_sum(motifs.tensors, pairs)
    has_direction = have_direction(tensors)
    tensors += neighbour_sum(tensors, pairs)  # the neighbours' neighbours vote too
    voted_axes = families.axis_of[alignments(tensors, unit(families.burgers.vectors)).argmax(axis=1)]
    axes = np.where(is_barred | ~has_direction, -1, np.where(is_firm, own_axes, voted_axes))
    axes = _absorb_small_domains(axes, is_firm, pairs)
    # Open vacancies only decorate a perfect loop. A faulted one is a missing disc, which closes less at its rim.
    axes[motifs.is_open & ~motifs.has_axis & ~families.faulted[axes]] = -1
    return axes


def _absorb_small_domains(axes: np.ndarray, is_firm: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the ``axes`` (D,) after each small domain has taken that of the largest domain which it touches.

    A domain is a set of primitives with one axis that the ``pairs`` (E, 2) connect. It is absorbed if it is slight
    beside its host, or if it is *unsettled*: small, and with too few firm primitives to be a bundle of its own.
    """
    have_same_axis = axes[pairs[:, 0]] == axes[pairs[:, 1]]
    domains = label(len(axes), chosen(pairs, have_same_axis))
    sizes = np.bincount(domains)
    is_unsettled = (sizes < thresholds.LEAST_HOST) & (np.bincount(domains, is_firm) < thresholds.LEAST_BUNDLE)

    guest, host = both_ways(chosen(pairs, ~have_same_axis))
    guest_size, host_size = sizes[domains[guest]], sizes[domains[host]]
    is_slight = guest_size <= np.minimum(thresholds.RIM_SHARE * host_size, thresholds.LARGEST_RIM_DOMAIN)
    is_absorbed = is_slight | (is_unsettled[domains[guest]] & (host_size >= thresholds.LEAST_HOST))
    is_absorbed &= (axes[guest] >= 0) & (axes[host] >= 0)

    # A host's size and axis are packed into one number, so that a maximum picks the axis of the largest host.
    axis_count = axes.max(initial=0) + 1
    best_hosts = np.full(len(sizes), -1)
    np.maximum.at(
        best_hosts, domains[guest[is_absorbed]], host_size[is_absorbed] * axis_count + axes[host[is_absorbed]]
    )
    return np.where(best_hosts[domains] >= 0, best_hosts[domains] % axis_count, axes)
