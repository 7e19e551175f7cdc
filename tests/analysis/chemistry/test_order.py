"""Chemical order in alloys that are built from geometry, beside their construction and a search for neighbours."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from lmp_savib import analyze
from lmp_savib.analysis.chemistry import class_counts
from lmp_savib.analysis.chemistry.order import find_order
from lmp_savib.analysis.lattice.fit import fit_lattice
from lmp_savib.analysis.occupancy.wigner_seitz import mark_sites
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import UNKNOWN
from tests.support import bending, crystals

STRUCTURE_OF = {
    "B2": "bcc", "D03": "bcc", "B32": "bcc", "L21": "bcc", "L12": "fcc", "L10": "fcc", "D019": "hcp", "B19": "hcp",
}  # fmt: skip
CELLS = {"bcc": 12, "fcc": 10, "hcp": (12, 8, 8)}
TURNED = [
    [(8, 8, 0), (-7, 7, 7), (4, -4, 8)],
    [(9, 1, 0), (-4, 8, 1), (2, -3, 7)],  # a tilted box, whose rows of bins are one cell long
]


def superlattice(name, sites):
    """The types of ``sites``, in Å along the crystal's own axes, by the textbook description of each ordering."""
    a = crystals.PARAMETERS[STRUCTURE_OF[name]]
    x, y, z = np.rint(2 * sites / a).astype(int).T
    if STRUCTURE_OF[name] == "hcp":
        # In each layer, the minority of D019 lies on a net of twice the spacing, and two such nets make B19.
        is_upper = np.rint(sites[:, 2] / (0.8 * a)) % 2 == 1
        flat = sites[:, :2] / a - np.outer(is_upper, (0, -2 / 3**0.5))
        along, across = np.rint(flat @ np.linalg.inv([(1, 0), (0.5, 0.75**0.5)])).T % 2
        return 1 + ((across == 0) & ((along == 0) | (name == "B19"))).astype(np.int32)
    is_centre, quarter = x % 2 == 1, (x + y + z) % 4
    second = {
        "B2": is_centre,
        "D03": quarter == 3,
        "B32": (quarter == 0) | (quarter == 3),
        "L21": is_centre * (1 + (quarter == 3)),
        "L12": (x % 2 == 0) & (y % 2 == 0),
        "L10": z % 2 == 0,
    }
    return 1 + second[name].astype(np.int32)


def ordered(name, cells=None):
    sites, cell = crystals.perfect(STRUCTURE_OF[name], CELLS[STRUCTURE_OF[name]] if cells is None else cells)
    return sites, cell, superlattice(name, sites)


def turned(name, edges):
    sites, cell = crystals.oriented(STRUCTURE_OF[name], edges)
    own_axes = sites @ np.linalg.inv(cell) @ np.array(edges) * crystals.PARAMETERS[STRUCTURE_OF[name]]
    return sites, cell, superlattice(name, own_axes)


def swapped(types, count, seed=0):
    """``count`` atoms of type 1 change places with as many of type 2."""
    rng, changed = np.random.default_rng(seed), types.copy()
    for old, new in ((1, 2), (2, 1)):
        changed[rng.choice(np.flatnonzero(types == old), count, replace=False)] = new
    return changed


def shuffled(types, chosen, seed=0):
    changed = types.copy()
    changed[chosen] = np.random.default_rng(seed).permutation(types[chosen])
    return changed


def random_types(count, shares, seed=0):
    return (1 + np.random.default_rng(seed).choice(len(shares), count, p=shares)).astype(np.int32)


def occupy(atoms, ranks, lattice_types=None):
    return mark_sites(atoms, fit_lattice(atoms, None, None, lattice_types, ranks), 0.3, lattice_types, ranks)


def order_in(occupancies, types, ranks=None):
    ranks = ranks or Ranks()
    return find_order(dict(enumerate(occupancies)), types, ranks, ranks)


