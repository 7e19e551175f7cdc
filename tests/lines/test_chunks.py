"""The boxes of cells that the line stage works on."""

import numpy as np
import pytest

from lmp_savib.lines.chunks import CHUNK, tight_boxes


@pytest.mark.parametrize("share", [0, 0.002, 0.05, 0.5, 1])
def test_boxes_hold_each_busy_cell_once_and_fit_the_room_of_a_chunk(share):
    rng = np.random.default_rng(0)
    for _ in range(20):
        busy = rng.random(rng.integers(0, 30, 3)) < share
        held = np.zeros(busy.shape, int)
        for low, high in tight_boxes(busy, CHUNK):
            box = tuple(map(slice, low, high))
            assert (high - low).max() <= CHUNK and busy[box].any()
            held[box] += 1
        assert (held[busy] == 1).all() and (held <= 1).all()
