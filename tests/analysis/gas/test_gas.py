from dataclasses import replace

import numpy as np
import pytest

import lmp_savib
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import NoCrystalError, SavibWarning
from lmp_savib.options import Options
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


def magnesium(mass):
    """With 2% of a second type on its sites."""
    positions, cell = crystals.perfect("hcp", 7)
    positions = np.random.default_rng(0).permutation(positions)
    return mixed(positions[27:], positions[:27], cell, masses=(24.0, mass))


@pytest.mark.parametrize("mass", [40.0, 39.9626])
def test_a_mass_of_forty_on_sites_is_calcium_even_when_some_of_it_is_displaced(mass):
    atoms, analysis = magnesium(mass), Analysis()
    with pytest.warns(SavibWarning, match="taken for calcium.*39.948") as told:
        assert counts(analysis.frame(atoms, Options())) == (0, 0, 0, ())
        atoms.positions[-2:] = atoms.positions[[5, 500]] + (1.0, 0, 0)
        assert counts(analysis.frame(atoms, Options())) == (2, 2, 0, ())
    assert len(told) == 1


@pytest.mark.parametrize(
    "known",
    [
        *({"masses": (24.0, mass)} for mass in (39.948, 39.95, 39.9, 20.0, 84.0, 131.0, 11.0)),
        {"masses": (24.0, 40.0), "type_names": ("Mg", "Ar")},
        {"type_names": ("Mg", "HE3"), "masses": ()},
    ],
    ids=str,
)
def test_gas_on_sites_is_known_by_a_rounded_mass_or_a_label(known):
    assert counts(Analysis().frame(replace(magnesium(0), **known), Options())) == (27, 0, 27, ("gas",))


def test_a_mass_of_forty_in_a_thinly_filled_bubble_is_argon():
    positions, cell = crystals.perfect("bcc", 10)
    centre = cell.diagonal() / 2
    host = crystals.without(positions, cell, centre, 7.0)
    guests = centre + 3.6 * np.array(list(np.ndindex(2, 2, 2))) - 2.6
    frame = Analysis().frame(mixed(host, guests, cell, masses=(184.0, 40.0)), Options())
    assert counts(frame) == (len(positions) - len(host), 0, 8, ("gas",)) and "(Ar)" in frame.note


def test_a_calcium_crystal_keeps_its_solute_and_loses_its_helium():
    positions, cell = crystals.perfect("fcc", 6)
    for mass, expected in ((24.0, (0, 0, 0, ())), (4.0, (3, 0, 3, ("gas",)))):
        atoms = mixed(positions[3:], positions[:3], cell, masses=(40.0, mass))
        assert counts(Analysis().frame(atoms, Options())) == expected


@pytest.mark.parametrize("names", [("H", "He", "Li"), ("A", "B", "C")])
def test_names_that_only_number_the_types_make_no_gas(names):
    positions, cell = crystals.perfect("fcc", 6)
    types = np.random.default_rng(0).choice(np.int32([1, 2, 3]), len(positions), p=(0.7, 0.1, 0.2))
    assert counts(Analysis().frame(Atoms(positions, Box(cell), types, type_names=names), Options())) == (0, 0, 0, ())


@pytest.mark.parametrize(
    ("formula", "structure", "a"),
    [("SiC", "zincblende", 4.36), ("ZrC", "rocksalt", 4.7), ("UO2", "fluorite", 5.47), ("GaN", "wurtzite", 3.19)],
)
def test_a_compound_is_refused_unless_a_sublattice_is_asked_for(formula, structure, a):
    from ase.build import bulk

    built = bulk(formula, structure, a).repeat(8)
    types = np.where(built.numbers == built.numbers[0], 1, 2).astype(np.int32)
    atoms = Atoms(built.positions, Box(built.cell.array), types)
    for known in ({"masses": tuple(built.get_masses()[:2])}, {"type_names": tuple(built.symbols[:2])}):
        with pytest.raises(NoCrystalError, match="a compound.*lattice_types"):
            Analysis().frame(replace(atoms, **known), Options())
        frame = Analysis().frame(replace(atoms, **known), Options(lattice_types=(1,)))
        assert counts(frame) == (0, 0, np.count_nonzero(types == 2), ())
    with pytest.raises(NoCrystalError):
        Analysis().frame(atoms, Options())


def test_an_alloy_that_is_a_quarter_void_is_no_compound():
    positions, cell = crystals.perfect("bcc", 10)
    porous = crystals.without(positions, cell, cell.diagonal() / 2, 12.3)
    atoms = mixed(porous[::2], porous[1::2], cell)
    assert counts(Analysis().frame(atoms, Options()))[:3] == (len(positions) - len(porous), 0, 0)


def test_a_hydride_and_a_carbon_steel_are_metals():
    positions, cell = crystals.perfect("fcc", 6)
    hollows = positions + (crystals.PARAMETERS["fcc"] / 2, 0, 0)
    for guests, mass in ((hollows, 1.008), (hollows[::10], 12.011)):
        atoms = mixed(positions[1:], guests, cell, masses=(58.69, mass))
        assert counts(Analysis().frame(atoms, Options())) == (1, 0, len(guests), ("gas",))