def order_of(positions, cell, types, periodic=(True, True, True), lattice_types=None):
    occupancy = occupy(Atoms(positions, Box(cell, periodic=periodic), types), Ranks(), lattice_types)
    return order_in([occupancy], lattice_types or tuple(range(1, types.max() + 1)))


def assert_pairs(order, structure, sites, cell, types, periodic=(True, True, True), shell=1):
    """The slow twin: neighbours by their distance, among all periodic images."""
    shifts = np.array(list(itertools.product(*[(0, -1, 1) if wraps else (0,) for wraps in periodic]))) @ cell
    spacing = crystals.NEIGHBOUR[structure] * crystals.PARAMETERS[structure]
    least, reach = spacing * np.array({1: (0.1, 1.07), 2: (1.07, 1.5)}[shell])
    images = KDTree((shifts[:, None] + sites).reshape(-1, 3))
    near = KDTree(sites).sparse_distance_matrix(images, reach, output_type="ndarray")
    near = near[near["v"] > least]
    first, second, expected = types[near["i"]], types[near["j"] % len(sites)], []
    for a, b in itertools.product(np.unique(types).tolist(), repeat=2):
        beside = second[first == a] == b
        expected.append((a, b, beside.sum(), pytest.approx(1 - beside.mean() / np.mean(types == b))))
    columns = {1: ["pairs", "alpha"], 2: ["second_pairs", "second_alpha"]}[shell]
    assert order.short_range_order[["type_a", "type_b", *columns]].tolist() == expected
    if shell == 1:
        assert_pairs(order, structure, sites, cell, types, periodic, shell=2)


def assert_sublattices(order, name, types, perfect):
    """``perfect`` has the type whose sublattice each atom is on."""
    expected = []
    for own in np.unique(perfect).tolist():
        is_own, on_own = types == own, perfect == own
        contrast = is_own[on_own].mean() - is_own[~on_own].mean()
        expected.append((0, own, is_own.sum(), (is_own & ~on_own).sum(), pytest.approx(contrast)))
    assert (order.orderings, order.is_unknown) == ([name], False)
    assert order.sublattices.tolist() == expected
    assert order.antisites == sum(row[3] for row in expected)


def assert_no_order(order, is_unknown=False):
    assert (order.orderings, order.antisites, order.is_unknown) == ([""], UNKNOWN, is_unknown)
    assert np.isnan(order.long_range_order) and not len(order.sublattices)


@pytest.mark.parametrize("swaps", [0, 25])
@pytest.mark.parametrize("name", STRUCTURE_OF)
def test_orderings(name, swaps):
    sites, cell, perfect = ordered(name)
    types = swapped(perfect, swaps)
    order = order_of(crystals.shaken(sites + (0.7, -4.1, 9.3)), cell, types)
    assert_sublattices(order, name, types, perfect)
    assert order.antisites == 2 * swaps
    assert_pairs(order, STRUCTURE_OF[name], sites, cell, types)


@pytest.mark.parametrize(
    ("name", "alpha"),
    [("B2", -1), ("D03", -1 / 3), ("B32", 0), ("L12", -1 / 3), ("L10", -1 / 3), ("D019", -1 / 3), ("B19", -1 / 3)],
)
def test_perfect_order_has_the_textbook_values(name, alpha):
    order = order_of(*ordered(name))
    assert order.long_range_order == pytest.approx(1)
    assert order.short_range_order["alpha"][1:3] == pytest.approx(alpha)


@pytest.mark.parametrize("edges", TURNED)
@pytest.mark.parametrize("name", ["B2", "L12", "L10"])
def test_turned_and_tilted_boxes(name, edges):
    sites, cell, perfect = turned(name, edges)
    types = swapped(perfect, 11)
    order = order_of(crystals.shaken(sites), cell, types)
    assert_sublattices(order, name, types, perfect)
    assert_pairs(order, STRUCTURE_OF[name], sites, cell, types)


