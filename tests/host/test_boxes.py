"""Boxes as users set them up, on four ranks of real LAMMPS. Each build runs all of them in one job."""

from dataclasses import dataclass

import pytest

import lmp_savib
from tests.support.launch import BUILDS, POTENTIAL, A, monitor

WARM = "velocity all create 600 1 loop geom\ntimestep 0.002\nfix nve all nve\n"
TAKE = "python savib invoke\n"
FIX = "fix savib all python/invoke 10 end_of_step savib\n"
THREE_VACANCIES = "group gone id 100 333 601\ndelete_atoms group gone\n"
SUFFIX = ".h5"


def crystal(region="block 0 8 0 8 0 8", lattice="", fill="box", before="", types=1):
    return f"""
units metal
{before}
lattice bcc {A} {lattice}
region box {region}
create_box {types} box
region inner block INF INF INF INF 0.9 9.1
create_atoms 1 {fill}
{POTENTIAL.rstrip()}{" W" * (types - 1)}
"""


@dataclass
class Case:
    """``counts`` holds the vacancies and interstitials of each frame, or None where it must fail."""

    script: str
    counts: list
    options: str = ""


def three(set_up, during="", frames=3):
    return Case(set_up + THREE_VACANCIES + WARM + FIX + TAKE + during + "run 20\n", [(3, 0)] * frames)


# LAMMPS's lattice spacings are not the periods of an oriented crystal, so the box is given in Å.
ALONG_111 = f"block 0.1 {0.1 + 6 * 2**0.5 * A} 0.1 {0.1 + 4 * 6**0.5 * A} 0.1 {0.1 + 5 * 3**0.5 * A} units box"
SLAB = {"region": "block 0 8 0 8 0 40", "fill": "region inner"}
CASES = {
    "oriented": three(crystal(ALONG_111, "orient x 1 -1 0 orient y 1 1 -2 orient z 1 1 1")),
    "centred on zero": three(crystal("block -4 4 -4 4 -4 4", "origin 0.13 0.21 0.37")),
    "far from zero": three(crystal("block 300 308 -508 -500 0 8")),
    "tilted": three(crystal("prism 0 8 0 8 0 8 2 1 3")),
    "tilted back": three(crystal("prism 0 8 0 8 0 8 -3 -2 -1")),
    "flipping": three(
        crystal("prism 0 8 0 8 0 8 4 0 0"),
        f"fix shear all deform 1 xy delta {0.25 * A} remap x units box\n",
    ),
    "strained": three(crystal() + "change_box all x scale 1.04 y scale 0.98 z scale 0.99 remap\n"),
    "moved": Case(
        crystal() + THREE_VACANCIES + WARM + (TAKE + "displace_atoms all move 1.1 -0.7 4.3 units box\nrun 5\n") * 3,
        [(3, 0)] * 3,
    ),
    "seldom reneighboured": three(
        crystal(), "velocity all set 20 10 -15 sum yes units box\nneigh_modify every 50 delay 0 check no\n"
    ),
    "balanced": three(crystal(before="processors 4 1 1"), "balance 0.5 x 0.07 0.5 0.58\n"),
    "tiled": three(crystal(before="comm_style tiled"), "fix tiles all balance 5 0.5 rcb\n"),
    "tiled and tilted": three(crystal("prism 0 8 0 8 0 8 2 1 -3", before="comm_style tiled"), "balance 0.5 rcb\n"),
    "slab with empty ranks": Case(
        crystal(**SLAB, before="processors 1 1 4")
        + "region hole sphere 4 4 5 0.1\ndelete_atoms region hole\n"
        + (WARM + FIX + TAKE + "run 20\n"),
        [(1, 0)] * 3,
    ),
    "shrink-wrapped slab": Case(
        crystal("block 0 8 0 8 0.9 9.1", before="boundary p p s")
        + "region hole sphere 4 4 5 0.1\ndelete_atoms region hole\n"
        + (WARM + FIX + TAKE + "run 20\n"),
        [(1, 0)] * 3,
    ),
    "deleted and created": Case(
        crystal() + WARM + TAKE + THREE_VACANCIES + TAKE + "create_atoms 1 single 3.5 4 1.25\n" + TAKE,
        [(0, 0), (3, 0), (3, 1)],
    ),
    "lost": Case(
        crystal(before="boundary p p f", **SLAB)
        + "region one sphere 4 4 5 0.1\ngroup one region one\nthermo_modify lost ignore\n"
        + (WARM + FIX + TAKE + "set group one z -5\nrun 10\n"),
        [(0, 0), (1, 0)],
    ),
    "gas": Case(
        crystal(types=2)
        + THREE_VACANCIES
        + "create_atoms 2 single 3.5 4 1.25\ncreate_atoms 2 single 6.5 1 5.25\nmass 2 4.0\n"
        + TAKE,
        [(3, 0)],
        ", lattice_types=[1]",
    ),
    "real units": Case(
        crystal().replace("metal", "real").partition("pair_style")[0]
        + ("mass 1 183.84\ntimestep 2\n" + THREE_VACANCIES + FIX + "run 20\n"),
        [(3, 0)] * 2,
    ),
    "melting and back": Case(
        crystal()
        + TAKE
        + "write_dump all custom solid.dump id x y z\ndisplace_atoms all random 3 3 3 1 units box\n"
        + (TAKE + "read_dump solid.dump 0 x y z\n" + TAKE),
        [(0, 0), None, (0, 0)],
    ),
    "turning into two grains": Case(
        crystal("block 0 16 0 8 0 8")
        + TAKE
        + "region half block 7.9 INF INF INF INF INF\ndelete_atoms region half\n"
        + f"lattice bcc {A} orient x 3 1 0 orient y -1 3 0 orient z 0 0 1\ncreate_atoms 1 region half\n"
        + TAKE,
        [(0, 0), (0, 0)],
    ),
}


@pytest.fixture(scope="module", params=BUILDS, ids=lambda build: build.name)
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("boxes")
    script = "".join(
        f"clear\n{monitor(f'{name + SUFFIX!r}{case.options}')}{case.script}" for name, case in CASES.items()
    )
    request.param.run(folder, script, ranks=4)
    return folder


@pytest.mark.parametrize("name", CASES)
def test_defects_are_counted_or_the_frame_is_flagged(folder, name):
    with lmp_savib.open(folder / (name + SUFFIX)) as run:
        frames = list(run)
    counts = [(frame.vacancies, frame.interstitials) if frame.status == "ok" else None for frame in frames]
    assert counts == CASES[name].counts, [frame.note for frame in frames]
    assert all(frame.note for frame in frames if frame.status != "ok")
    assert not any(len(frame.loops) for frame in frames)


def test_the_box_did_flip(folder):
    tilts = lmp_savib.open(folder / "flipping.h5").frames["cell"][:, 1, 0]
    assert tilts[0] > 0 > tilts[-1]


def test_femtoseconds_become_picoseconds(folder):
    assert lmp_savib.open(folder / "real units.h5").frames["time"] == pytest.approx([0.02, 0.04])


def test_gas_atoms_are_counted_apart(folder):
    with lmp_savib.open(folder / "gas.h5") as run:
        assert (run[0].other_atoms, run.options.element) == (2, "W")
