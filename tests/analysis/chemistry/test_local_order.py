"""Order in precipitates, and patterns that have no name here."""

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from tests.analysis.chemistry.test_order import assert_no_order, order_of
from tests.support import crystals

NICKEL, ALUMINIUM = 1, 2


def fcc(cells=20):
    """Also the sites in half cells."""
    sites, cell = crystals.perfect("fcc", cells)
    return sites, cell, np.rint(2 * (sites - sites[0]) / crystals.PARAMETERS["fcc"]).astype(int) % (2 * cells)


def with_precipitates(balls, solute=0.0):
    """Each ball of Ni3Al has a centre and a radius in half cells, and the site of the cube that its Al takes."""
    sites, cell, halves = fcc()
    types, inside = np.where(np.random.default_rng(1).random(len(sites)) < solute, ALUMINIUM, NICKEL), False
    for centre, radius, corner in balls:
        in_ball = np.linalg.norm(halves - centre, axis=1) < radius
        types[in_ball] = np.where((halves[in_ball] % 2 == corner).all(axis=1), ALUMINIUM, NICKEL)
        inside = inside | in_ball
    return sites, cell, types, halves, inside


@pytest.mark.parametrize("radius", [7, 12, 19])
def test_a_perfect_precipitate_has_no_antisites_and_its_share_of_the_box(radius):
    sites, cell, types, _, inside = with_precipitates([(20, radius, (0, 0, 0))])
    order = order_of(sites, cell, types)
    assert (order.orderings, order.antisites, order.long_range_order) == (["L12"], 0, 1)
    assert order.ordered_share == pytest.approx(inside.mean(), rel=0.15)


def test_each_precipitate_has_its_own_sublattices_and_solutes_outside_are_no_antisites():
    sites, cell, types, halves, inside = with_precipitates([(10, 9, (0, 0, 0)), (30, 9, (1, 1, 0))], solute=0.03)
    for place in ((10, 10, 10), (11, 11, 10), (31, 31, 30), (30, 30, 32), (28, 28, 28)):
        row = (halves == place).all(axis=1).argmax()
        types[row] = NICKEL + ALUMINIUM - types[row]
    order = order_of(sites, cell, types)
    assert order.sublattices[["type", "antisites"]].tolist() == [(NICKEL, 2), (ALUMINIUM, 3)]
    assert order.ordered_share == pytest.approx(inside.mean(), rel=0.15)


PATTERNS = {
    "D022": lambda x, y, z: (z % 2 == 0) & (x % 2 == z // 2 % 2),
    "Ni4Mo": lambda x, y, z: (x + 3 * y) % 5 == 0,
    "Ni2Cr": lambda x, y, z: (x + y) % 3 == 0,
    "L11": lambda x, y, z: (x + y + z) % 4 == 0,
}


@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern_that_we_do_not_know_is_flagged(name):
    sites, cell, halves = fcc(12 if name == "Ni2Cr" else 10)
    assert_no_order(order_of(sites, cell, PATTERNS[name](*halves.T) + 1), is_unknown=True)


def test_d023_has_no_antisites():
    sites, cell, halves = fcc(12)
    x, _, z = halves.T
    order = order_of(sites, cell, ((z % 2 == 0) & (x % 2 == z // 4 % 2)) + 1)
    assert order.antisites == 0 or order.is_unknown


def test_layers_of_two_metals_are_not_ordered():
    sites, cell, halves = fcc(12)
    order = order_of(sites, cell, halves[:, 2] // 6 % 2 + 1)
    assert_no_order(order)
    assert order.ordered_share == 0


def test_antisites_are_also_given_since_the_start(tmp_path):
    sites, cell, halves = fcc(8)
    types, texts = np.where((halves % 2 == 0).all(axis=1), ALUMINIUM, NICKEL), []
    for step, swaps in enumerate((100, 103)):
        mixed = types.copy()
        for own, other in ((NICKEL, ALUMINIUM), (ALUMINIUM, NICKEL)):
            mixed[np.random.default_rng(0).permutation(np.flatnonzero(types == own))[:swaps]] = other
        head = f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(sites)}\nITEM: BOX BOUNDS pp pp pp\n"
        rows = "".join(f"{kind} {x} {y} {z}\n" for kind, (x, y, z) in zip(mixed, sites, strict=True))
        texts.append(head + f"0 {cell[0, 0]}\n" * 3 + "ITEM: ATOMS type x y z\n" + rows)
    (tmp_path / "a.dump").write_text("Energy = -3844.8\n".join(texts) + "Done.\n")
    assert main(["analyze", str(tmp_path / "a.dump"), "-o", str(tmp_path / "a.h5")]) == 0
    run = lmp_savib.open(tmp_path / "a.h5")
    assert run.frames["status"].tolist() == ["ok", "ok"]  # words after a frame's atoms are no frame
    assert run.observables()["antisites"].tolist() == [200, 206]
    assert run.observables()["added_antisites"].tolist() == [0, 6]