@pytest.mark.parametrize("cells", [(7, 9, 11), (4, 5, 4), (3, 17, 20)])
@pytest.mark.parametrize("name", ["B2", "L12"])
def test_odd_small_and_thin_boxes(name, cells):
    sites, cell, perfect = ordered(name, cells)
    types = swapped(perfect, 3)
    order = order_of(sites, cell, types)
    assert_sublattices(order, name, types, perfect)
    assert_pairs(order, STRUCTURE_OF[name], sites, cell, types)


@pytest.mark.parametrize("periodic", [(True, True, False), (False, True, True), (False, False, False)])
@pytest.mark.parametrize("name", ["B2", "D03", "L12", "D019"])
def test_slabs_and_particles(name, periodic):
    sites, cell, perfect = ordered(name)
    is_open = ~np.array(periodic)
    kept = np.all(sites < cell.diagonal() - 2.5 * is_open, axis=1)  # no whole number of periods
    sites, cell, perfect = sites[kept] + 9.0 * is_open, cell + np.diag(23.0 * is_open), perfect[kept]
    types = swapped(perfect, 14)
    order = order_of(crystals.shaken(sites), cell, types, periodic)
    assert_sublattices(order, name, types, perfect)
    assert_pairs(order, STRUCTURE_OF[name], sites, cell, types, periodic)


@pytest.mark.parametrize("left", [0.8, 0.5, 0.3, 0.15])
@pytest.mark.parametrize("name", ["B2", "L12", "D019"])
def test_partial_order(name, left):
    sites, cell, perfect = ordered(name, 14)
    types = shuffled(perfect, np.random.default_rng(1).random(len(sites)) > left)
    order = order_of(sites, cell, types)
    assert_sublattices(order, name, types, perfect)
    assert order.long_range_order == pytest.approx(left, abs=0.04)


@pytest.mark.parametrize("name", ["B2", "L12"])
def test_a_disordered_zone_is_made_of_antisites(name):
    sites, cell, perfect = ordered(name, 14)
    types = shuffled(perfect, np.linalg.norm(sites - cell.diagonal() / 2, axis=1) < 0.4 * cell[0, 0])
    assert_sublattices(order_of(sites, cell, types), name, types, perfect)


@pytest.mark.parametrize(("name", "scarce"), [("B2", 2), ("L12", 2), ("L12", 1)])
def test_atoms_beyond_stoichiometry_are_antisites(name, scarce):
    sites, cell, perfect = ordered(name)
    types = np.where((perfect == scarce) & (np.random.default_rng(2).random(len(sites)) < 0.2), 3 - scarce, perfect)
    assert_sublattices(order_of(sites, cell, types), name, types, perfect)


@pytest.mark.parametrize(("share", "hosts"), [(0.05, (1, 2)), (0.03, (2,)), (0.001, (1,))])
def test_a_solute_has_no_sublattice(share, hosts):
    sites, cell, perfect = ordered("B2")
    types = np.where(np.isin(perfect, hosts) & (np.random.default_rng(3).random(len(sites)) < share), 3, perfect)
    order = order_of(sites, cell, swapped(types, 7))
    assert_sublattices(order, "B2", swapped(types, 7), perfect)
    assert_pairs(order, "bcc", sites, cell, swapped(types, 7))


def test_two_types_may_share_a_sublattice():
    sites, cell, perfect = ordered("B2")
    order = order_of(sites, cell, swapped(perfect + 2 * (random_types(len(sites), (0.6, 0.4)) - 1), 9))
    assert order.orderings == ["B2"]
    assert order.sublattices[["type", "antisites"]].tolist() == [(1, 9), (2, 9), (3, 0), (4, 0)]


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.99, 0.01), (0.7, 0.1, 0.2), (0.2,) * 5])
@pytest.mark.parametrize("structure", CELLS)
def test_random_alloys(structure, shares):
    sites, cell = crystals.perfect(structure, 9)
    types = random_types(len(sites), shares)
    order = order_of(crystals.shaken(sites), cell, types)
    assert_no_order(order)
    assert_pairs(order, structure, sites, cell, types)


