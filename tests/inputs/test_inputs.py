"""The shipped inputs at toy size, and the physics of their parts."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lmp_savib
from tests.support.launch import DEBIAN, INPUTS, POTENTIAL, PYPI, A, all_builds, both_builds, toy_flags

MAKE_TABLE = INPUTS / "potentials/make_table.py"


def run_input(build, folder, name, ranks=1, **settings):
    job = build.run(folder, INPUTS / f"in.{name}", *toy_flags(inputs=INPUTS, **settings), ranks=ranks)
    assert not [warning for warning in job.warnings if "pka_energy is 5 eV" not in warning]
    return lmp_savib.open(folder / f"{name}.h5")


def knock_ons(folder):
    """The velocities that the log shows, once every reference in the command has been replaced."""
    found = re.findall(r"^velocity pka set ([^$\n]*) units box", (folder / "log.lammps").read_text(), re.MULTILINE)
    return np.array([line.split() for line in found], float)


@all_builds
def test_a_resumed_campaign_fires_the_cascades_of_an_unbroken_one(build, tmp_path):
    whole, pieces = tmp_path / "whole", tmp_path / "pieces"
    whole.mkdir()
    pieces.mkdir()
    run = run_input(build, whole, "w_successive", cascades=3, ranks=2)
    assert run.frames["cascades"].tolist() == [0, 0, 1, 2, 3]
    assert run.frames["dpa"][-1] == pytest.approx(3 * 0.8 * 200 / (2 * 70) / 1024)
    assert np.diff(run.frames["time"])[1:] == pytest.approx(0.3, abs=0.021)
    assert (run.frames["vacancies"] == run.frames["interstitials"]).all()
    velocities = knock_ons(whole)
    assert 0.5 * 183.84 * np.square(velocities).sum(axis=1) * 1.0364269e-4 == pytest.approx([200] * 3, rel=1e-5)
    assert len(np.unique(velocities, axis=0)) == 3

    run_input(build, pieces, "w_successive", cascades=1)
    resumed = run_input(build, pieces, "w_successive", cascades=3)
    assert knock_ons(pieces) == pytest.approx(velocities[1:])
    assert resumed.frames["cascades"].tolist() == [0, 0, 1, 1, 2, 3]
    assert np.diff(resumed.frames["time"])[2:] == pytest.approx([0, 0.3, 0.3], abs=0.021)
    assert [file.name for file in pieces.glob("*.restart")] == ["w_successive.3.restart"]


@pytest.mark.parametrize(
    ("build", "name", "structure", "element"),
    [(PYPI, "w_single", "bcc", "W"), (DEBIAN, "zr_single", "hcp", "Zr"), (PYPI, "zr_single", "hcp", "Zr")],
    ids=["W", "Zr Debian", "Zr PyPI"],
)
def test_a_single_cascade_is_followed(build, name, structure, element, tmp_path):
    run = run_input(build, tmp_path, name, cells=10, relax_ps=0, every=40)
    assert (run[-1].structure, run.options.element) == (structure, element)
    assert len(knock_ons(tmp_path)) == 1
    assert run.frames["displaced"][:2].tolist() == [0, 0]
    assert (run.frames["displaced"] + run.frames["vacancies"])[2:].max() > 0
    assert len(set(run.frames["atoms"])) == 1


@pytest.mark.parametrize("build", [DEBIAN, PYPI], ids=lambda build: build.name)
def test_ions_enter_a_foil_and_a_resumed_job_measures_from_the_same_start(build, tmp_path):
    settings = {"thickness": 8, "energy": 150, "cascade_ps": 0.5, "angle": 0, "vacuum": 30}
    run_input(build, tmp_path, "w_foil", ions=1, **settings)
    run = run_input(build, tmp_path, "w_foil", ions=2, ranks=2, **settings)
    frames, series = run.frames, run.observables()
    assert frames["cascades"].tolist() == [0, 1, 1, 2] and not frames["periodic"][:, 2].any()
    missing = frames["vacancies"] + frames["surface_vacancies"]
    assert missing.tolist() == (frames["interstitials"] + frames["adatoms"] + frames["sputtered_atoms"]).tolist()
    assert series["implanted_atoms"].tolist() == [0, 1, 1, 2] and -2 < series["implanted_depth"][-1] < 20


@both_builds
def test_frenkel_pairs_accumulate_and_resume(build, tmp_path):
    settings = {"dpa_per_round": 0.004, "checkpoint_every": 2}
    run_input(build, tmp_path, "w_frenkel_pairs", dpa=0.008, **settings)
    run = run_input(build, tmp_path, "w_frenkel_pairs", ranks=2, dpa=0.016, **settings)
    assert run.frames["dpa"] == pytest.approx(0.004 * np.arange(5))
    assert set(run.frames[["status", "trial", "atoms"]].tolist()) == {("ok", 0, 1024)}
    moved = re.findall(r"^(\d+) atoms in group chosen", (tmp_path / "log.lammps").read_text(), re.MULTILINE)
    assert run[0].vacancies == 0 < run[-1].vacancies <= run[2].vacancies + sum(map(int, moved))


@both_builds
def test_cascades_in_a_bicrystal_resume_with_its_grains(build, tmp_path):
    settings = {"cells": 7, "grain_cells": 13, "ranks": 2}
    run_input(build, tmp_path, "w_bicrystal", cascades=1, **settings)
    run = run_input(build, tmp_path, "w_bicrystal", cascades=2, **settings)
    assert run.frames[["trial", "cascades"]].tolist() == [(0, n) for n in (0, 0, 1, 1, 2)]
    assert run.frames[["vacancies", "interstitials"]][:2].tolist() == [(0, 0)] * 2
    assert run.table("grain_boundaries")["misorientation"] == pytest.approx([36.87] * 5, abs=0.5)
    for frame in run:
        assert frame.atoms == 2 * (4 * 2 * 10 * 7) * 2 and frame.grains["atoms"] == pytest.approx(
            frame.atoms / 2, rel=0.04
        )
        assert frame.grains["centre"][np.argsort(frame.grains["id"]), 0] == pytest.approx(
            run[0].grains["centre"][:, 0], abs=2
        )


def test_snap(tmp_path):
    short = dict.fromkeys(("equilibrate_ps", "cascade_ps", "relax_ps"), 0.004)
    run = run_input(PYPI, tmp_path, "w_successive", model="snap", cells=5, energy=5, cascades=1, **short)
    assert "pair_style hybrid/overlay zbl 4.0 4.8 snap" in (tmp_path / "log.lammps").read_text()
    assert (run[-1].cascades, run[-1].vacancies) == (1, 0)


def test_the_alloy(tmp_path):
    """LAMMPS ships no FeNiCr potential, so its copper stands in for all three elements, with their masses."""
    DEBIAN.require()
    lines = Path("/usr/share/lammps/potentials/Cu_mishin1.eam.alloy").read_text().splitlines()
    densities, _, radii, *_ = lines[4].split()
    values = " ".join(lines[6:]).split()
    own, pair = values[: int(densities) + int(radii)], values[int(densities) + int(radii) :]
    elements = [line for mass in (55.845, 58.693, 51.996) for line in (f"26 {mass} 3.6 fcc", *own)]
    (tmp_path / "alloy").write_text("\n".join([*lines[:3], "3 Fe Ni Cr", lines[4], *elements, *pair * 6, ""]))

    run = run_input(DEBIAN, tmp_path, "fenicr_successive", potential="alloy", a=3.615, cells=6, energy=110, cascades=1)
    assert (run[-1].structure, run[-1].atoms, run.options.element) == ("fcc", 864, "Fe")
    assert run[-1].dpa == pytest.approx(0.8 * 110 / (2 * 40) / 864)
    made = re.findall(r"(\d+) settings made for type/ratio", (tmp_path / "log.lammps").read_text())
    assert list(map(int, made)) == pytest.approx([0.1 * 864, 0.2 * 864], abs=1)


def test_the_tungsten_table_is_the_generated_one_and_has_the_published_properties(tmp_path):
    subprocess.run([sys.executable, MAKE_TABLE, "tungsten", tmp_path / "W"], check=True)
    tables = [np.loadtxt(path, skiprows=6) for path in (tmp_path / "W", INPUTS / "potentials/W_fs_zbl.eam.fs")]
    np.testing.assert_allclose(*tables, rtol=1e-9, atol=1e-9)
    script = f"""
