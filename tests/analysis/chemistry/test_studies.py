"""Gas, solutes and depth profiles in boxes that are built from geometry."""

import numpy as np
import pytest

from lmp_savib import Options, analyze, find_primitives
from lmp_savib.core.box import Atoms, Box
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from tests.support import crystals

A = crystals.PARAMETERS["bcc"]


def with_gas(positions, places):
    types = np.append(np.ones(len(positions), int), np.full(len(places), 2))
    return np.vstack([positions, places]), types


def test_each_bubble_has_its_gas_for_each_vacancy():
    sites, cell = crystals.perfect("bcc", 14)
    void, single = np.full(3, 7 * A), np.full(3, 2 * A)
    kept = crystals.without(crystals.without(sites, cell, void, 3.3), cell, single, 0.1)
    inside = void + np.random.default_rng(0).uniform(-2, 2, (30, 3))
    between = np.array([[11.5, 11.25, 3]]) * A
    positions, types = with_gas(crystals.shaken(kept), np.vstack([inside, single + np.eye(3) * 0.8, between]))
    frame = analyze(positions, cell, types=types, lattice_types=[1])
    for each in (frame, reanalyze(frame, Options(lattice_types=[1]))):
        assert sorted(each.bubbles[["vacancies", "atoms", "gas_per_vacancy"]].tolist()) == [(1, 3, 3), (15, 30, 2)]
        assert (each.clusters["size"][each.bubbles["cluster"]] == -each.bubbles["vacancies"]).all()
    assert len(frame.gas) == 34


def alloy():
    """A tenth of the atoms are of type 2, and all that are near a void. Those near a loop's rim are of type 3."""
    sites, cell = crystals.perfect("bcc", 20)
    positions, _ = crystals.with_loop(sites, cell, (0, 0, A), 11.0, centre=np.zeros(3))
    positions = crystals.without(positions, cell, cell.sum(axis=0) / 2, 5.0)
    types = np.random.default_rng(0).choice([1, 2, 3], len(positions), p=[0.7, 0.1, 0.2])
    types[np.linalg.norm(positions - cell.sum(axis=0) / 2, axis=1) < 9] = 2
    x, y, z = crystals.shortest(positions, cell).T
    types[np.hypot(np.hypot(x, y) - 11, z) < 6] = 3
    return Atoms(crystals.shaken(positions), Box(cell), types.astype(np.int32))


def test_enrichment_is_a_types_share_over_its_share_in_the_matrix():
    atoms = alloy()
    rows = analyze(atoms.positions, atoms.box.cell, types=atoms.types).enrichment
    found = {(place, number): value for place, number, value in rows[["place", "type", "enrichment"]].tolist()}
    assert (found["voids", 2], found["loops", 3]) == pytest.approx((10, 5), rel=0.12)
    assert (found["voids", 1], found["loops", 1], found["matrix", 2]) == (0, 0, 1)
    assert np.isnan(found["network", 1]) and rows["atoms"].sum() == len(atoms.types)
    assert not len(analyze(atoms.positions, atoms.box.cell).enrichment)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_slab_has_its_damage_and_gas_by_depth(periodic):
    sites, cell = crystals.perfect("bcc", (8, 8, 19))
    top = sites[:, 2].max()
    rows = [crystals.nearest(sites, cell, (x, 5, top - depth)) for x, depth in ((3, 15), (13, 15), (3, 35), (13, 45))]
    kept = np.delete(crystals.with_dumbbells(sites, rows[3:], (1, 1, 1)), rows[:3], axis=0)
    positions, types = with_gas(crystals.shaken(kept), [(1.6, 0.8, top - 4.7), (8, 0.8, top + 9)])
    frame = analyze(
        positions - (0, 0, 7 * periodic),
        cell + np.diag([0, 0, 25]),
        types=types,
        lattice_types=[1],
        periodic=[1, 1, periodic],
    )
    profile = frame.depth_profile
    assert profile["depth"] == pytest.approx([5, 15, 25, 35, 45, 55], abs=1)
    assert profile["open_vacancies"].tolist() == [0, 2, 0, 1, 0, 0]
    assert profile["interstitials"].tolist() == [0, 0, 0, 0, 1, 0]
    assert profile["gas_atoms"].tolist() == [1, 0, 0, 0, 0, 0]
    assert profile["sites"].sum() == pytest.approx(len(sites), rel=0.03)


def test_the_primitives_of_a_loop_are_its_strings_in_a_square_net():
    sites, cell = crystals.perfect("bcc", 14)
    positions, strings = crystals.with_loop(sites, cell, (0, 0, A), 7.0, centre=np.zeros(3), decay=1)
    frame = analyze(crystals.shaken(crystals.without(positions, cell, np.full(3, 7 * A), 3.0)), cell)
    found, (loop,) = find_primitives(frame), frame.loops
    assert found.lines[["size", "loop", "cluster"]].tolist() == [(1, loop["id"], loop["cluster"])] * strings
    assert abs(found.lines["direction"][:, 2]) == pytest.approx(1)
    assert found.lines["boundary"].sum() == loop["boundary"]
    across = crystals.shortest(found.lines["centre"][:, None] - found.lines["centre"], cell)[..., :2]
    assert found.edges.tolist() == np.argwhere(np.triu(np.linalg.norm(across, axis=2) < 4, 1)).tolist()
    assert np.count_nonzero(found.site_loops == loop["id"]) == 2 * strings
    assert frame.clusters["morphology"][found.site_clusters[frame.sites["type"] == 0]].tolist() == ["void"] * 9
