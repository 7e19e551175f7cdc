"""Files from real LAMMPS and OVITO, against the positions and box that LAMMPS itself holds."""

import json
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from lmp_savib.errors import AtomFileError
from lmp_savib.io.readers.read import read_frames
from tests.support.needs import need, need_ovito

pytestmark = pytest.mark.filterwarnings("error")

CRYSTAL = """
atom_modify map array sort 0 0
lattice bcc {a}
region box prism -1 3 -2 2 1 5 {tilts}
create_box 2 box
create_atoms 1 box
set group all type/fraction 2 0.3 1
mass * 183.84
displace_atoms all random 0.02 0.02 0.02 3
pair_style zero {a}
pair_coeff * *
"""
GENERAL = """
lattice custom 3.0 a1 0.6 0.8 0 a2 -0.7 0.6 0.2 a3 0.1 -0.2 1 basis 0.3 0.3 0.3 triclinic/general
create_box 1 NULL -1 2 0 3 0 3
create_atoms 1 box
mass 1 183.84
dump 1 all custom 1 general.dump id x y z
dump_modify 1 triclinic/general yes format float %.12g
run 0
write_data general.data triclinic/general
"""
DUMPS = {
    "atom": "atom 1 atom.dump",
    "x": "custom 1 x.dump z element vx x type y",
    "xsu": "custom 1 xsu.dump type xsu ysu zsu",
    "xu": "custom 1 xu.dump xu yu zu type ix",
}
# In a process of its own, since LAMMPS's MPI would stay in this one.
DRIVER = """
import json, os, sys
from mpi4py import MPI
from lammps import lammps
lmp = lammps(cmdargs=["-screen", "none", "-log", "none"])
for folder, commands in json.load(sys.stdin).items():
    os.mkdir(folder)
    os.chdir(folder)
    lmp.commands_string("clear\\n" + commands)
    count = lmp.get_natoms()
    held = {name: lmp.numpy.extract_atom(name)[:count].tolist() for name in ("x", "type")}
    with open("held.json", "w") as file:
        json.dump({**held, "box": lmp.extract_box()[:5]}, file)
    os.chdir("..")
"""
TILTS = ("1 -1.5 0.5", "-1 -0.5 -2", "0.5 1 1")
ANGSTROMS = {"real": 1, "si": 1e10, "cgs": 1e8, "nano": 10, "micro": 1e4, "electron": 0.5291772}
PICOSECONDS = {"real": 1e-3, "si": 1e12, "cgs": 1e12, "nano": 1e3, "micro": 1e6, "electron": 1e-3}
STYLES = ("charge", "molecular", "full", "sphere", "dipole", "hybrid charge sphere")


def _input(before="units metal", a=3.165, tilts=TILTS[0], after=""):
    dumps = "".join(f"dump {name} all {rest}\ndump_modify {name} time yes units yes\n" for name, rest in DUMPS.items())
    writing = f"{dumps}dump_modify x element W Re\ndump e all extxyz 1 atoms.xyz\ndump_modify e element W Re\n"
    return f"{before}\n{CRYSTAL.format(a=a, tilts=tilts)}{writing}{after}\nrun 2\nwrite_data atoms.data nocoeff\n"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    need(find_spec("lammps"), "The LAMMPS wheel")
    inputs = {tilts: _input(tilts=tilts) for tilts in TILTS}
    inputs |= {
        units: _input(f"units {units}", 3.165 / scale, after=f"neighbor 0 nsq\ntimestep {0.001 / PICOSECONDS[units]}")
        for units, scale in ANGSTROMS.items()
    }
    inputs |= {style: _input(f"units metal\natom_style {style}") for style in STYLES}
    inputs["sphere"] = inputs["sphere"].replace("mass * 183.84", "")  # spheres have masses of their own
    inputs["slab"] = _input("units metal\nboundary p p sm", tilts="1 0 0")
    inputs["labels"] = _input(after="labelmap atom 1 W 2 Re\ndump l all custom 1 labels.dump typelabel x y z")
    inputs["labels"] += "write_data labels.data types labels\nwrite_restart restart\nwrite_dump all atom dump.bin"
    inputs["general"] = "units metal" + GENERAL
    folder = tmp_path_factory.mktemp("lammps")
    subprocess.run([sys.executable, "-c", DRIVER], input=json.dumps(inputs), text=True, cwd=folder, check=True)
    return folder


