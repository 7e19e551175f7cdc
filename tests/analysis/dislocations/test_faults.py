"""Tests stacking faults, twins and partials in crystals that are built from geometry."""

import numpy as np
import pytest

from lmp_savib import analyze
from tests.analysis.dislocations.checks import threading, unbalanced_ends
from tests.support import crystals

NN = 2.55
FCC, HCP = "ABC" * 5, "AB" * 7


@pytest.mark.parametrize(
    ("sequence", "faults"),
    [
        (FCC + "BCA" * 4 + "BC" + "ABC", 1),  # intrinsic: a layer is missing
        (FCC + "B" + FCC, 1),  # extrinsic: one is added
        (FCC + "BCA" * 5 + "CAB" * 5, 3),
        (HCP + "CB" * 7, 2),  # I1
        (HCP + "CA" * 7 + "BC" * 7, 3),  # I2
        (HCP + "CA" * 7 + "CBAB", 2),
        (HCP + "C" + HCP, 1),  # extrinsic
    ],
)
def test_faults_across_the_box_have_its_area_and_are_no_defects(sequence, faults):
    positions, cell = crystals.stacked(sequence, NN)
    frame = analyze(crystals.shaken(positions), cell)
    assert frame.faults["area"] == pytest.approx([cell[0, 0] * cell[1, 1]] * faults, rel=0.02)
    assert frame.fault_area == pytest.approx(frame.faults["area"].sum())
    assert abs(frame.faults["normal"][:, 2]) == pytest.approx(1, abs=0.01)
    assert (frame.status, len(frame.dislocations), len(frame.loops)) == ("ok", 0, 0)
    assert (frame.open_vacancies, frame.lone_interstitials) == (0, 0)
    assert min(frame.vacancies, frame.interstitials) == 0  # the other count is the layers that the box is off by


@pytest.mark.parametrize("periods", [1, 3, 6])
def test_a_coherent_twin_is_no_fault_no_melt_and_keeps_its_vacancies(periods):
    positions, cell = crystals.stacked("ABC" * 7 + "BAC" * periods, NN)
    rows = [crystals.nearest(positions, cell, (5, 5, (21 + 1.5 * periods) * NN * 0.816)), 700]
    frame = analyze(crystals.shaken(np.delete(positions, rows, axis=0)), cell)
    assert (frame.status, len(frame.dislocations), len(frame.loops)) == ("ok", 0, 0)
    assert frame.fault_area < 0.05 * cell[0, 0] * cell[1, 1]
    assert (frame.vacancies, frame.interstitials, frame.open_vacancies, frame.tgs_defects) == (2, 0, 2, 0)


@pytest.mark.parametrize(
    ("sequence", "aside", "family", "plane"),
    [
        ("ABC" * 10, 12**-0.5, "1/6<112>", "{111}"),
        ("AB" * 14, -(12**-0.5), "1/3<10-10>", "{0001}"),
        ("AB" * 4, 0, "1/6<11-20>", "{10-10}"),
    ],
)
def test_partials_are_the_edges_of_a_fault(sequence, aside, family, plane):
    positions, cell = crystals.stacked(sequence, NN, (60, 4 if aside else 14))
    if aside:
        positions, cell = positions[:, [0, 2, 1]], np.diag(cell.diagonal()[[0, 2, 1]])
    lift = -0.9 if aside else 0.47  # into the middle of a gap
    positions = crystals.with_dipole(positions, cell, NN * np.array([0.5, 0, aside]), 0.15, 0.85, lift)
    positions = crystals.with_dipole(positions, cell, NN * np.array([0.5, 0, -aside]), 0.35, 0.65, lift)
    frame = analyze(crystals.shaken(positions, 0.04), cell)
    assert frame.dislocations[["burgers_family", "partial"]].tolist() == [(family, True)] * 4
    assert abs(threading(frame)) == pytest.approx(NN * np.array([[0.5, 0, abs(aside)]] * 4), abs=0.08)
    places = sorted(points[:, 0].mean() for points in frame.dislocations["points"])
    assert places == pytest.approx(np.array([0.15, 0.35, 0.65, 0.85]) * cell[0, 0], abs=1.5 * NN)
    assert frame.faults["plane_family"].tolist() == [plane] * 2
    assert frame.fault_area == pytest.approx(0.4 * cell[0, 0] * cell[2, 2], rel=0.2)
    assert not len(unbalanced_ends(frame))


@pytest.mark.parametrize(("structure", "vector"), [("fcc", (0.5, 0.5, 0)), ("hcp", (1, 0, 0))])
def test_an_unrelaxed_perfect_loop_is_not_measured_as_split(structure, vector):
    positions, cell = crystals.perfect(structure, {"fcc": 16, "hcp": (20, 12, 12)}[structure])
    positions, _ = crystals.with_loop(positions, cell, crystals.PARAMETERS[structure] * np.array(vector), 12.0)
    frame = analyze(crystals.shaken(positions), cell)
    assert frame.loops[["split_fraction", "split_width"]].tolist() == [(0, 0)]
    assert not frame.dislocations["partial"].any()


@pytest.mark.parametrize("atoms", [2, 3], ids=["crossed dumbbells", "three atoms on a site"])
def test_a_di_interstitial_that_is_not_parallel_is_a_ring(atoms):
    sites, cell = crystals.perfect("bcc", 8)
    row = crystals.nearest(sites, cell, cell.sum(axis=0) / 2)
    if atoms == 2:
        positions = crystals.with_dumbbells(sites, [row, row + 1], [(1, 0, -1), (0, 1, -1)])
    else:
        corners = np.array([(2, -1, -1), (-1, 2, -1), (-1, -1, 2)]) * 0.5
        positions = np.vstack([np.delete(sites, row, axis=0), sites[row] + corners])
    assert analyze(positions, cell).clusters[["size", "morphology"]].tolist() == [(2, "ring")]
