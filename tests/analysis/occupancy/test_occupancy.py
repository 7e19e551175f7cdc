from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

import lmp_savib
from lmp_savib.analysis.lattice.fit import fit_lattice
from lmp_savib.analysis.occupancy import refine
from lmp_savib.analysis.occupancy.positions import site_positions
from lmp_savib.analysis.occupancy.wigner_seitz import mark_sites
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import NoCrystalError
from tests.support import crystals, peers
from tests.support.needs import need_ovito

STRUCTURES = ("bcc", "fcc", "hcp")


def damaged(structure, seed, cells=8):
    """Sites, atoms and box: some atoms are gone, some are thrown anywhere, and some are new."""
    rng = np.random.default_rng(seed)
    sites, cell = crystals.perfect(structure, cells)
    positions = crystals.shaken(sites, 0.1, seed)[rng.permutation(len(sites))[rng.integers(20) :]]
    positions[:30] += rng.normal(0, 1.5, (30, 3))
    return sites, np.vstack([positions, rng.random((rng.integers(20), 3)) @ cell]), cell


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("seed", range(4))
def test_marked_sites_are_those_of_a_search_for_nearest_sites(structure, seed):
    sites, positions, cell = damaged(structure, seed)
    frame = lmp_savib.analyze(positions, cell)
    sides = cell.diagonal()
    marked = site_positions(frame)
    shift = crystals.shortest(marked[0] - sites[crystals.nearest(sites, cell, marked[0])], cell)
    assert np.linalg.norm(shift) < 0.02
    tree = cKDTree((sites + shift) % sides, boxsize=sides)
    distances, owners = tree.query(positions % sides)
    counts = np.bincount(owners, minlength=len(sites))
    far = distances > 0.3 * frame.a * crystals.NEIGHBOUR[structure] * (0.9866 if structure == "hcp" else 1)
    expected = np.append(owners[far | (counts[owners] > 1)], np.flatnonzero(counts == 0))
    assert sorted(tree.query(marked % sides)[1]) == sorted(expected)
    assert frame.interstitials - frame.vacancies == len(positions) - len(sites)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_counts_are_ovitos(structure):
    need_ovito()
    sites, positions, cell = damaged(structure, 7, cells=12)
    frame = lmp_savib.analyze(positions, cell)
    assert (frame.vacancies, frame.interstitials) == peers.wigner_seitz(positions, sites, cell)


@pytest.mark.parametrize("periods", [1, 40, 30000])
def test_unwrapped_atoms_give_the_same_sites(periods):
    _, positions, cell = damaged("bcc", 1)
    images = np.random.default_rng(0).integers(-periods, periods + 1, positions.shape)
    images[::2] = 0
    inside, outside = lmp_savib.analyze(positions, cell), lmp_savib.analyze(positions + images @ cell, cell)
    assert np.array_equal(inside.sites["cell"], outside.sites["cell"])
    assert np.allclose(inside.sites["offset"], outside.sites["offset"], atol=1e-4)


@pytest.mark.parametrize("open_axis", range(3))
def test_a_slab_is_covered_with_sites_after_its_planes_are_counted_again(open_axis):
    """The fit has missed the shear that a dipole gives the box, by one cell along one edge."""
    sites, cell = crystals.perfect("bcc", 24)
    box = Box(cell, periodic=tuple(axis != open_axis for axis in range(3)))
    true = fit_lattice(Atoms(sites, box), None, None, None, Ranks())
    shear = np.eye(3)
    shear[open_axis - 1, open_axis - 2] = 1 / 24
    fitted = replace(true, vectors=true.vectors @ shear, fits_throughout=False)
    occupancy = mark_sites(Atoms(crystals.shaken(sites), box), fitted, 0.3, None, Ranks())
    assert occupancy.lattice.vectors == pytest.approx(true.vectors, abs=0.01)
    assert np.count_nonzero(occupancy.occupants) == len(sites)


def test_gas_atoms_are_left_out():
    sites, cell = crystals.perfect("bcc", 8)
    gas = np.vstack([sites[:4], sites[100:160] + [1.58, 0.79, 0]])
    positions = crystals.shaken(np.vstack([gas, sites[4:]]))
    types = np.r_[np.full(len(gas), 3), np.arange(len(sites) - 4) % 2 + 1]
    frame = lmp_savib.analyze(positions, cell, types=types, lattice_types=[1, 2])
    assert (frame.vacancies, frame.interstitials, frame.other_atoms) == (4, 0, len(gas))
    with pytest.raises(NoCrystalError, match="lattice_types"):
        lmp_savib.analyze(positions, cell, types=types, lattice_types=[4])


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_lost_atom_is_an_error(value):
    positions, cell = crystals.perfect("bcc", 14)
    positions[77, 1] = value
    with pytest.raises(NoCrystalError, match="not finite"):
        lmp_savib.analyze(positions, cell)


