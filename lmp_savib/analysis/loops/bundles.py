"""Collinear primitives merge into lines, and parallel lines into bundles. A large, well-aligned bundle is a loop."""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.components import components, in_triangles, label, links_between
from lmp_savib.core.groups import both_ways, chosen, group_covariance, group_mean, group_sum
from lmp_savib.core.lattice import unit
from lmp_savib.options import Options

from . import thresholds
from .families import Families
from .motifs import Marks, Motifs, alignments
from .pairs.problem import COLLINEAR, Edges, Rule
from .pairs.search import PairSearch
from .rims import Rims


@dataclass(frozen=True, eq=False)
class Bundles:
    """L lines in B bundles. Defects of opposite sign on one line cancel, and a line left with none is dropped."""

    of_defect: np.ndarray  # (D,) each defect's bundle, or -1
    line_of_defect: np.ndarray  # (D,) its line, or -1
    defect_offsets: np.ndarray  # (D, 3) Å from its bundle's centre
    links: np.ndarray  # (E, 2) the defects that the edges join

    of_line: np.ndarray  # (L,)
    weights: np.ndarray  # (L,) net defects, positive
    offsets: np.ndarray  # (L, 3) Å from the bundle's centre
    shell_counts: np.ndarray  # (L,) parallel lines in the first shell

    sizes: np.ndarray  # (B,) interstitials minus vacancies
    axes: np.ndarray  # (B,) index into Families.axes
    states: np.ndarray  # (B,) index into Families.burgers
    centres: np.ndarray  # (B, 3) Å, for Marks.place
    rims: np.ndarray  # (B,) the circuit about it, or -1
    aligned: np.ndarray  # (B,) bool: its atoms are displaced as a loop's are
    spans: np.ndarray  # (B,) bool: it meets its own periodic image


def find_bundles(
    marks: Marks, motifs: Motifs, axes: np.ndarray, rims: Rims, options: Options, families: Families, search: PairSearch
) -> Bundles:
    """``axes`` (D,) is each defect's index into ``families.axes``, or -1.

    A closed line is the judge of what is one loop: it joins the lines inside it, and parts them from another's.
    """
    spacing, members = marks.lattice.spacing, np.flatnonzero(axes >= 0)
    if not len(members):
        return _no_bundles(marks.defect_count)
    axes, excess, fractions = axes[members], motifs.excess[members], marks.fractions.take(members, axis=0)
    rule = Rule(
        axial=(options.axial_reach + thresholds.AXIAL_SLACK) * spacing,
        across=families.reach[axes].max(initial=0),
        merge=thresholds.MERGE_DISTANCE * spacing,
    )
    edges = search.edges(fractions, marks.period, families.axes.take(axes, axis=0), axes, rule)
    holders = np.where(np.append(rims.axes, -1)[rims.holders[members]] == axes, rims.holders[members], -1)
    on_one_patch = np.equal(*marks.whole[members][edges.pairs.T])
    edges = edges.where(on_one_patch & (edges.gaps < (families.reach**2)[axes][edges.pairs[:, 0]]))
    contents = np.append(rims.contents, 0)[holders]
    encircled = np.where(np.abs(contents) >= thresholds.LEAST_ENCLOSED, holders, -1)
    edges = edges.where(_within_lines(edges, encircled, contents < 0))
    edges = edges.where(_holds(edges, len(members), options.min_loop_size))

    first, second = edges.pairs.T
    has_axis = motifs.has_axis[members]
    # An open vacancy that merely lies on a loop's string is a defect of its own.
    bound = has_axis | np.isin(members, motifs.opposites)
    may_cancel = (excess[first] * excess[second] > 0) | (bound[first] & bound[second])
    collinear = (edges.kinds == COLLINEAR) & may_cancel
    merged = components(fractions, chosen(edges.pairs, collinear))
    nets = group_sum(excess, merged.labels, len(merged))
    signs = np.sign(nets)[merged.labels]
    edges = edges.where((signs[first] * signs[second] > 0) & (collinear | (edges.kinds != COLLINEAR)))
    holders[signs * contents <= 0] = -1
    plates = label(len(members), edges.pairs)
    joins = np.abs(group_sum(excess, plates, len(plates)))[plates] >= thresholds.LEAST_BUNDLE
    joins &= encircled >= 0
    parts = components(
        fractions, edges.pairs, links_between(plates, np.where(joins, holders, -1), rims.remoteness[members])
    )
    count = len(parts)

    kept = np.flatnonzero(nets)
    weights, line_of = np.abs(nets[kept]), np.where(nets != 0, np.cumsum(nets != 0) - 1, -1)[merged.labels]
    of_line = np.empty(len(merged), np.int64)
    of_line[merged.labels] = parts.labels
    of_line = of_line[kept]
    positions = parts.fractions @ marks.period
    points = group_mean(positions, np.abs(excess), merged.labels, len(merged))[kept]
    centres = group_mean(points, weights, of_line, count)
    offsets = points - centres.take(of_line, axis=0)
    covariances = group_covariance(offsets, weights, of_line, count)

    sizes = group_sum(nets[kept], of_line, count)
    bundle_axes = np.empty(count, np.int64)
    bundle_axes[parts.labels] = axes
    shares = alignments(
        group_sum(motifs.tensors.take(members, axis=0), parts.labels, count), unit(families.burgers.vectors)
    )
    shares *= families.axis_of == bundle_axes[:, None]
    voters = group_sum(has_axis, parts.labels, count)
    aligned = _is_aligned(
        shares.max(axis=1, initial=0) / np.maximum(voters, 1), sizes, covariances, bundle_axes, families
    )
    aligned &= voters >= thresholds.COLLAPSED_SHARE * np.bincount(parts.labels, minlength=count)

    in_shell = edges.gaps < ((thresholds.SHELL_RADIUS * families.string_spacing) ** 2)[axes][edges.pairs[:, 0]]
    of_defect, line_of_defect = np.full((2, marks.defect_count), -1)
    of_defect[members], line_of_defect[members] = np.where(signs != 0, parts.labels, -1), line_of
    bundle_rims = np.full(count, -1)
    np.maximum.at(bundle_rims, parts.labels, holders)
    defect_offsets = np.zeros((marks.defect_count, 3))
    defect_offsets[members] = positions - centres.take(parts.labels, axis=0)
    return Bundles(
        of_defect=of_defect,
        line_of_defect=line_of_defect,
        defect_offsets=defect_offsets,
        links=members[edges.pairs],
        of_line=of_line,
        weights=weights,
        offsets=offsets,
        shell_counts=_count_neighbours(line_of[chosen(edges.pairs, in_shell & (edges.kinds != COLLINEAR))], len(kept)),
        sizes=sizes,
        axes=bundle_axes,
        states=shares.argmax(axis=1),
        centres=centres,
        rims=bundle_rims,
        aligned=aligned,
        spans=parts.spans,
    )


