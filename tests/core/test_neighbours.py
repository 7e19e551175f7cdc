import itertools

import numpy as np
import pytest

from lmp_savib.core.box import Box
from lmp_savib.core.neighbours import nearest_within, periodic_pairs


@pytest.mark.parametrize("count", [0, 20, 400])
@pytest.mark.parametrize("periodic", [(True, True, True), (True, False, True)])
def test_pairs_are_those_of_a_search_through_all(count, periodic):
    random = np.random.default_rng(count)
    box = Box(np.array([[90.0, 0, 0], [-40, 100, 0], [30, 20, 80]]), np.array([-5.0, 7, -300]), periodic)
    first, second = random.random((2, count, 3)) @ box.cell + box.origin
    reach = 2 ** random.uniform(0, 5, count)
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=3))) * periodic @ box.cell
    distances = np.min([np.linalg.norm(first[:, None] - second - shift, axis=2) for shift in shifts], axis=0)
    found = set(zip(*periodic_pairs(box, first, second, reach), strict=True))
    assert found == set(zip(*np.nonzero(distances < reach[:, None]), strict=True))


@pytest.mark.parametrize("seed", range(6))
def test_pairs_in_a_tilted_and_partly_open_box_are_those_of_all_images(seed):
    rng = np.random.default_rng(seed)
    box = Box(
        np.diag(rng.uniform(8, 40, 3)) + np.tril(rng.uniform(-4, 4, (3, 3)), -1),
        rng.random(3),
        (True, seed % 2 == 0, True),
    )
    first, second = box.origin + rng.random((2, 150, 3)) @ box.cell
    shifts = np.unique((np.indices((3, 3, 3)).reshape(3, -1).T - 1) * box.periodic, axis=0) @ box.cell
    gaps = np.linalg.norm(first[:, None, None] - second[:, None] - shifts, axis=3)
    assert sorted(zip(*periodic_pairs(box, first, second, 5.0), strict=True)) == [
        (i, j) for i, j, _ in np.argwhere(gaps < 5)
    ]
    expected = np.where(gaps.min(axis=(1, 2)) < 3, gaps.min(axis=2).argmin(axis=1), -1)
    assert nearest_within(box, first, second, 3.0).tolist() == expected.tolist()