def with_other_types(occupancy, types):
    """Spares a second fit. Only for a crystal without irregular atoms."""
    assert not len(occupancy.irregular)
    return replace(occupancy, source=replace(occupancy.source, types=types))


@pytest.mark.parametrize("structure", CELLS)
def test_chance_makes_no_order_in_a_small_box(structure):
    sites, cell = crystals.perfect(structure, 4)
    occupancy = occupy(Atoms(sites, Box(cell)), Ranks())
    for seed, shares in itertools.product(range(60), [(0.5, 0.5), (0.95, 0.05), (0.2,) * 5]):
        alloy = with_other_types(occupancy, random_types(len(sites), shares, seed))
        assert_no_order(order_in([alloy], (1, 2, 3, 4, 5)))


def ising_types(sites, cell, coupling, seed):
    """A BCC alloy in equilibrium that likes unlike neighbours. It would order from a ``coupling`` of 0.157."""
    rng, is_centre = np.random.default_rng(seed), superlattice("B2", sites) == 2
    neighbours = KDTree(sites, boxsize=cell.diagonal()).query(sites, 9)[1][:, 1:]
    spins = rng.choice([-1, 1], len(sites))
    for chosen in [is_centre, ~is_centre] * 100:
        up = 1 / (1 + np.exp(2 * coupling * spins[neighbours[chosen]].sum(axis=1)))
        spins[chosen] = np.where(rng.random(len(up)) < up, 1, -1)
    return (1 + (spins > 0)).astype(np.int32)


@pytest.mark.parametrize("seed", range(4))
def test_short_range_order_is_no_long_range_order(seed):
    sites, cell = crystals.perfect("bcc", 12)
    types = ising_types(sites, cell, 0.13, seed)
    order = order_of(sites, cell, types)
    assert_no_order(order)
    assert_pairs(order, "bcc", sites, cell, types)
    assert order.short_range_order["alpha"][1] < -0.12


def test_partial_order_in_equilibrium():
    sites, cell, perfect = ordered("B2")
    types = ising_types(sites, cell, 0.18, 0)
    perfect = perfect if np.mean(types == perfect) > 0.5 else 3 - perfect
    assert_sublattices(order_of(sites, cell, types), "B2", types, perfect)


@pytest.mark.parametrize("planes", [1, 3, 5, 8])
@pytest.mark.parametrize("structure", ["bcc", "fcc"])
def test_two_metals_side_by_side(structure, planes):
    sites, cell = crystals.perfect(structure, (12, 12, 8))
    types = 1 + (sites[:, 2] < (planes - 0.5) * crystals.PARAMETERS[structure] / 2).astype(np.int32)
    order = order_of(sites, cell, types)
    assert_no_order(order)
    assert_pairs(order, structure, sites, cell, types)


def test_precipitates_are_no_order():
    sites, cell = crystals.perfect("bcc", 12)
    centres = np.random.default_rng(4).random((12, 3)) @ cell
    types = 1 + (KDTree(centres, boxsize=cell.diagonal()).query(sites)[0] < 5).astype(np.int32)
    assert_no_order(order_of(sites, cell, types))


def with_point_defects(name):
    """Positions, the box and types; then the sites, types and sublattices of the atoms that are alone on a site."""
    sites, cell, perfect = ordered(name)
    types, rng = swapped(perfect, 30), np.random.default_rng(5)
    empty, split = rng.choice(len(sites), (2, 20), replace=False)
    positions = crystals.with_dumbbells(crystals.shaken(sites), split, (1, 0, 0), length=2.0)
    all_types = np.append(types, random_types(len(split), (0.5, 0.5)))
    alone = np.setdiff1d(np.arange(len(sites)), [empty, split])
    return (
        (np.delete(positions, empty, 0), cell, np.delete(all_types, empty)),
        sites[alone],
        types[alone],
        perfect[alone],
    )


