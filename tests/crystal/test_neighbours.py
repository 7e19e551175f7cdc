import itertools

import numpy as np
import pytest

from lmp_savib.crystal.box import Box
from lmp_savib.crystal.neighbours import periodic_pairs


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