units metal
lattice bcc 3.1652
region box block 0 3 0 3 0 3
create_box 1 box
create_atoms 1 box
{POTENTIAL}
run 0
print "crystal $(press) $(pe/atoms)"
"""
    _, bars, energy = DEBIAN.run(tmp_path, script).lines("crystal")[0].split()
    assert abs(float(bars)) < 150  # as from an error of 0.00005 Å in the lattice parameter
    assert float(energy) == pytest.approx(-8.90, abs=1e-4)


@pytest.mark.parametrize(("element", "z", "original"), [("W", 74, None), ("Zr", 40, "Zr_mm.eam.fs")])
def test_the_core_is_lammps_own_zbl_and_the_rest_is_unchanged(element, z, original, tmp_path):
    DEBIAN.require()
    table = INPUTS / "potentials/W_fs_zbl.eam.fs"
    if original:
        table = tmp_path / "stiff"
        subprocess.run([sys.executable, MAKE_TABLE, "stiffen", original, table], check=True)
    styles = {"stiff": f"eam/fs\npair_coeff * * {table} {element}", "zbl": f"zbl 5 6\npair_coeff * * {z} {z}"}
    styles["original"] = f"eam/fs\npair_coeff * * {original or table} {element}"
    script = "units metal\nregion box block 0 30 0 30 0 30\ncreate_box 1 box\n"
    script += "create_atoms 1 single 9 9 9\ncreate_atoms 1 single 12 9 9\n"
    for name, style in styles.items():
        script += f"pair_style {style}\n"
        for r in (0.2, 0.4, 0.6, 1.5, 2.5):
            script += f'set atom 2 x {9 + r}\nrun 0 post no\nprint "{name} $(pe)"\n'
    job = DEBIAN.run(tmp_path, script)
    energies = {name: [float(line.split()[1]) for line in job.lines(f"{name} ")] for name in styles}
    assert energies["stiff"][:3] == pytest.approx(energies["zbl"][:3], rel=0.015)  # the embedding energy is extra
    assert energies["stiff"][3:] == pytest.approx(energies["original"][3:])


def test_the_drag_is_what_fix_electron_stopping_gives_for_lindhard_scharff(tmp_path):
    """The table has the textbook form: 1.212 Z1^(7/6) Z2 sqrt(E / M1) / (Z1^(2/3) + Z2^(2/3))^(3/2) eV Å² an atom."""
    energies = np.geomspace(1, 2e4, 2000)
    cross_section = 1.212 * 74 ** (7 / 6) * 74 * np.sqrt(energies / 183.84) / (2 * 74 ** (2 / 3)) ** 1.5
    np.savetxt(tmp_path / "table", np.column_stack([energies, cross_section * 2 / A**3]))
    flight = f"""