def assert_as_held(atoms, folder, angstroms=1.0, origin=True):
    held = json.loads((folder / "held.json").read_text())
    low, high, xy, yz, xz = held["box"]
    cell = np.diag(np.subtract(high, low)) + [[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]
    assert np.allclose(atoms.box.cell, cell * angstroms, atol=1e-4)
    assert not origin or np.allclose(atoms.box.origin, np.multiply(low, angstroms))
    assert abs(atoms.box.shortest(atoms.positions - np.multiply(held["x"], angstroms))).max() < 1e-3
    if atoms.type_names:
        assert [atoms.type_names[number - 1] for number in atoms.types] == [("W", "Re")[n - 1] for n in held["type"]]
    else:
        assert atoms.types.tolist() == held["type"]


@pytest.mark.parametrize("tilts", TILTS)
@pytest.mark.parametrize("name", [*(f"{name}.dump" for name in DUMPS), "atoms.data", "atoms.xyz"])
def test_tilted_boxes(written, tilts, name):
    read = list(read_frames(written / tilts / name))
    assert [atoms.step for atoms in read] == ([2] if name == "atoms.data" else [0, 1, 2])
    assert_as_held(read[-1], written / tilts, origin=name != "atoms.xyz")  # LAMMPS writes no origin there


@pytest.mark.parametrize("units", ANGSTROMS)
def test_units_are_converted(written, units):
    for name in ("x.dump", "atom.dump", "atoms.data"):
        *_, atoms = read_frames(written / units / name)
        assert_as_held(atoms, written / units, ANGSTROMS[units])
        assert atoms.box.cell[0, 0] == pytest.approx(4 * 3.165)
        assert atoms.time == (None if name == "atoms.data" else pytest.approx(0.002))


@pytest.mark.parametrize("style", STYLES)
def test_atom_styles(written, style):
    assert_as_held(*read_frames(written / style / "atoms.data"), written / style)


@pytest.mark.parametrize("name", ["x.dump", "atoms.xyz"])
def test_a_slab_is_not_periodic(written, name):
    assert next(read_frames(written / "slab" / name)).box.periodic == (True, True, False)


@pytest.mark.parametrize("name", ["labels.dump", "atoms.data", "labels.data"])
def test_type_labels(written, name):
    *_, atoms = read_frames(written / "labels" / name)
    assert sorted(atoms.type_names) == ["Re", "W"]
    assert_as_held(atoms, written / "labels")


def test_a_restart_file_is_recognised(written):
    with pytest.raises(AtomFileError, match="restart file"):
        next(read_frames(written / "labels/restart"))


@pytest.mark.parametrize("name", ["general.dump", "general.data"])
def test_general_triclinic_boxes(written, name):
    (atoms,) = read_frames(written / "general" / name)
    lattice = 3.0 * np.array([[0.6, 0.8, 0], [-0.7, 0.6, 0.2], [0.1, -0.2, 1]])
    assert np.allclose(atoms.box.cell, 3 * lattice)
    assert np.allclose(atoms.box.origin, -lattice[0])
    assert np.allclose(3 * atoms.box.fractions(atoms.positions) % 1, 0.3)


@pytest.mark.parametrize("form", ["xyz", "lammps/dump", "lammps/data"])
def test_files_that_ovito_writes(written, tmp_path, form):
    need_ovito()
    from ovito.io import export_file, import_file

    columns = {} if form == "lammps/data" else {"columns": ["Particle Type", "Position.X", "Position.Y", "Position.Z"]}
    export_file(import_file(written / TILTS[0] / "x.dump"), str(tmp_path / "atoms.gz"), form, **columns)
    assert_as_held(*read_frames(tmp_path / "atoms.gz"), written / TILTS[0])
