"""Kept atoms and the results for each atom, beside LAMMPS's own dumps."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.io.readers.read import read_frames
from tests.host.test_survival import DISK, FIX, KILL
from tests.support import crystals, polycrystals
from tests.support.docs import examples
from tests.support.launch import DEBIAN, POTENTIAL, PYPI, A, all_builds, both_builds, monitor, tungsten
from tests.support.needs import need_ovito

DUMP = "dump d all custom 10 dump.* id type x y z\ndump_modify d format float %.6f\n"
LABELS = "write_dump all custom labels id x y z d_savib_distance i_savib_loop i_savib_grain modify sort id\n"


def starting_from(folder, positions, cell):
    crystals.write_dump(folder / "start", positions, cell)
    box = "region box block 0 {} 0 {} 0 {}".format(*cell.diagonal())
    return f"units metal\n{box}\ncreate_box 1 box\nread_dump start 0 x y z add yes\n{POTENTIAL}"


def with_loop_and_vacancy():
    sites, cell = crystals.perfect("bcc", 20, A)
    positions, _ = crystals.with_loop(sites, cell, np.full(3, A / 2), 9.0)
    return np.delete(positions, 0, axis=0), cell


def kept_steps(path):
    with lmp_savib.open(path) as run:
        return run.frames["step"][run.frames["kept_atoms"] > 0].tolist()


@both_builds
def test_every_nth_frame_keeps_what_lammps_dumps(build, tmp_path):
    tilted = "change_box all triclinic xy final 3.1652 boundary p p m remap units box\n"
    job = build.run(
        tmp_path, tungsten() + tilted + monitor('"run.h5", atoms_every=2') + DUMP + FIX + "run 40\n", ranks=2
    )
    assert kept_steps(tmp_path / "run.h5") == [10, 30] and job.out.count("atoms kept") == 2
    with lmp_savib.open(tmp_path / "run.h5") as run:
        kept, (dumped,) = run.atoms(2), read_frames(tmp_path / "dump.30")
    assert kept.cell == pytest.approx(dumped.box.cell) and kept.masses == pytest.approx([183.84])
    assert kept.periodic.tolist() == [True, True, False] and len(kept.types) == len(dumped.types)
    assert KDTree(kept.positions).query(dumped.positions, p=np.inf)[0].max() <= 0.05


@both_builds
def test_a_frame_is_kept_for_its_own_results(build, tmp_path):
    script = (
        tungsten()
        + "variable keep equal 0\n"
        + monitor('"run.h5", keep_atoms="v_keep", sites_every=0')
        + "python savib invoke\n"
    )
    script += 'variable keep equal "v_savib_vacancies > 3"\n' + FIX + "run 10\n"
    script += "region more sphere 4 4 1 0.95\ndelete_atoms region more\nrun 10\n"
    build.run(tmp_path, script, ranks=2)
    assert kept_steps(tmp_path / "run.h5") == [20]
    with lmp_savib.open(tmp_path / "run.h5") as run:
        assert [frame.has_sites for frame in run] == [False, False, True]


def test_the_first_failed_frame_of_each_cause_is_kept(tmp_path):
    melt = "displace_atoms all random 9 9 9 1\nreset_timestep {}\npython savib invoke\n"
    script = (
        tungsten() + monitor('"run.h5", atoms_every=1000') + "python savib invoke\n" + melt.format(1) + melt.format(2)
    )
    DEBIAN.run(tmp_path, script + "write_dump all custom dump id type x y z\n", ranks=2)
    with lmp_savib.open(tmp_path / "run.h5") as run:
        assert run.frames["status"].tolist() == ["ok", "failed", "failed"] and kept_steps(run.path) == [0, 1]
    assert main(["export", str(tmp_path / "run.h5"), "-o", str(tmp_path / "out")]) == 0
    assert main(["analyze", str(tmp_path / "run.h5"), "--from-atoms", "-o", str(tmp_path / "again.h5")]) == 0
    assert (tmp_path / "out/atoms.1.data").exists() and kept_steps(tmp_path / "again.h5") == [0, 1]


def test_they_outlast_a_full_disk_and_a_kill(tmp_path):
    room = "variable room equal {}\npython disk invoke\nrun 10\n"
    script = tungsten() + monitor('"run.h5", atoms_every=1') + DISK + FIX + "".join(map(room.format, (1, 0, 1))) + KILL
    DEBIAN.run(tmp_path, script, "-log", "none", check=False)
    with lmp_savib.open(tmp_path / "run.h5") as run:
        assert [len(run.atoms(place).types) for place in range(len(run))] == [430] * 3


def test_export_gives_ovito_the_loop_and_lammps_a_start(tmp_path):
    positions, cell = with_loop_and_vacancy()
    crystals.write_dump(tmp_path / "dump", positions, cell)
    assert main(["analyze", str(tmp_path / "dump"), "--atoms-every", "1", "-o", str(tmp_path / "run.h5")]) == 0
    assert main(["export", str(tmp_path / "run.h5"), "--only", "atoms", "-o", str(tmp_path)]) == 0
    DEBIAN.run(
        tmp_path, f"units metal\nread_data atoms.0.data\n{POTENTIAL}" + monitor('"new.h5"') + "python savib invoke"
    )
    first, again = (lmp_savib.open(tmp_path / name)[0] for name in ("run.h5", "new.h5"))
    assert (again.atoms, again.loops["size"].tolist()) == (len(positions), first.loops["size"].tolist())
    need_ovito()
    from ovito.io import import_file

    particles = import_file(str(tmp_path / "atoms.0.xyz")).compute().particles
    in_loop = particles.positions[...][particles["loop"][...] == 0]
    assert particles.count == len(positions) and in_loop.mean(axis=0) == pytest.approx(cell.diagonal() / 2, abs=1)
    assert set(particles["grain"][...]) == {0} and particles["distance"][...].max() == 10


@pytest.mark.parametrize("handedness", [1, -1])
def test_lammps_starts_from_a_turned_and_open_box(handedness, tmp_path):
    from scipy.spatial.transform import Rotation

    sites, cell = crystals.perfect("bcc", 8, A)
    turn = Rotation.from_euler("xyz", (20, 30, 40), degrees=True).as_matrix() * handedness
    lattice = " ".join(map(str, (cell @ turn).ravel()))
    rows = "".join(f"W {x} {y} {z}\n" for x, y, z in np.delete(sites, 500, axis=0) @ turn)
    (tmp_path / "slab.xyz").write_text(f'{len(sites) - 1}\nLattice="{lattice}" pbc="T T F"\n{rows}')
    assert main(["analyze", str(tmp_path / "slab.xyz"), "--atoms-every", "1", "-o", str(tmp_path / "run.h5")]) == 0
    assert main(["export", str(tmp_path / "run.h5"), "--only", "atoms", "-o", str(tmp_path)]) == 0
    script = f"units metal\nboundary p p f\nread_data atoms.0.data\n{POTENTIAL}"
    DEBIAN.run(tmp_path, script + monitor('"new.h5"') + "python savib invoke")
    assert lmp_savib.open(tmp_path / "new.h5").frames[["atoms", "vacancies"]].tolist() == [(len(sites) - 1, 1)]


def test_the_whole_analysis_runs_afresh_and_keeps_dose_and_time(tmp_path, capsys):
    options = '"run.h5", atoms_every=2, dose="v_dose", values={"two": 2}'
    PYPI.run(tmp_path, tungsten() + "variable dose equal step/1000\n" + monitor(options) + FIX + "run 30\n")
    lowered = ["--displacement-threshold", "0.2", "-o", str(tmp_path / "again.h5")]
    assert main(["analyze", str(tmp_path / "run.h5"), *lowered]) == 0
    said = capsys.readouterr().err
    assert "so the kept atoms do" in said and "without kept atoms are left out: 1 of 3" in said
    with lmp_savib.open(tmp_path / "run.h5") as run, lmp_savib.open(tmp_path / "again.h5") as again:
        columns = ["step", "time", "dpa", "vacancies", "interstitials"]
        assert again.frames[columns].tolist() == run.frames[columns][::2].tolist() and again[1].values == {"two": 2}
        assert again[1].displaced > run[2].displaced and np.array_equal(
            again.atoms(1).positions, run.atoms(2).positions
        )


@all_builds
def test_each_atom_gets_its_distance_and_loop(build, tmp_path):
    positions, cell = with_loop_and_vacancy()
    script = starting_from(tmp_path, positions, cell) + monitor('"run.h5", per_atom=True, sites_every=0')
    build.run(tmp_path, script + "python savib invoke\n" + LABELS, ranks=2)
    table = np.loadtxt(tmp_path / "labels", skiprows=9)
    places, (distances, loops, grains) = table[:, 1:4], table[:, 4:].T
    to_vacancy = np.linalg.norm(crystals.shortest(places, cell), axis=1)
    to_centre = np.linalg.norm(places - cell.diagonal() / 2, axis=1)
    assert distances[to_centre > 25] == pytest.approx(np.minimum(to_vacancy, 10)[to_centre > 25], abs=0.01)
    assert (loops[to_centre < 4] == 0).all() and (loops[to_centre > 17] == -1).all() and (grains == 0).all()


def test_each_atom_gets_its_grain_live_and_from_the_file(tmp_path):
    positions, cell = polycrystals.with_ball("bcc", 22, 15.0, (12, 17, 20))
    script = starting_from(tmp_path, positions, cell) + monitor('"run.h5", per_atom=True, atoms_every=1')
    DEBIAN.run(tmp_path, script + "python savib invoke\n" + LABELS, ranks=2)
    assert main(["export", str(tmp_path / "run.h5"), "--only", "atoms", "-o", str(tmp_path)]) == 0
    matrix, ball = lmp_savib.open(tmp_path / "run.h5")[0].grains
    for table in (np.loadtxt(tmp_path / "labels", skiprows=9), np.loadtxt(tmp_path / "atoms.0.xyz", skiprows=2)):
        radii = np.linalg.norm(crystals.shortest(table[:, 1:4] - cell.diagonal() / 2, cell), axis=1)
        assert (table[radii < 10, 6] == ball["id"]).all() and (table[radii > 20, 6] == matrix["id"]).all()


@both_builds
def test_the_trajectory_stays_bit_identical(build, tmp_path):
    ending = "run 60\nwrite_dump all custom {} id x y z vx vy vz modify sort id format float %.17g\n"
    build.run(tmp_path, tungsten() + ending.format("plain"), ranks=2)
    watched = monitor('"run.h5", per_atom=True, atoms_every=1') + "python savib invoke\n" + FIX
    build.run(tmp_path, tungsten() + watched + ending.format("watched"), ranks=2)
    assert (tmp_path / "plain").read_text() == (tmp_path / "watched").read_text()


@both_builds
def test_the_manuals_lines(build, tmp_path):
    script = tungsten(12) + "".join(block for block in examples("kept-atoms.md", "lammps") if "per_atom" in block)
    assert not build.run(tmp_path, script, ranks=2).warnings
    table = np.loadtxt(tmp_path / "damage.1000.dump", skiprows=9)
    assert 20 < len(table) < 200 and table[:, -2].max() < 5
    build.run(tmp_path, "units metal\nread_data end.data\n")


def test_without_a_frame_before_the_run_the_error_gives_the_line(tmp_path):
    script = tungsten() + monitor('"run.h5", per_atom=True')
    (error,) = DEBIAN.run(tmp_path, script + FIX + "run 10\n", ranks=2, check=False).errors
    line = error.split("'")[-2].replace("savib_atoms", "my_own")
    DEBIAN.run(tmp_path, script.replace("run.h5", "other.h5") + f"{line}\n{FIX}run 10\n{LABELS}", ranks=2)
    assert np.loadtxt(tmp_path / "labels", skiprows=9)[:, 4].min() < 2
