from dataclasses import replace

import numpy as np
import pytest

import lmp_savib
from lmp_savib.crystal.box import Atoms, Box
from lmp_savib.options import Options
from lmp_savib.pipeline import Analysis
from tests.support import crystals

A = crystals.PARAMETERS["bcc"]


def mixed(host, guests, cell, **known):
    types = np.repeat(np.array([1, 2], np.int32), [len(host), len(guests)])
    return Atoms(crystals.shaken(np.vstack([host, guests])), Box(cell), types, **known)


def counts(frame):
    return frame.vacancies, frame.interstitials, frame.other_atoms, frame.flags


@pytest.mark.parametrize(
    ("known", "is_gas"),
    [
        ({"masses": (183.84, 4.0)}, True),
        ({"masses": (55.845, 131.293)}, True),
        ({"type_names": ("W", "D")}, True),
        ({"masses": (183.84, 186.21)}, False),
        ({"masses": (24.305, 40.078)}, False),  # calcium, not argon
        ({"masses": (1.0, 1.0)}, False),
        ({"type_names": ("W", "Re"), "masses": (183.84, 1.0)}, False),
        ({}, False),
    ],
)
def test_atoms_on_sites_are_gas_only_by_mass_or_name(known, is_gas):
    positions, cell = crystals.perfect("bcc", 7)
    atoms = mixed(positions[3:], positions[:3], cell, **known)
    assert counts(Analysis().frame(atoms, Options())) == ((3, 0, 3, ("gas",)) if is_gas else (0, 0, 0, ()))
    assert counts(Analysis().frame(atoms, Options(lattice_types=(1, 2)))) == (0, 0, 0, ())


@pytest.mark.parametrize("structure", ["bcc", "fcc"])
@pytest.mark.parametrize("share", [0.001, 0.05, 0.15])
def test_dissolved_gas_is_known_by_its_place(structure, share):
    positions, cell = crystals.perfect(structure, 8)
    hollow = crystals.PARAMETERS[structure] * np.array([0.5, 0.25 * (structure == "bcc"), 0])
    guests = np.random.default_rng(0).permutation(positions)[: int(share * len(positions))] + hollow
    atoms = mixed(positions[1:], guests, cell)
    assert counts(lmp_savib.analyze(atoms.positions, cell, types=atoms.types)) == (1, 0, len(guests), ("gas",))


def test_a_bubble_is_known_by_its_place_and_remembered():
    positions, cell = crystals.perfect("bcc", 10)
    centre = cell.diagonal() / 2
    host = crystals.without(positions, cell, centre, 7.0)
    guests = np.random.default_rng(0).uniform(-6, 6, (300, 3))
    guests = centre + guests[np.linalg.norm(guests, axis=1) < 6]
    analysis, holes = Analysis(), len(positions) - len(host)
    assert counts(analysis.frame(mixed(host, guests, cell), Options())) == (holes, 0, len(guests), ("gas",))
    assert counts(analysis.frame(mixed(positions[4:], positions[:4], cell), Options())) == (4, 0, 4, ("gas",))


def test_extra_metal_atoms_with_a_type_of_their_own_are_no_gas():
    positions, cell = crystals.perfect("bcc", 12)
    looped, size = crystals.with_loop(positions, cell, A / 2 * np.ones(3), 8.0)
    dumbbells = crystals.with_dumbbells(positions, [10, 500, 900], (1, 1, 0))
    cage = crystals.with_c15(positions, cell, A, cell.diagonal() / 2)
    marked = np.linalg.norm(crystals.shortest(cage[:, None] - positions, cell), axis=2).min(axis=1) > 0.5
    frame = Analysis().frame(mixed(cage[~marked], cage[marked], cell), Options())
    assert counts(frame) == (4, 6, 0, ())
    for atoms, extra in ((looped, size), (dumbbells, 3)):
        assert counts(Analysis().frame(mixed(atoms[:-extra], atoms[-extra:], cell), Options())) == (0, extra, 0, ())


def test_a_gas_type_without_atoms_gets_no_note():
    positions, cell = crystals.perfect("bcc", 6)
    atoms = replace(mixed(positions, positions[:0], cell), masses=(183.84, 4.0))
    assert counts(Analysis().frame(atoms, Options())) == (0, 0, 0, ())
