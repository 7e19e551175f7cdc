"""Chemical order is the same on real MPI ranks, each of which runs this file as a program."""

import sys

import numpy as np
import pytest

from lmp_savib.analysis.chemistry import class_counts, order_counts
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.options import Options
from tests.analysis.chemistry import test_order as built
from tests.support import bending, crystals, launch, split_box

PERIODIC = (True, True, True)
PROGRAM = "tests.analysis.chemistry.test_order_on_ranks"


@pytest.mark.parametrize("size", [1, 2, 5])
def test_on_ranks(size):
    launch.PYPI.require()
    command = [launch.PYPI.launcher, "-n", size, sys.executable, "-m", "mpi4py", "-m", PROGRAM]
    assert launch.execute(command, launch.ROOT).out.split() == [
        "B2",
        "L12",
        "D019",
        "L12",
        "B2",
        "D03",
        "D03",
        "L12",
        "B2",
        "-",
        "24",
    ]


def alloys():
    """Positions, the box, types and the periodic axes."""
    for name in ("B2", "L12", "D019"):
        positions, cell, types = built.with_point_defects(name)[0]
        yield crystals.shaken(positions, 0.15, seed=1), cell, types, PERIODIC
    for name, edges in zip(("L12", "B2"), built.TURNED, strict=True):
        sites, cell, perfect = built.turned(name, edges)
        yield crystals.shaken(sites), cell, built.swapped(perfect, 11), PERIODIC
    sites, cell, perfect = built.ordered("D03")
    yield sites + (0, 0, 5), cell * (1, 1, 4), built.swapped(perfect, 5), (True, True, False)  # some ranks have no site
    yield *built.ordered("D03", (11, 12, 13)), PERIODIC
    yield *built.with_domain("L12", (0, 0.5, 0.5), 0.3), PERIODIC
    sites, cell, perfect = built.ordered("B2", (30, 10, 10))
    yield *bending.waved(sites, cell, 10), perfect, PERIODIC
    sites, cell = crystals.perfect("fcc", (3, 9, 11))
    yield crystals.shaken(sites), cell, built.random_types(len(sites), (0.3, 0.3, 0.2, 0.199, 0.001)), PERIODIC


def compare(ranks):
    class_counts.MOST_ORDER_TILES = 27  # so that the tiles of the larger boxes lie apart
    for index, (positions, cell, types, periodic) in enumerate(alloys()):
        box, all_types = Box(cell, periodic=periodic), (1, 2, 3, 4, 5)
        with ranks.together():
            atoms = split_box.own_atoms(positions, box, ranks, uneven=index % 2 == 0, stray=1.0, types=types)
            occupancy = built.occupy(atoms, ranks)
            order = built.order_in([occupancy], all_types, ranks)
            counts = order_counts.count_grain(occupancy, np.unique(types), ranks)[0]
        whole = built.occupy(Atoms(positions, box, types), Ranks())
        np.testing.assert_equal(counts, order_counts.count_grain(whole, np.unique(types), Ranks())[0])
        if ranks.is_root:
            np.testing.assert_equal(order, built.order_in([whole], all_types))
            print(order.orderings[0] or "-")


def compare_grains(ranks):
    positions, cell, types = built.bicrystal(6)
    with ranks.together():
        atoms = split_box.own_atoms(positions, Box(cell), ranks, stray=1.0, types=types)
        frame = Analysis(ranks).frame(atoms, Options())
    if ranks.is_root:
        alone = Analysis().frame(Atoms(positions, Box(cell), types), Options())
        assert frame.sublattices.tolist() == alone.sublattices.tolist()
        assert frame.short_range_order.tolist() == alone.short_range_order.tolist()
        print(frame.antisites)


if __name__ == "__main__":
    from mpi4py import MPI

    compare(Ranks(MPI.COMM_WORLD))
    compare_grains(Ranks(MPI.COMM_WORLD))