@pytest.mark.parametrize("name", ["B2", "L12", "D019"])
def test_vacancies_and_dumbbells_are_left_out(name):
    alloy, sites, types, perfect = with_point_defects(name)
    order = order_of(*alloy)
    assert_sublattices(order, name, types, perfect)
    assert_pairs(order, STRUCTURE_OF[name], sites, alloy[1], types)


@pytest.mark.parametrize("name", ["B2", "L12", "D019"])
def test_heat_hides_no_antisites(name):
    sites, cell, perfect = ordered(name)
    spacing = crystals.NEIGHBOUR[STRUCTURE_OF[name]] * crystals.PARAMETERS[STRUCTURE_OF[name]]
    types = swapped(perfect, 200)
    order = order_of(crystals.shaken(sites, 0.075 * spacing), cell, types)  # about Lindemann's limit
    assert_sublattices(order, name, types, perfect)
    cold = order_of(sites, cell, types).short_range_order
    assert order.short_range_order["alpha"] == pytest.approx(cold["alpha"], abs=0.02)


def with_domain(name, shift, share, cells=16):
    """A slab of the box, across x, whose pattern is shifted by a lattice vector."""
    sites, cell, perfect = ordered(name, cells)
    shifted = superlattice(name, sites + np.array(shift) * crystals.PARAMETERS[STRUCTURE_OF[name]])
    return sites, cell, np.where((sites[:, 0] / cell[0, 0] - 0.13) % 1 < share, shifted, perfect)


@pytest.mark.parametrize("share", [0.25, 0.5])
@pytest.mark.parametrize(
    ("name", "shift"), [("B2", (0.5, 0.5, 0.5)), ("D03", (1, 0, 0)), ("L12", (0, 0.5, 0.5)), ("L10", (0.5, 0, 0.5))]
)
def test_antiphase_domains_are_not_counted_as_antisites(name, shift, share):
    sites, cell, types = with_domain(name, shift, share)
    order = order_of(sites, cell, swapped(types, 20))
    assert (order.orderings, order.is_unknown) == ([name], False)
    assert 25 <= order.antisites <= 40  # a quarter of the sites lie too near the two boundaries to have a sublattice
    assert order_of(sites, cell, types).antisites == 0
    assert_pairs(order, STRUCTURE_OF[name], sites, cell, swapped(types, 20))


def test_a_box_that_does_not_fit_the_pattern():
    for name, cells in (("D03", (11, 12, 13)), ("D019", (13, 8, 8))):
        order = order_of(*ordered(name, cells))
        assert (order.orderings, order.antisites) == ([name], 0)


@pytest.mark.parametrize("degrees", [1, 4, 8, 12])
@pytest.mark.parametrize("name", ["B2", "L12"])
def test_a_bent_crystal_has_the_right_antisites_or_none(name, degrees):
    sites, cell, perfect = ordered(name, (30, 10, 10))
    order = order_of(*bending.waved(sites, cell, degrees), swapped(perfect, 20))
    if degrees == 1 or not order.is_unknown:
        assert 36 <= order.antisites <= 40
    else:
        assert_no_order(order, is_unknown=True)


def test_a_bent_random_alloy_raises_no_doubt():
    sites, cell = crystals.perfect("bcc", (30, 10, 10))
    assert_no_order(order_of(*bending.waved(sites, cell, 8), random_types(len(sites), (0.5, 0.5))))


def test_tiles_that_lie_apart(monkeypatch):
    monkeypatch.setattr(class_counts, "MOST_ORDER_TILES", 20)
    sites, cell, perfect = ordered("B2", 24)
    assert_sublattices(order_of(sites, cell, swapped(perfect, 50)), "B2", swapped(perfect, 50), perfect)
    assert order_of(*with_domain("B2", (0.5, 0.5, 0.5), 0.5, 24)).antisites == 0


