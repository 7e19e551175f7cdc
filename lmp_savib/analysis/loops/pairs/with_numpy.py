"""Runs the pair kernel in whole-array operations. It is the reference for the other back ends."""

import itertools

import numpy as np

from .problem import COLLINEAR, NEAR, PARALLEL, RING, Edges, Problem


def edges(problem: Problem) -> Edges:
    """Return the edges of a problem, from one pass for each of the up to 27 bins about a point's own."""
    shape = problem.shape
    places = np.array(np.unravel_index(problem.bins, tuple(shape), order="F"))
    steps = itertools.product(*((0, 1, -1)[:size] for size in shape))  # an axis of one or two bins has fewer neighbours
    found = [_classify(problem, *_candidates(problem, places + np.array(step)[:, None])) for step in steps]
    return Edges(*map(np.concatenate, zip(*found, strict=True)))


def _candidates(problem: Problem, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each point with the later points of its group in one bin, which ``places`` (3, N) gives for each point."""
    bins = np.ravel_multi_index(tuple(places), tuple(problem.shape), mode="wrap", order="F")
    buckets = bins & (len(problem.starts) - 2)
    counts = problem.starts[buckets + 1] - problem.starts[buckets]
    i = np.repeat(np.arange(len(bins)), counts)
    j = np.arange(len(i)) + (problem.starts[buckets] - np.cumsum(counts) + counts)[i]
    keep = (j > i) & (problem.bins[j] == bins[i]) & (problem.groups[i] == problem.groups[j])
    return i[keep], j[keep]


def _classify(problem: Problem, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Apply the rule to the pairs of points ``i`` and ``j``. Return the pairs, kinds and gaps of the edges."""
    near, ring, ring_cosine, axial, across, merge = problem.rule
    steps = problem.fractions[j] - problem.fractions[i]
    separations = (steps - np.rint(steps)) @ problem.period
    squared = np.square(separations).sum(axis=1)
    along = (separations * problem.axes[i]).sum(axis=1)
    cosines = np.abs((problem.axes[i] * problem.axes[j]).sum(axis=1))
    has_group = problem.groups[i] >= 0
    gaps = np.where(has_group, squared - along**2, squared)
    with_group = np.where(gaps < merge**2, COLLINEAR, PARALLEL) * ((np.abs(along) < axial) & (gaps < across**2))
    without_group = NEAR * (gaps < near**2) + RING * ((gaps < ring**2) & (cosines < ring_cosine))
    kinds = np.where(has_group, with_group, without_group).astype(np.uint8)
    return np.column_stack([i, j]).astype(np.int32)[kinds > 0], kinds[kinds > 0], gaps[kinds > 0]
