"""Tests faults and partials that real MD has relaxed, against OVITO's DXA and a Burgers circuit."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from lmp_savib import analyze
from tests.analysis.dislocations.checks import threading, unbalanced_ends
from tests.support import crystals, launch, md, md_frames, peers
from tests.support.needs import need_ovito
from tests.validation import cases


def relaxed(element, positions, cell, kelvin=300, steps=200):
    """Return the positions and the cell of a metal after some ``steps`` of MD at a temperature."""
    launch.PYPI.require()
    with md.Simulation(element, positions, cell) as simulation:
        return simulation.warm(kelvin, steps).frame()


@pytest.mark.parametrize(("element", "kelvin"), [("Cu", 600), ("Ni", 300)])
def test_the_ribbon_of_an_edge_dislocation_has_the_width_that_dxa_gives(element, kelvin):
    need_ovito()
    positions, cell = relaxed(element, *cases.edge_dipole(element, 20, 8, 2), kelvin, 500)
    frame, theirs = analyze(positions, cell), peers.dxa(positions, cell, "fcc")
    assert frame.dislocations["burgers_family"].tolist() == ["1/6<112>"] * 4
    widths = cases.ribbon_widths([line.points for line in theirs], cell)
    assert cases.ribbon_widths(frame.dislocations["points"], cell) == pytest.approx(widths, rel=0.15)
    assert frame.faults["area"] == pytest.approx(np.sort(widths)[::-1] * cell[2, 2], rel=0.3)


def test_a_tetrahedron_has_four_faces_and_six_stair_rods():
    positions, cell, size = cases.Built("Cu", 11, 300, "sft", (1, 1, 1), 18.0, vacancy=True).build()
    frame = analyze(*relaxed("Cu", positions, cell, 600, 300))
    assert frame.dislocations[["burgers_family", "start"]].tolist() == [("1/6<110>", "junction")] * 6
    assert frame.dislocations["length"].mean() == pytest.approx(7 * 2.556, rel=0.25)
    assert (len(frame.faults), len(unbalanced_ends(frame))) == (4, 0)
    assert frame.clusters[["size", "morphology"]].tolist() == [(-size, "sft")]


def test_a_truncated_tetrahedron_is_a_tetrahedron():
    positions, cell = md.crystal("Cu", 11)
    corner = positions[crystals.nearest(positions, cell, cell.sum(axis=0) / 2)]
    steps = [(i, j) for i in range(8) for j in range(8 - i) if i + j > 1 and i < 7]
    places = corner + np.array(steps) @ [[1, -1, 0], [1, 0, -1]] * md.METALS["Cu"].a / 2
    positions = np.delete(positions, [crystals.nearest(positions, cell, place) for place in places], axis=0)
    frame = analyze(*relaxed("Cu", positions, cell, 700, 500))
    assert (frame.clusters[["size", "morphology"]].tolist(), len(frame.loops)) == ([(-len(steps), "sft")], 0)


def test_a_frank_loop_is_one_partial_about_its_fault_and_is_not_split():
    positions, cell, size = cases.Built("Ni", 12, 300, "1/3<111>", (1, -1, 1), 10.0).build()
    frame = analyze(*relaxed("Ni", positions, cell))
    assert frame.dislocations[["burgers_family", "partial", "loop"]].tolist() == [("1/3<111>", True, 0)]
    assert frame.fault_area == pytest.approx(size * 2.49**2 * 0.75**0.5, rel=0.25)
    assert frame.loops["split_fraction"].tolist() == [0]


def test_a_relaxed_perfect_loop_is_measured_as_split():
    frame = analyze(*md_frames.frame("ni_perfect_sia"))
    assert "1/6<112>" in frame.dislocations["burgers_family"] and frame.network_length == 0
    assert frame.loops["split_fraction"][0] > 0.2 and 2.5 < frame.loops["split_width"][0] < 10


def burgers_circuit(positions, cell, corners, a, c):
    """Return the sum of the perfect HCP bonds along a closed walk from atom to atom through the ``corners`` (x, y)."""
    turns = 1j * np.exp(1j * np.pi / 6 * np.arange(12))
    bonds = [(a * t.real, 0, a * t.imag) for t in turns[::2]]
    bonds = np.array(
        bonds + [(a * t.real / 3**0.5, y, a * t.imag / 3**0.5) for t in turns[1::2] for y in (c / 2, -c / 2)]
    )
    sides = cell.diagonal()
    tree, total = KDTree(positions % sides % sides, boxsize=sides), np.zeros(3)
    stops = tree.query([(x, y, 1) for x, y in corners])[1]
    for here, goal in zip(stops, np.roll(stops, -1), strict=True):
        while here != goal:
            near = tree.query(tree.data[here], 13)[1][1:]
            step = near[np.linalg.norm(crystals.shortest(positions[near] - positions[goal], cell), axis=1).argmin()]
            way = crystals.shortest(positions[step] - positions[here], cell)
            total, here = total + bonds[np.linalg.norm(bonds - way, axis=1).argmin()], step
    return total


@pytest.mark.parametrize("with_a", [True, False], ids=["c+a", "c"])
def test_c_and_c_plus_a_lines_have_the_net_vector_of_a_burgers_circuit(with_a):
    positions, cell, built = cases.c_plus_a_dipoles("Zr", with_a)
    positions, cell = relaxed("Zr", positions, cell)
    around = [(1, 1), (2, 1), (3, 1), (3, 2), (3, 3), (2, 3), (1, 3), (1, 2)]
    corners = (np.array(around) - 2) * (0.22, 0.18) + 0.25
    circuit = burgers_circuit(positions, cell, corners * cell.diagonal()[:2], 3.234, 3.234 * 1.598)
    assert abs(circuit) == pytest.approx(built, abs=1e-6)
    frame = analyze(positions, cell)
    middles = np.array([points.mean(axis=0) for points in frame.dislocations["points"]]) % cell.diagonal()
    net = threading(frame)[(middles < cell.diagonal() / 2)[:, :2].all(axis=1)].sum(axis=0)
    assert net * np.sign(net @ circuit) == pytest.approx(circuit, abs=0.3)
    assert frame.status == "ok" and len(frame.dislocations) <= 10
