"""Checks what any set of lines must satisfy, from their points and Burgers vectors alone."""

import numpy as np

from tests.support import crystals


def unbalanced_ends(frame):
    """Return (N, 3) the ends at which the Burgers vectors of the lines that meet do not add up to zero."""
    lines = frame.dislocations
    ends = np.array([points[end] for points in lines["points"] for end in (0, -1)]).reshape(-1, 3)
    burgers = (lines["burgers"][:, None] * [[1], [-1]]).reshape(-1, 3)
    meet = np.linalg.norm(crystals.shortest(ends[:, None] - ends, frame.cell), axis=2) < 0.01
    return ends[np.linalg.norm(meet @ burgers, axis=1) > 0.01]


def content(burgers, points):
    """Return the volume in Å³ that a closed line adds to the crystal: its Burgers vector times its directed area."""
    return np.cross(points[:-1], points[1:]).sum(axis=0) @ burgers / 2


def threading(frame, axis=2):
    """Return (L, 3) each line's Burgers vector, times how often the line crosses the box along an axis."""
    spans = np.array([points[-1] - points[0] for points in frame.dislocations["points"]])
    return frame.dislocations["burgers"] * (spans @ np.linalg.inv(frame.cell))[:, [axis]]


def covered(points, by, cell, reach):
    """Return the share of ``points`` (N, 3) that lie within ``reach`` Å of one of the points ``by`` (M, 3)."""
    return np.mean(np.linalg.norm(crystals.shortest(points[:, None] - by, cell), axis=2).min(axis=1) < reach)


def assert_same_lines(frame, expected):
    """Assert that two frames have the same lines in the same order, and the same counts of point defects."""
    words = ["burgers_family", "spans", "start", "end"]
    assert frame.dislocation_lines[words].tolist() == expected.dislocation_lines[words].tolist()
    for name in ("open_vacancies", "lone_interstitials", "tgs_defects"):
        assert getattr(frame, name) == getattr(expected, name), name
    np.testing.assert_allclose(frame.dislocations["burgers"], expected.dislocations["burgers"], atol=1e-4)
    np.testing.assert_allclose(frame.dislocation_points["position"], expected.dislocation_points["position"], atol=1e-3)
