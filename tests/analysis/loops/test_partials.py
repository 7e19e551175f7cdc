"""Dumbbells set into the bands that the paper describes."""

import numpy as np
import pytest

import lmp_savib
from tests.support import crystals

A = crystals.PARAMETERS["fcc"]
B = np.array([0.5, 0.5, 0]) * A
LAYER = A / 3**0.5


def loop_on(height, radius=7.0):
    """One dumbbell on each string along B, where ``height(x, y)``, in Å along B, says."""
    positions, cell = crystals.perfect("fcc", 16)
    relative = positions - cell.sum(axis=0) / 2
    along, x, y = (relative @ np.array([crystals.unit(B), crystals.unit((1, -1, 0)), (0, 0, 1)]).T).T
    rows = np.flatnonzero((np.hypot(x, y) < radius) & (abs(along - height(x, y) - 0.01) < np.linalg.norm(B) / 2))
    return lmp_savib.analyze(crystals.shaken(crystals.with_dumbbells(positions, rows, B, 2.1), 0.03), cell)


def on_111(_, y):
    return -y / 2**0.5


@pytest.mark.parametrize(
    ("height", "how"),
    [
        (on_111, "atom_layers"),
        (lambda x, y: on_111(x, y) + 2.55 * (x > 0), "two_band"),
        (lambda x, y: on_111(x, y) + 2.55 * np.sign(np.round(x)), "three_band"),
    ],
)
def test_bands_give_a_shockley_pair_that_adds_up_to_the_loop(height, how):
    frame = loop_on(height)
    assert frame.loops[["burgers_family", "dissociation"]].tolist() == [("1/2<110>", how)]
    assert frame.partials[["kind", "burgers_family"]].tolist() == [("shockley", "1/6<112>")] * 2
    assert frame.partials["burgers"].sum(axis=0) == pytest.approx(B, abs=1e-5)
    assert np.linalg.norm(frame.partials["burgers"], axis=1) == pytest.approx(A / 6**0.5)
    assert (frame.partials["burgers"] * frame.partials["habit_normal"]).sum(axis=1) == pytest.approx(0, abs=1e-5)


def test_a_wide_flat_loop_splits_on_both_glide_planes():
    frame = loop_on(lambda x, y: 0 * x, radius=14)
    assert frame.loops["dissociation"].tolist() == ["rim_bands"]
    assert frame.partials["burgers"].reshape(2, 2, 3).sum(axis=1) == pytest.approx(np.array([B, B]), abs=1e-5)
    assert frame.partials["habit_normal"][0] @ frame.partials["habit_normal"][2] == pytest.approx(1 / 3)


def test_one_band_in_a_glide_plane_stays_perfect():
    positions, cell = crystals.perfect("fcc", 16)
    row = [cell.sum(axis=0) / 2 + step * A / 2 * np.array([1, -1, -2]) / 2 + step % 2 * B / 2 for step in range(-4, 5)]
    beside = np.add(row[3:5], A / 2 * np.array([1, -1, 0]))  # two more, to make the row a plate
    rows = [crystals.nearest(positions, cell, point) for point in (*row, *beside)]
    frame = lmp_savib.analyze(crystals.with_dumbbells(positions, rows, B, 2.1), cell, min_loop_size=4)
    assert (frame.loops[["size", "dissociation"]].tolist(), len(frame.partials)) == ([(11, "none")], 0)


def test_six_dumbbells_are_too_few():
    positions, cell = crystals.perfect("fcc", 10)
    moved, size = crystals.with_loop(positions, cell, B, lambda p: crystals.disc(2.7)(p) & (p[:, 0] < 1.5))
    frame = lmp_savib.analyze(moved, cell, min_loop_size=5)
    assert (size, frame.loops["size"].tolist(), len(frame.partials)) == (6, [6], 0)


def test_a_loop_folded_over_three_planes_has_a_stair_rod():
    positions, cell = crystals.perfect("fcc", 18)
    relative = positions - cell.sum(axis=0) / 2
    along, x, y = (relative @ np.array([crystals.unit(B), crystals.unit((1, -1, 0)), (0, 0, 1)]).T).T
    roof = abs(along + abs(y) / 2**0.5 - 0.01) < np.linalg.norm(B) / 2
    wings = roof & (abs(x - 4.5) < 5.5) & (abs(y) < 16)
    # The third part lies in a glide plane, which holds B, so it is seen edge-on: two rows of strings.
    glide = relative @ crystals.unit((1, -1, 1)) / LAYER
    fin = (abs(glide + 0.5) < 1) & (x < -1) & (x > -19) & (abs(along - 0.01) < np.linalg.norm(B) / 2)
    frame = lmp_savib.analyze(crystals.with_dumbbells(positions, np.flatnonzero(wings | fin), B, 2.1), cell)
    assert frame.loops["dissociation"].tolist() == ["stair_rod"]
    assert frame.partials["burgers_family"].tolist() == ["1/6<112>"] * 4 + ["1/6<110>"]
    assert abs(frame.partials["burgers"][-1]) == pytest.approx(np.array([1, 1, 0]) * A / 6)
