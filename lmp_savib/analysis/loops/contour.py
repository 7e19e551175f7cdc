"""A loop's contour: the alpha shape of its lines, seen along them and then laid on the habit plane.

Seen along their axis the lines form a regular net however they have slid, so the contour does not flicker.
"""

from dataclasses import dataclass

import numpy as np

from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.groups import group_sum
from lmp_savib.core.lattice import unit


@dataclass(frozen=True, eq=False)
class Contours:
    """S segments of N loops, in order."""

    loops: np.ndarray  # (S,)
    starts: np.ndarray  # (S, 3) Å from the loop's centre
    steps: np.ndarray  # (S, 3) Å
    perimeters: np.ndarray  # (N,) Å
    areas: np.ndarray  # (N,) Å²


def trace_contours(
    offsets: np.ndarray,
    loops: np.ndarray,
    axes: np.ndarray,
    normals: np.ndarray,
    radii: np.ndarray,
) -> Contours:
    """``offsets`` (L, 3) of the lines from their ``loops``' centres, and each loop's ball ``radii``, in Å."""
    count = len(axes)
    u = unit(np.cross(axes, [0.53, 0.21, 0.82]))  # along no lattice direction
    v = np.cross(axes, u)
    x, y = (np.einsum("li,li->l", offsets, side.take(loops, axis=0)) for side in (u, v))
    order = np.argsort(x + loops * (2 * np.abs(x).max(initial=0) + 1))
    bounds = np.searchsorted(loops[order], np.arange(count + 1))
    lines = order[_roll_balls(x[order], y[order], bounds, radii)]

    owners = loops[lines]
    following = np.arange(1, len(lines) + 1)
    firsts = np.searchsorted(owners, np.arange(count + 1))
    following[firsts[1:] - 1] = firsts[:-1]
    points, axis, normal = offsets[lines], axes[owners], normals[owners]
    starts = points - axis * ((points * normal).sum(axis=1) / (axis * normal).sum(axis=1))[:, None]
    steps = starts[following] - starts
    x, y = x[lines], y[lines]
    seen_areas = np.abs(group_sum(x * y[following] - y * x[following], owners, count)) / 2
    return Contours(
        owners,
        starts,
        steps,
        group_sum(np.linalg.norm(steps, axis=1), owners, count),
        seen_areas / (axes * normals).sum(axis=1),
    )


@kernel
def _roll_balls(x: np.ndarray, y: np.ndarray, bounds: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Roll a ball anticlockwise around each loop's points, which are sorted by x, and list those that it touches."""
    path, used = np.empty(6 * len(x), np.int64), 0  # a planar graph has fewer directed edges than this
    for loop in range(len(radii)):
        first, end, radius = bounds[loop], bounds[loop + 1], radii[loop]
        here, second, start = first, -1, used
        bx, by = -1.0, 0.0  # from the point to the ball's centre, in radii
        while used - start < 6 * (end - first):
            low = here
            while low > first and x[here] - x[low - 1] < 2 * radius:
                low -= 1
            best, least, nx, ny = -1, 9.0, 0.0, 0.0
            for other in range(low, end):
                dx, dy = (x[other] - x[here]) / radius, (y[other] - y[here]) / radius
                if dx > 2:
                    break
                squared = dx * dx + dy * dy
                if not 0.01 < squared < 4:
                    continue
                side = np.sqrt(1 / squared - 0.25)
                cx, cy = dx / 2 + dy * side, dy / 2 - dx * side
                turn = np.arctan2(bx * cy - by * cx, bx * cx + by * cy)
                turn += 2 * np.pi if turn < -1e-9 else 0.0
                if turn < least - 1e-9:
                    best, least, nx, ny = other, turn, cx - dx, cy - dy
            if here == first and best == second and used > start:
                break
            path[used] = here
            used += 1
            if best < 0:
                break
            second = best if second < 0 else second
            here, bx, by = best, nx, ny
    return path[:used]