clear
units metal
atom_modify map yes
lattice bcc {A}
region box block 0 4 0 4 0 4
create_box 1 box
create_atoms 1 box
mass 1 183.84
pair_style zero 3
pair_coeff * *
neigh_modify every 1 delay 0
set atom 1 vx 1000
set atom 2 vx 30
timestep 0.0002
fix nve all nve
STOPPING
run 1000
print "speeds $(vx[1]) $(vx[2])"
"""
    stoppings = (f"include {INPUTS}/protocol/stopping.lmp", "fix stopping all electron/stopping 10 table")
    script = "".join(flight.replace("STOPPING", stopping) for stopping in stoppings)
    job = PYPI.run(tmp_path, script, "-var", "atomic_number", 74)
    ours, theirs = (np.array(line.split()[1:], float) for line in job.lines("speeds"))
    assert theirs[0] < 800
    assert 1000 - ours[0] == pytest.approx(1000 - theirs[0], rel=0.01)
    assert ours[1] == theirs[1] == 30  # 8.6 eV, below the threshold


@pytest.mark.parametrize(
    ("style", "name", "elements", "numbers"),
    [
        ("adp", "AlCu.adp", "Al Cu", (13, 29)),
        ("eam/alloy", "CuNi.eam.alloy", "Ni Cu", (28, 29)),
        ("eam/fs", "CuZr_mm.eam.fs", "Cu Zr", (29, 40)),
    ],
)
def test_any_table_gets_zbl_cores_and_keeps_the_rest(style, name, elements, numbers, tmp_path):
    script = "units metal\nregion box block 0 30 0 30 0 30\ncreate_box 2 box\n"
    script += "create_atoms 1 single 9 9 9\ncreate_atoms 2 single 12 9 9\n"
    settings = {"name": "job", "inputs": INPUTS, "potential": name, "pair_style": style, "elements": elements}
    script += "".join(f'variable {key} string "{value}"\n' for key, value in settings.items())
    loads = {
        "ours": f"include {INPUTS}/protocol/table.lmp",
        "zbl": "pair_style zbl 5 6\npair_coeff 1 1 {0} {0}\npair_coeff 2 2 {1} {1}".format(*numbers),
        "original": f"pair_style {style}\npair_coeff * * {name} {elements}",
    }
    for label, load in loads.items():
        script += f"{load}\n" + "".join(
            f'set atom 2 x {9 + r}\nrun 0 post no\nprint "{label} $(pe)"\n' for r in (0.2, 0.4, 1.5, 2.5)
        )
    job = PYPI.run(tmp_path, script)
    energies = {label: [float(line.split()[1]) for line in job.lines(f"{label} ")] for label in loads}
    assert energies["ours"][:2] == pytest.approx(energies["zbl"][:2], rel=0.1)
    assert energies["ours"][2:] == pytest.approx(energies["original"][2:])


def test_a_table_that_has_its_core_is_left_alone_and_one_that_cannot_be_read_is_refused(tmp_path):
    shipped = INPUTS / "potentials/W_fs_zbl.eam.fs"
    run_input(PYPI, tmp_path, "w_single", potential=shipped, relax_ps=0)
    assert (tmp_path / "w_single.potential").read_text() == shipped.read_text()
    flags = toy_flags(inputs=INPUTS, potential="Ni_u3.eam", name="other")
    job = PYPI.run(tmp_path, INPUTS / "in.w_single", *flags, check=False)
    assert job.status and "cannot be given a ZBL core" in job.err


def test_the_table_maker_suits_python_3_6():
    """Its grammar, and what came later and has been used in it by mistake."""
    source = (INPUTS / "potentials/make_table.py").read_text()
    ast.parse(source, feature_version=(3, 6))
    assert not re.search(r"\b(list|tuple|dict|set)\[|\| None|strict=|add_subparsers\(.*required|__future__", source)
