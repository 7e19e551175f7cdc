"""Twins are all counted or none, or else the frame says so. Boundaries have their Σ."""

import itertools

import numpy as np
import pytest
from ase.cluster import Icosahedron
from scipy.spatial.transform import Rotation

import lmp_savib
from lmp_savib.analysis.grains.coincidence import sigma_of
from tests.support import crystals, phases
from tests.support.launch import PYPI, monitor


@pytest.mark.parametrize("layers", [3, 4, 5, 6, 7, 9])
def test_equal_lamellae_are_all_grains_or_none(layers):
    frame = lmp_savib.analyze(*phases.lamellae([layers] * 6))
    assert len(frame.grains) in (1, 6)
    assert (frame.flags, frame.vacancies, frame.interstitials, frame.dislocation_length) == ((), 0, 0, 0)
    assert frame.grain_boundaries[["sigma", "coherent_twin"]].tolist() == [(3, True)] * 6 * (len(frame.grains) > 1)


def test_a_five_fold_wire_has_five_twins_or_a_flag():
    thick, thin = (lmp_savib.analyze(*phases.five_fold_wire(shells)) for shells in (10, 6))
    assert (len(thick.grains), thick.dislocation_length, thick.flags) == (5, 0, ())
    assert thick.grain_boundaries[["sigma", "coherent_twin"]][:5].tolist() == [(3, True)] * 5
    assert "thin_twins" in thin.flags


def test_twins_that_lie_wholly_in_a_skin_are_flagged_on_real_ranks(tmp_path):
    positions, cell = phases.five_fold_wire(6)
    box = "".join(f"0 {edge} {axis}lo {axis}hi\n" for edge, axis in zip((70, 70, cell[2, 2]), "xyz", strict=True))
    rows = "".join(f"{n + 1} 1 {x - 10} {y - 10} {z}\n" for n, (x, y, z) in enumerate(positions))
    (tmp_path / "data").write_text(f"\n\n{len(positions)} atoms\n1 atom types\n{box}\nAtoms\n\n{rows}")
    script = "units metal\nread_data data\nmass * 108\npair_style zero 3\npair_coeff * *\nrun 0\n"
    PYPI.run(tmp_path, script + monitor() + "python savib invoke\n", ranks=3)
    frame = lmp_savib.open(tmp_path / "run.h5")[0]
    assert (len(frame.grains), frame.flags) == (3, ("thin_twins",))


def test_an_icosahedron_has_its_thirty_twin_boundaries_and_no_line():
    frame = lmp_savib.analyze(Icosahedron("Ag", 14).positions + 50, 100 * np.eye(3))
    assert frame.grain_boundaries["coherent_twin"].sum() == 30
    assert (frame.dislocation_length, frame.vacancies, frame.interstitials) == (0, 0, 0)


def test_most_dumbbells_and_all_vacancies_inside_thin_twins_are_counted():
    found = []
    for layers, axis in itertools.product((2, 3, 4, 5, 6), ((1, 1, 1), (0.7, 0.4, 0.58))):
        sites, cell = phases.lamellae([layers, 18 + layers])
        for layer in range(layers - 1):
            row = crystals.nearest(sites, cell, (20, 20, 2.087 * layer))
            hole = crystals.nearest(sites, cell, sites[row] + (15, 15, 0))
            frame = lmp_savib.analyze(np.delete(crystals.with_dumbbells(sites, [row], axis, 2.1), hole, axis=0), cell)
            assert frame.vacancies == 1
            found.append(frame.interstitials)
    assert max(found) == 1
    assert np.mean(found) > 0.75


@pytest.mark.parametrize(
    ("axis", "degrees", "sigma"),
    [
        ((1, 1, 1), 60, 3),
        ((1, 1, 0), 70.53, 3),
        ((1, 0, 0), 36.87, 5),
        ((1, 1, 1), 38.21, 7),
        ((1, 1, 0), 38.94, 9),
        ((1, 1, 0), 50.48, 11),
        ((1, 0, 0), 22.62, 13),
        ((1, 1, 1), 46.83, 19),
        ((1, 0, 0), 10, 1),
        ((1, 0, 0), 45, 0),
    ],
)
def test_sigma_is_that_of_the_tables(axis, degrees, sigma):
    turn = Rotation.from_rotvec(np.radians(degrees) * np.array(axis) / np.linalg.norm(axis))
    equivalent = (Rotation.create_group("O") * turn).as_matrix()
    assert set(sigma_of(equivalent)) == {sigma}
