"""The TEM counts by g·b."""

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.errors import OptionError
from tests.support import crystals
from tests.support.launch import A


@pytest.fixture(scope="module")
def dump(tmp_path_factory):
    """Loops of 1/2[111], 1/2[1-11] and [001], in a box with three different edges."""
    positions, cell = crystals.perfect("bcc", (48, 20, 24), A)
    for place, burgers in enumerate(((0.5, 0.5, 0.5), (0.5, -0.5, 0.5), (0, 0, 1))):
        centre = (place / 3 + 0.15, 0.5, 0.5) @ cell
        positions, _ = crystals.with_loop(positions, cell, A * np.array(burgers), 13.0, centre=centre, decay=1.5)
    crystals.write_dump(path := tmp_path_factory.mktemp("loops") / "dump", positions, cell)
    return str(path)


@pytest.mark.parametrize(
    ("flags", "loops", "share", "cells"),
    [
        ("", 3, 2 / 3, 48 * 20),
        ("--tem-g 200", 2, 1, 48 * 20),
        ("--tem-g 1 -1 0", 1, 1, 48 * 20),
        ("--tem-g 002 --tem-beam 1 0 0", 3, 1, 20 * 24),
        ("--tem-g 200 --tem-beam 0 1 2", 2, 1, 48 * 20 * 2 / 5**0.5),
        ("--tem-beam 0 1 0", 3, 2 / 3, 48 * 24),
    ],
)
def test_the_loops_in_contrast_over_the_area_across_the_beam(dump, flags, loops, share, cells, tmp_path):
    assert main(["analyze", dump, "-o", str(tmp_path / "run.h5"), *flags.split()]) == 0
    with lmp_savib.open(tmp_path / "run.h5") as run:
        series = run.observables()
    assert series["tem_loops"].tolist() == [loops]
    assert series["tem_areal_density"] == pytest.approx(loops * share / (cells * A**2) * 1e20, rel=1e-3)


def test_a_reflection_that_does_not_suit_the_crystal_is_refused(dump, tmp_path, capsys):
    crystal = crystals.perfect("bcc", 6)
    with pytest.raises(OptionError, match="forbidden"):
        lmp_savib.analyze(*crystal, tem_g=(1, 0, 0))
    with pytest.raises(OptionError, match="must be across"):
        lmp_savib.analyze(*crystal, tem_g=(0, 0, 2), tem_beam=(0, 0, 1))
    assert main(["analyze", dump, "-o", str(tmp_path / "run.h5")]) == 0
    assert main(["report", str(tmp_path / "run.h5"), "--tem-g", "111"]) == 1
    assert "forbidden" in capsys.readouterr().err