def test_grains_add_up():
    sites, cell = crystals.perfect("bcc", 8)
    grains = [(sites, cell, None), (sites, cell, random_types(len(sites), (0.5, 0.5)))]
    for name, swaps in (("L12", 4), ("B2", 9)):
        sites, cell, perfect = ordered(name)
        grains.append((sites, cell, swapped(perfect, swaps)))
    occupancies = [occupy(Atoms(sites, Box(cell), types), Ranks()) for sites, cell, types in grains]
    order = order_in(occupancies, (1, 2))
    assert (order.orderings, order.antisites) == (["", "", "L12", "B2"], 26)
    assert order.sublattices[["grain", "antisites"]].tolist() == [(2, 4), (2, 4), (3, 9), (3, 9)]
    assert order.short_range_order["pairs"].sum() == 8 * 2 * 1024 + 12 * 4000 + 8 * 3456


def test_types_without_atoms_or_off_the_lattice():
    sites, cell, perfect = ordered("B2")
    positions = np.vstack([sites, sites[::50] + (crystals.PARAMETERS["bcc"] / 2, 0, 0)])
    types = np.append(np.where(perfect == 1, 2, 300), [7] * len(sites[::50])).astype(np.int32)
    order = order_of(positions, cell, types, lattice_types=(1, 2, 300, 301))
    assert order.sublattices[["type", "antisites"]].tolist() == [(2, 0), (300, 0)]
    assert_pairs(order, "bcc", sites, cell, types[: len(sites)])


@pytest.mark.parametrize("only", [None, 2])
def test_a_pure_metal_has_no_rows(only):
    sites, cell = crystals.perfect("bcc", 6)
    atoms = Atoms(sites, Box(cell), only and np.full(len(sites), only, np.int32))
    order = order_in([occupy(atoms, Ranks())], (1, 2, 3))
    assert_no_order(order)
    assert not len(order.short_range_order)


def test_a_frame_has_its_order():
    alloy, sites, types, perfect = with_point_defects("L12")
    frame = analyze(*alloy[:2], types=alloy[2])
    assert (frame.grains["ordering"].tolist(), frame.antisites) == (["L12"], np.count_nonzero(types != perfect))
    assert frame.long_range_order == pytest.approx(1 - 30 / 1000 - 30 / 3000, abs=0.003)
    assert_pairs(frame, "fcc", sites, alloy[1], types)


def bicrystal(swaps):
    """Two B2 grains that are turned about z by ±atan(1/3), each with ``swaps`` pairs of antisites in its middle."""
    a = crystals.PARAMETERS["bcc"]
    sides, block = a * np.array([32, 4 * 10**0.5, 12]), crystals.perfect("bcc", (50, 50, 12))[0] - (25 * a, 25 * a, 0)
    positions, types = [], []
    for sign in (1, -1):
        sites = block @ np.array([[3, sign, 0], [-sign, 3, 0], [0, 0, 10**0.5]]) / 10**0.5
        inside = (np.abs(sites[:, 0]) < sides[0] / 4 - 0.9) & (sites[:, 1] > -0.01) & (sites[:, 1] < sides[1] - 0.01)
        own_types, in_middle = superlattice("B2", block[inside]), np.abs(sites[inside, 0]) < 3 * a
        own_types[in_middle] = swapped(own_types[in_middle], swaps)
        positions.append(sites[inside] + (sides[0] * (2 + sign) / 4, 0, 0))
        types.append(own_types)
    return crystals.shaken(np.vstack(positions)), np.diag(sides), np.concatenate(types)


def test_each_grain_has_its_own_sublattices():
    positions, cell, types = bicrystal(6)
    frame = analyze(positions, cell, types=types)
    assert (frame.grains["ordering"].tolist(), frame.antisites) == (["B2", "B2"], 24)
    assert frame.sublattices["antisites"].tolist() == [6] * 4