def _no_bundles(count: int) -> Bundles:
    none, nowhere, never, outside = np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0, bool), np.full(count, -1)
    lines, bundles = (none, none, nowhere, none), (none, none, none, nowhere, none, never, never)
    return Bundles(outside, outside, np.zeros((count, 3)), none.reshape(0, 2), *lines, *bundles)


def _within_lines(edges: Edges, encircled: np.ndarray, is_vacancy_loop: np.ndarray) -> np.ndarray:
    """(E,) the edges that cross no closed line, or may: interstitials make ragged rims that reach beyond theirs.

    They may not in a plate that has two lines, nor about a vacancy loop, beside which vacancies merely look closed.
    """
    plates, (lowest, highest) = label(len(encircled), edges.pairs), np.full((2, len(encircled)), [[1 << 62], [-1]])
    inside = encircled >= 0
    np.minimum.at(lowest, plates[inside], encircled[inside])
    np.maximum.at(highest, plates[inside], encircled[inside])
    is_strict = (lowest < highest)[plates] | (inside & is_vacancy_loop)
    return np.equal(*encircled[edges.pairs.T]) | ~is_strict[edges.pairs].any(axis=1)


def _holds(edges: Edges, count: int, least_loop: int) -> np.ndarray:
    """(E,) bool: the edges that hold a bundle together.

    A loop is a plate, in which each edge is part of a triangle. A lone contact between two plates comes and goes as
    they slide, so it only ties a tail or a smaller plate to one that is a loop already.
    """
    plates = label(count, chosen(edges.pairs, in_triangles(count, edges.pairs) | (edges.kinds == COLLINEAR)))
    sizes = np.bincount(plates, minlength=count)
    hosts = np.where(sizes >= least_loop, sizes * count + np.arange(count), -1)  # the larger host wins a tail
    ends = plates[edges.pairs]
    contacts = chosen(ends, ends[:, 0] != ends[:, 1])
    tail, other = both_ways(contacts)
    while (growing := (hosts[tail] < 0) & (hosts[other] >= 0)).any():
        np.maximum.at(hosts, tail[growing], hosts[other[growing]])
    first, second = np.where(hosts >= 0, hosts % max(count, 1), np.arange(count))[ends].T
    return first == second


def _is_aligned(
    shares: np.ndarray, sizes: np.ndarray, covariances: np.ndarray, axes: np.ndarray, families: Families
) -> np.ndarray:
    """A faulted loop cannot glide, so it lies flat on its plane; that makes up for its leaning dumbbells."""
    limits = (thresholds.LOOP_ALIGNMENT, thresholds.LARGE_LOOP_ALIGNMENT)
    aligned = shares >= np.interp(sizes, thresholds.SMALL_AND_LARGE, limits)
    faulted = np.flatnonzero(families.faulted[axes])
    normals, spreads = families.axes[axes[faulted]], covariances[faulted]
    thickness = np.einsum("bi,bij,bj->b", normals, spreads, normals)
    flat = thickness < (thresholds.FAULTED_THICKNESS * families.heights[axes[faulted]]) ** 2
    wide = np.linalg.eigvalsh(spreads)[:, 1] > np.maximum(
        2 * thickness, families.string_spacing[axes[faulted]] ** 2 / 3
    )
    aligned[faulted] = (shares[faulted] >= thresholds.FAULTED_ALIGNMENT) & flat & wide
    return aligned


def _count_neighbours(pairs: np.ndarray, count: int) -> np.ndarray:
    """Two lines of several defects share several edges, which count once."""
    codes = np.sort(np.minimum(*pairs.T) * count + np.maximum(*pairs.T))
    low, high = np.divmod(codes[np.diff(codes, prepend=-1) > 0], max(count, 1))
    return np.bincount(low, minlength=count) + np.bincount(high, minlength=count)
