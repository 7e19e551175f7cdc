"""Traces each loop's contour: the alpha shape of its strings, seen along them and then laid on the habit plane.

Seen along their axis the strings form a regular net however they have slid, so the contour does not flicker. The alpha
shape is the path of the points that a ball touches as it rolls around the net.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import unit

from . import thresholds

OBLIQUE = (0.53, 0.21, 0.82)  # along no lattice direction, so that its cross product with any axis is not zero
_STEPS_A_POINT = 6  # a planar graph has fewer directed edges than this for each point


@dataclass(frozen=True, eq=False)
class Contours:
    """The contours of N loops have S segments between them, in order."""

    loops: np.ndarray  # (S,) each segment's loop
    starts: np.ndarray  # (S, 3) Å from the loop's centre to the segment's start
    steps: np.ndarray  # (S, 3) Å from its start to its end
    perimeters: np.ndarray  # (N,) Å
    areas: np.ndarray  # (N,) Å², in the habit plane


def trace_contours(
    offsets: np.ndarray, loops: np.ndarray, axes: np.ndarray, normals: np.ndarray, radii: np.ndarray
) -> Contours:
    """Trace the contours about some points, which lie at ``offsets`` (P, 3) Å from the centres of their ``loops`` (P,).

    Each loop has the unit ``axes`` (N, 3) of its strings, the ``normals`` (N, 3) of its habit plane, and the ``radii``
    (N,) of its ball in Å.
    """
    count = len(axes)
    x, y = _seen_along_axes(offsets, loops, axes)
    order = np.argsort(x + loops * (2 * np.abs(x).max(initial=0) + 1))  # by loop, and then by x
    bounds = np.searchsorted(loops[order], np.arange(count + 1))
    corners = order[_roll_balls(x[order], y[order], bounds, radii)]

    owners = loops[corners]
    firsts = np.searchsorted(owners, np.arange(count + 1))
    following = np.arange(1, len(corners) + 1)
    following[firsts[1:] - 1] = firsts[:-1]  # a loop's last corner leads back to its first

    # Each corner slides along its string into the habit plane.
    points, axis, normal = offsets[corners], axes[owners], normals[owners]
    starts = points - axis * ((points * normal).sum(axis=1) / (axis * normal).sum(axis=1))[:, None]
    steps = starts[following] - starts
    x, y = x[corners], y[corners]
    seen_areas = np.abs(group_sum(x * y[following] - y * x[following], owners, count)) / 2
    return Contours(
        loops=owners,
        starts=starts,
        steps=steps,
        perimeters=group_sum(np.linalg.norm(steps, axis=1), owners, count),
        areas=seen_areas / (axes * normals).sum(axis=1),
    )


def _seen_along_axes(offsets: np.ndarray, loops: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two coordinates (P,) in Å of each point, in the plane across the axis of its loop."""
    x_axes = unit(np.cross(axes, OBLIQUE))
    y_axes = np.cross(axes, x_axes)
    x = np.einsum("li,li->l", offsets, x_axes.take(loops, axis=0))
    y = np.einsum("li,li->l", offsets, y_axes.take(loops, axis=0))
    return x, y


@kernel
def _roll_balls(x: np.ndarray, y: np.ndarray, bounds: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Roll a ball anticlockwise around each loop's points, and return the points that it touches, in order.

    The points of loop n are those from ``bounds[n]`` up to ``bounds[n + 1]``, sorted by x. The ball starts left of the
    first. It pivots about each point until it meets the next, and stops when it would repeat its first step.
    """
    path, used = np.empty(_STEPS_A_POINT * len(x), np.int64), 0
    for loop in range(len(radii)):
        first, end, radius = bounds[loop], bounds[loop + 1], radii[loop]
        here, second, start = first, -1, used
        ball_x, ball_y = -1.0, 0.0  # from the point to the ball's centre; lengths below are in radii
        while used - start < _STEPS_A_POINT * (end - first):
            leftmost = here
            while leftmost > first and x[here] - x[leftmost - 1] < 2 * radius:
                leftmost -= 1

            # Find the point that the ball meets after the least turn.
            met, least_turn = -1, np.inf
            next_x = next_y = 0.0
            for other in range(leftmost, end):
                dx, dy = (x[other] - x[here]) / radius, (y[other] - y[here]) / radius
                if dx > 2:
                    break
                squared = dx * dx + dy * dy
                if not thresholds.SAME_CONTOUR_POINT < squared < 4:
                    continue
                sideways = np.sqrt(1 / squared - 0.25)
                cx, cy = dx / 2 + dy * sideways, dy / 2 - dx * sideways  # the ball's centre when it touches both
                turn = np.arctan2(ball_x * cy - ball_y * cx, ball_x * cx + ball_y * cy)
                turn += 2 * np.pi if turn < -thresholds.SAME_CONTOUR_TURN else 0.0
                if turn < least_turn - thresholds.SAME_CONTOUR_TURN:
                    met, least_turn = other, turn
                    next_x, next_y = cx - dx, cy - dy

            if here == first and met == second and used > start:
                break
            path[used] = here
            used += 1
            if met < 0:  # the point stands alone
                break
            second = met if second < 0 else second
            here, ball_x, ball_y = met, next_x, next_y
    return path[:used]