@pytest.mark.parametrize("structure", [*STRUCTURES, "oriented"])
@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("kind", ["periodic", "split", "fixed"])
def test_a_slabs_vacuum_craters_and_adatoms_are_no_defects(structure, axis, kind):
    if structure == "oriented":
        sites, cell = crystals.oriented("bcc", [(7, -7, 0), (4, 4, -8), (6, 6, 6)])
    else:
        sites, cell = crystals.perfect(structure, 9)
    up, middle = np.eye(3)[axis], cell.sum(axis=0) / 2
    top = middle + up * cell[axis] / 2
    positions = sites[np.linalg.norm(sites - top, axis=1) > 5]
    positions = crystals.without(positions, cell, positions[crystals.nearest(positions, cell, middle)], 0.1)
    adatom = sites[crystals.nearest(sites, cell, 2 * up)] + cell[axis]
    positions = crystals.shaken(np.vstack([positions, adatom, top + 7 * up])) * (1 + 0.012 * up)
    cell[axis, axis] += 19.3
    if kind == "split":
        positions = (positions - 11 * up) % cell.diagonal()
    frame = lmp_savib.analyze(positions, cell, -up * 3, periodic=(up == 0) | (kind != "fixed"))
    assert (frame.vacancies, frame.interstitials, frame.status) == (1, 0, "ok")
    assert frame.periodic.tolist() == (up == 0).tolist()


@pytest.mark.parametrize("tip", [0, 25])
def test_a_slab_in_much_vacuum_keeps_a_thin_tip_that_a_sample_misses(tip, monkeypatch):
    monkeypatch.setattr(refine, "REGRESSED_ATOMS", 100)
    sites, cell = crystals.perfect("bcc", (30, 30, 50))
    in_tip = (np.abs(sites[:, :2] - 20).max(axis=1) < 8) & (sites[:, 2] < (20 + tip) * 3.165 - 0.1)
    positions = sites[(sites[:, 2] < 20 * 3.165 - 0.1) | in_tip]
    positions = np.delete(positions, crystals.nearest(positions, cell, (20, 20, (16 + tip) * 3.165)), axis=0)
    frame = lmp_savib.analyze(np.vstack([crystals.shaken(positions), (5, 5, 300)]), cell * [1, 1, 3])
    assert (frame.vacancies, frame.interstitials) == (1, 0)


def test_a_particle_in_vacuum():
    sites, cell = crystals.perfect("fcc", 14)
    distances = np.linalg.norm(sites - cell.sum(axis=0) / 2, axis=1)
    frame = lmp_savib.analyze(crystals.shaken(sites[(distances < 18) & (distances > 0.1)]), cell * 1.07)
    assert (frame.vacancies, frame.interstitials) == (1, 0)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("seed", range(3))
def test_shrink_wrapped_blocks_and_thin_films(structure, seed):
    sites, cell = crystals.perfect(structure, (9, 7, 8))
    positions = crystals.shaken(
        np.delete(sites, crystals.nearest(sites, cell, cell.sum(axis=0) / 2), axis=0), seed=seed
    )
    tight = lmp_savib.analyze(
        positions, np.diag(np.ptp(positions, axis=0)), positions.min(axis=0), periodic=[False] * 3
    )
    film = lmp_savib.analyze(positions, cell + np.diag([0, 0, 30]))
    assert [(frame.vacancies, frame.interstitials) for frame in (tight, film)] == [(1, 0)] * 2


def test_a_second_gap_is_flagged():
    sites, cell = crystals.perfect("bcc", (6, 6, 30))
    frame = lmp_savib.analyze(crystals.shaken(sites[abs(sites[:, 2] - 45) > 5]), cell + np.diag([0, 0, 25]))
    assert "gap between slabs" in frame.note


@pytest.mark.parametrize("far", [30.0, 1e3, 1e7])
@pytest.mark.parametrize("periodic", [(True, True, False), (False, False, False)])
def test_atoms_that_fly_off_cost_no_sites_and_make_no_defects(far, periodic):
    positions, cell = crystals.perfect("bcc", 8)
    positions = np.delete(positions, crystals.nearest(positions, cell, cell.diagonal() / 2), axis=0)
    flown = cell.diagonal() + far * np.random.default_rng(0).uniform(0.5, 1, (9, 3))
    box = np.diag(np.where(periodic, cell.diagonal(), cell.diagonal() + far))
    frame = lmp_savib.analyze(crystals.shaken(np.vstack([flown, positions])), box, periodic=periodic)
    assert (frame.vacancies, frame.interstitials, frame.flags) == (1, 0, ())
    assert frame.cell[2, 2] < 100
