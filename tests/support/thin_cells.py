"""Dislocations along z in cells one period thick, as people build them for DFT, from isotropic elasticity alone.

Each builder returns positions, the box, and which of its axes are periodic.
"""

import numpy as np

from tests.support import crystals

POISSON = 1 / 3


def copies(positions, cell, periodic, count):
    """The same atoms, stacked along the line."""
    return np.vstack([positions + n * cell[2] for n in range(count)]), cell * [[1], [1], [count]], periodic


def screw_dipole(columns, rows=6):
    """Two opposite 1/2<111> screws with easy cores, half a box apart, in ``columns`` × ``rows`` BCC atoms.

    The box is periodic, and is tilted along the lines by the slip between them. Its length of line is twice its height.
    """
    a = crystals.PARAMETERS["bcc"]
    burgers = a * 3**0.5 / 2
    first, second = a * (2 / 3) ** 0.5 * np.exp([0, 1j * np.pi / 3])  # between columns, as complex numbers
    edges = np.array([(columns, 0), ((columns - rows) // 2, rows)])
    i, j = np.vstack([np.indices((columns, rows)).reshape(2, -1).T, edges]).T
    places = i * first + j * second
    cores = (first + second) * np.array([1, 2]) / 3 + (0, (columns // 2) * first) + (rows // 2) * second

    def turns(places):
        """Of rows of dipoles without end along x, which are summed along the other edge."""
        gaps = (places[:, None, None] - np.arange(-8, 9)[:, None] * (edges[1] @ (first, second)) - cores) / columns
        sines = np.sin(np.pi * gaps / first)
        return np.angle(sines[..., 0] / sines[..., 1]).sum(axis=1) / (2 * np.pi)

    heights = (i - j) / 3 + turns(places) - turns(np.zeros(1))
    points = np.column_stack([places.real, places.imag, burgers * (heights - np.rint(heights))])
    cell = np.vstack([points[-2:], (0, 0, burgers)])
    return points[:-2] @ np.linalg.inv(cell) % 1 @ cell, cell, (True, True, True)


def split_line(character, width=15.0, radius=30.0):
    """An FCC "edge" or "screw" 1/2<110> line in a free cylinder, as two Shockley partials ``width`` Å apart along x."""
    a = crystals.PARAMETERS["fcc"]
    along, across, normal = np.array([(1, -1, 0), (1, 1, -2), (1, 1, 1)])
    axes = np.array([along, normal, -across] if character == "edge" else [across, normal, along])
    axes = axes * np.array([[1], [1], [np.sign(np.linalg.det(axes))]])
    period, axes = a * np.linalg.norm(axes[2]) / 2, axes / np.linalg.norm(axes, axis=1, keepdims=True)
    reach = int(radius / a) + 2
    sites = (crystals.perfect("fcc", 2 * reach)[0] - reach * a) @ axes.T - (0.3, a / 3**0.5 / 2, -0.01)
    sites = sites[(np.hypot(*sites[:, :2].T) < radius) & (sites[:, 2] >= 0) & (sites[:, 2] < period)]
    # The cuts run towards -x. In this order, the slip between the partials makes an intrinsic fault.
    partials = a / 6 * np.array([(2, -1, -1), (1, -2, 1)]) @ axes.T
    moved = sites.copy()
    for (edge, _, screw), place in zip(partials, (-width / 2, width / 2), strict=True):
        x, y = sites[:, 0] - place, sites[:, 1]
        angle, squared = np.arctan2(y, x), x * x + y * y
        moved[:, 0] += edge / (2 * np.pi) * (angle + x * y / (2 * (1 - POISSON) * squared))
        moved[:, 1] -= (
            edge / (8 * np.pi * (1 - POISSON)) * ((1 - 2 * POISSON) * np.log(squared) + (x * x - y * y) / squared)
        )
        moved[:, 2] += screw / (2 * np.pi) * angle
    moved[:, 2] %= period
    return (
        moved + (radius + 10, radius + 10, 0),
        np.diag([2 * radius + 20, 2 * radius + 20, period]),
        (False, False, True),
    )
