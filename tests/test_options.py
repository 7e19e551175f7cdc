import re
from dataclasses import fields

import numpy as np
import pytest

import lmp_savib
from lmp_savib.errors import OptionError
from tests.support import crystals
from tests.support.docs import page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strucure": "bcc"}, "Did you mean 'structure'"),
        ({"structure": "sc"}, "one of bcc, fcc, hcp"),
        ({"min_loop_size": 7.5}, "whole number from 3"),
        ({"min_loop_size": True}, "whole number"),
        ({"pka_energy": -1}, "above 0"),
        ({"pka_energy": float("nan")}, "pka_energy is nan"),
        ({"lattice_types": [0]}, "lattice_types"),
        ({"lattice_types": []}, "empty"),
        ({"overwrite": "no"}, "True or False"),
        ({"cascades": "v_n"}, "only in a running job"),
        ({"origin": (0, 0)}, r"shape \(2,\); give \(3,\)"),
        ({"types": np.zeros(128)}, "from 1"),
        ({"types": ["W"] * 128}, "not an array of numbers"),
    ],
)
def test_a_wrong_option_names_the_remedy(options, message):
    with pytest.raises(OptionError, match=message):
        lmp_savib.analyze(*crystals.perfect("bcc", 4), **options)


def test_wrong_arrays_name_the_remedy():
    positions, cell = crystals.perfect("bcc", 4)
    for arguments, message in (((positions.T, cell), r"\(N, 3\)"), ((positions, cell * [1, 1, 0]), "no volume")):
        with pytest.raises(OptionError, match=message):
            lmp_savib.analyze(*arguments)


def test_arrays_of_any_layout_are_read_and_left_alone():
    positions, cell = crystals.perfect("bcc", 5)
    positions = positions[1:]
    frozen = positions.copy()
    frozen.flags.writeable = False
    for form in (positions.tolist(), np.asfortranarray(positions), positions.astype(np.float32), frozen):
        assert lmp_savib.analyze(form, cell.tolist()).vacancies == 1
    assert np.array_equal(frozen, positions)


def test_the_papers_dose_from_arrays():
    frame = lmp_savib.analyze(*crystals.perfect("fcc", 6), cascades=249, pka_energy=20e3, displacement_energy=40)
    assert frame.dpa * (6 / 120) ** 3 == pytest.approx(7.205e-3, rel=1e-4)


def test_the_manual_lists_every_option_with_its_default():
    rows = dict(
        re.findall(r"^\| `(\w+)` \| (.*?) \|", page("options.md").split("## From the command line")[0], re.MULTILINE)
    )
    defaults = {option.name: option.default for option in fields(lmp_savib.Options)}
    assert rows == {name: "" if value in (None, (), "") else f"`{value!r}`" for name, value in defaults.items()}


def test_a_frame_takes_the_positional_arguments_of_the_first_release():
    released = """index job superseded step source_time time wall_time status note source_cascades source_dose cascades
    dose_model dpa arc_dpa cell origin periodic structure a c lattice_vectors lattice_origin drift atoms other_atoms
    lattice_sites vacancies interstitials displaced boundary_interstitials bulk_interstitials boundary_vacancies
    bulk_vacancies next_loop_id seconds clusters loops contours partials composition dumbbells events sites"""
    frame = lmp_savib.Frame(*released.split())
    assert [getattr(frame, name) for name in released.split()] == released.split()
