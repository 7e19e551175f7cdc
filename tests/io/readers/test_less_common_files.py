"""Options of LAMMPS's dumps that few use, and other programs' files, against what those programs hold."""

import gzip
import json
import struct
import sys

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from backports import zstd

from lmp_savib.cli.main import main
from lmp_savib.errors import AtomFileError
from lmp_savib.io.readers.series import read_series
from tests.io.readers.samples import SIDE, cfg, dump, frames, poscar, positions, saved
from tests.support.launch import POTENTIAL, PYPI, ROOT, A, execute
from tests.support.needs import need_ovito

POINTS = positions()
CRYSTAL = """
clear
units {units}
lattice bcc {a}
region box block 0 6 0 6 0 6
create_box 2 box
create_atoms 1 box
mass 1 183.84
mass 2 4.0026
"""
UNITS = """
neighbor 0 nsq
timestep {timestep}
dump whole all custom/gz 1 {units}.*.gz id type x y z
dump_modify whole units yes time yes
dump pieces all atom/gz 1 pieces_{units}.%.*.gz
dump_modify pieces units yes time yes
run 2
"""
HELIUM = """
create_atoms 2 single 1.5 1.25 1
create_atoms 2 single 4.5 1.25 4
write_dump all cfg helium.*.cfg mass type xs ys zs
write_dump all custom helium.element element mass x y z
write_dump all custom helium.mass mass x y z
"""
AVERAGED = f"""
group gone id 5 200 400
delete_atoms group gone
{POTENTIAL.rstrip()} W
velocity all create 1200 1
fix md all nve
compute far all property/atom xu yu zu
fix mean all ave/atom 5 2 10 c_far[*]
dump text all custom 10 mean.dump id type f_mean[*]
dump binary all custom 10 mean.bin id type f_mean[*]
dump yaml all yaml 10 mean.yaml id c_far[1] type f_mean[*]
dump named all custom 10 named.dump id type f_mean[*]
dump_modify named colname 3 x colname 4 y colname 5 z
run 20
"""
GENERAL = f"""
clear
units metal
lattice custom {A} a1 -0.5 0.5 0.5 a2 0.5 -0.5 0.5 a3 0.5 0.5 -0.5 basis 0 0 0 triclinic/general
create_box 1 NULL 0 10 0 10 0 10
create_atoms 1 box
mass 1 183.84
write_dump all custom/gz general.gz id type x y z modify triclinic/general yes
write_dump all yaml general.yaml id type x y z modify triclinic/general yes
write_dump all custom general.dump id type x y z modify triclinic/general yes
write_dump all atom/gz scaled.gz modify triclinic/general yes
write_dump all custom/gz restricted.gz id type x y z
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, metal = tmp_path_factory.mktemp("dumps"), CRYSTAL.format(units="metal", a=A)
    script = metal + HELIUM + metal + AVERAGED + GENERAL
    for units, a, timestep in (("real", A, 2), ("nano", A / 10, 2e-6)):
        script += (CRYSTAL + UNITS).format(units=units, a=a, timestep=timestep)
    PYPI.run(folder, script, ranks=2)
    return folder


def analyzed(capsys, *words):
    assert main(["analyze", *map(str, words), "--json"]) == 0
    printed = capsys.readouterr()
    return [json.loads(line) for line in printed.out.splitlines()], printed.err


@pytest.mark.parametrize("name", ["real", "nano", "pieces_real", "pieces_nano"])
def test_the_first_files_units_hold_for_its_series(folder, name):
    read = [atoms for _, atoms in read_series([*folder.glob(f"{name}.*.gz"), folder / "general.dump"])]
    assert [(atoms.time, atoms.box.cell[0, 0], len(atoms.positions)) for atoms in read[:3]] == [
        pytest.approx((0.002 * step, 6 * A, 432)) for step in range(3)
    ]
    assert read[3].box.volume == pytest.approx(500 * A**3)


@pytest.mark.parametrize("name", ["helium.0.cfg", "helium.element", "helium.mass"])
def test_types_without_names_are_told_apart_by_mass(folder, name, capsys):
    (frame,), _ = analyzed(capsys, folder / name)
    assert [frame[key] for key in ("interstitials", "other_atoms", "flags")] == [0, 2, ["gas"]]
    assert "(He)" in frame["note"]


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("named.dump", ""),
        ("mean.dump", "f_mean[1] f_mean[2] f_mean[3]"),
        ("mean.bin", "f_mean"),
        ("mean.yaml", "f_mean[*]"),
    ],
)
def test_positions_averaged_over_time(folder, name, columns, capsys):
    found, told = analyzed(capsys, folder / name, *["--position-columns"] * bool(columns), *columns.split())
    assert [(f["step"], f["status"], f["vacancies"]) for f in found] == [
        (0, "failed", None),
        (10, "ok", 3),
        (20, "ok", 3),
    ]
    assert "fix ave/atom" in told


@pytest.mark.parametrize("words", [[], ["--position-columns", "f_other"], ["--position-columns", "x", "y"]])
def test_columns_that_are_not_there(folder, words, capsys):
    assert main(["analyze", str(folder / "mean.dump"), *words]) == 1
    assert "--position-columns" in capsys.readouterr().err


def test_a_general_box_that_lammps_writes_wrongly(folder, capsys):
    for name in ("general.gz", "general.yaml"):
        with pytest.warns(UserWarning, match="outside the periodic box.*triclinic/general"):
            list(read_series([folder / name]))
    for name in ("general.dump", "scaled.gz", "restricted.gz"):
        (frame,), told = analyzed(capsys, folder / name)
        assert (frame["vacancies"], frame["interstitials"], told) == (0, 0, "")


@pytest.mark.parametrize("form", ["dlp4", "xsf", "cif", "proteindatabank", "gromacs", "traj"])
def test_another_programs_format_is_named_and_the_remedy_works(tmp_path, form):
    from ase.cli.main import main as ase_command

    atoms = bulk("W", cubic=True).repeat(2)
    ase.io.write(tmp_path / "atoms", atoms, form)
    with pytest.raises(AtomFileError, match=f"atoms is an? [A-Z].* ase convert -i {form} FILE") as refusal:
        list(read_series([tmp_path / "atoms"]))
    converted = tmp_path / str(refusal.value).split()[-1].rstrip(".")
    ase_command(args=["convert", "-i", form, str(tmp_path / "atoms"), str(converted)])
    ((_, read),) = read_series([converted])
    assert np.allclose(read.positions, atoms.positions, atol=0.01) and np.allclose(read.box.cell, atoms.cell, atol=0.01)


@pytest.mark.parametrize("scale", ["1.5 scaling factor", "1.5 ! 2 3", "1 2 3 scales", "-8000 volume"])
def test_a_poscar_with_remarks_is_read_as_ase_reads_it(tmp_path, scale):
    lines = poscar(POINTS, scale, "Direct").splitlines()
    for line, remark in ((2, " a"), (8, " W1"), (20, " T T F moved by hand"), (-1, " 80")):
        lines[line] += remark
    (atoms,) = frames(tmp_path, "\n".join(lines) + "\n")
    expected = ase.io.read(tmp_path / "atoms", format="vasp")
    assert np.allclose(atoms.positions, expected.positions) and np.allclose(atoms.box.cell, expected.cell)


def test_a_cfgs_transform_is_applied_as_ovito_applies_it(tmp_path):
    need_ovito()
    from ovito.io import import_file

    text = cfg(POINTS, "Transform(1,1) = 1.1\nTransform(1,2) = 0.2\n")
    (atoms,), expected = frames(tmp_path, text), import_file(tmp_path / "atoms").compute()
    assert np.allclose(atoms.box.cell, expected.cell[:, :3].T)
    assert np.allclose(atoms.positions, expected.particles.positions[...] - expected.cell[:, 3], atol=1e-4)
    # In a box that is no cube OVITO multiplies in the other order. AtomEye's definition is H0 * Transform.
    (atoms,) = frames(tmp_path, text.replace("H0(2,1) = 0.0", "H0(2,1) = 4"))
    assert np.allclose(atoms.box.cell, [[33, 6, 0], [4.4, 30.8, 0], [0, 0, 30]])


def test_a_cfgs_eta_is_the_lagrangian_strain_of_its_box(tmp_path):
    (atoms,) = frames(tmp_path, cfg(POINTS, "eta(1,1) = 0.1\neta(2,3) = 0.05\n"))
    stretch = atoms.box.cell / SIDE
    assert np.allclose((stretch @ stretch.T - np.eye(3)) / 2, [[0.1, 0, 0], [0, 0, 0.05], [0, 0.05, 0]])
    assert np.allclose(stretch, stretch.T) and np.allclose(atoms.positions, POINTS @ stretch)


def test_zstandard_with_skippable_frames_as_pzstd_writes(tmp_path):
    part = zstd.compress(dump(POINTS).encode())
    assert len(frames(tmp_path, (struct.pack("<III", 0x184D2A50, 4, len(part)) + part) * 2)) == 2


WITHOUT_MODULES = """
import sys
sys.modules.update(dict.fromkeys(["_bz2", "_lzma", "_zstd", "backports.zstd"]))
sys.modules.pop("bz2", None), sys.modules.pop("lzma", None)
from lmp_savib.cli.main import main
for name in sys.argv[1:]:
    print(main(["analyze", name, "--json"]))
"""


def test_a_python_without_compression_modules_refuses_only_their_files(folder, tmp_path):
    starts = {"bz2": b"BZh9", "lzma": b"\xfd7zXZ\0", "zstd": b"\x28\xb5\x2f\xfd"}
    for name, start in (starts | {"gzip": gzip.compress((folder / "helium.mass").read_bytes())}).items():
        saved(tmp_path, start).rename(tmp_path / name)
    job = execute([sys.executable, "-c", WITHOUT_MODULES, *starts, "gzip"], tmp_path, {"PYTHONPATH": str(ROOT)})
    assert [line for line in job.out.splitlines() if line.isdigit()] == ["1", "1", "1", "0"]
    assert all(f"{name}. Unpack it with" in error for name, error in zip(starts, job.errors, strict=True))


@pytest.mark.parametrize("length", ["9900", "9e8"])
def test_a_vast_periodic_box_is_not_searched_for_planes(tmp_path, length, capsys):
    text = dump(bulk("W", cubic=True).repeat(6).positions).replace(f"0 {SIDE}\n", f"0 {length}\n")
    (frame,), told = analyzed(capsys, saved(tmp_path, text))
    assert (frame["atoms"], frame["vacancies"]) == (432, 0) and "nearly empty along x and y and z" in told
