"""A slab with one vacancy, one interstitial and some helium, written by real LAMMPS on four ranks and by ASE."""

import json
import shutil

import numpy as np
import pytest
from backports import zstd

from lmp_savib.cli.main import main
from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import SavibWarning
from lmp_savib.io.readers import source
from lmp_savib.io.readers.periodicity import periodic_axes
from lmp_savib.io.readers.read import read_frames
from tests.support import crystals, md_frames
from tests.support.launch import PYPI, A

SLAB = f"""
units metal
boundary p p s
lattice bcc {A}
region box prism -4 4 -4 4 -5.1 TOP 1 0 0
create_box 2 box
create_atoms 1 box
region gone sphere 1 1 1 0.1
delete_atoms region gone
create_atoms 1 single -2.25 -2.25 -2.25
create_atoms 2 single 2.5 -1.75 2
create_atoms 2 single -1.5 2.25 -1
mass 1 183.84
mass 2 4.0026
displace_atoms all random 0.05 0.05 0.05 1 units box
pair_style zero 3
pair_coeff * *
"""
DUMPS = {
    "text": "custom 10 text.dump type x y z",
    "binary": "custom 10 custom.bin mass type xu yu zu",
    "atom": "atom 10 atom.bin",
    "yaml": "yaml 10 dump.yaml id type x y z",
    "cfg": "cfg 10 dump.*.cfg mass type xs ys zs id",
    "unwrapped": "cfg 10 unwrapped.*.cfg mass type xsu ysu zsu",
    "xyz": "xyz 10 plain.xyz",
    "extxyz": "extxyz 10 extended.xyz",
    "pieces": "custom 10 piece.%.* type x y z",
    "long": "atom 10 long.%",
    "longbin": "atom 10 longbin.%.bin",
}
NAMED = "".join(f"dump_modify {name} element W He\n" for name in ("cfg", "unwrapped", "extxyz"))
BOX = [8 * A, 0, 0, A, 8 * A, 0, 0, 0, 10 * A]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slab")
    dumps = "".join(f"dump {name} all {words}\n" for name, words in DUMPS.items())
    script = SLAB.replace("TOP", "5.1") + dumps + NAMED + "dump_modify yaml thermo yes time yes units yes\n"
    script += "dump_modify binary time yes units yes\nrun 20\nwrite_data odd.data\nclear\n"
    PYPI.run(folder, script + SLAB.replace("TOP", "4.6") + "write_data even.data\n", ranks=4)
    (folder / "text.zst").write_bytes(zstd.compress((folder / "text.dump").read_bytes()))
    return folder


def analyzed(capsys, *words, warning=""):
    assert main(["analyze", *map(str, words), "--json"]) == 0
    printed = capsys.readouterr()
    assert warning in printed.err
    return [json.loads(line) for line in printed.out.splitlines()]


def assert_the_slab(frames, count):
    found = [[f[key] for key in ("vacancies", "interstitials", "other_atoms", "periodic", "flags")] for f in frames]
    assert found == [[1, 1, 2, [True, True, False], ["gas"]]] * count


@pytest.mark.parametrize(
    "pattern",
    [
        "text.zst",
        "custom.bin",
        "dump.yaml",
        "dump.*.cfg",
        "unwrapped.*.cfg",
        "extended.xyz",
        "piece.*",
        "long.*",
        "longbin.*",
        "atom.bin",
    ],
)
def test_every_kind_of_dump(folder, pattern, capsys):
    frames = analyzed(capsys, *folder.glob(pattern))
    assert_the_slab(frames, 3)
    assert "cfg" in pattern or [frame["step"] for frame in frames] == [0, 10, 20]


@pytest.mark.parametrize("name", ["custom.bin", "atom.bin", "dump.yaml"])
def test_they_hold_the_atoms_and_box_of_the_text_dump(folder, name):
    *_, text = read_frames(folder / "text.dump")
    *_, other = read_frames(folder / name)
    assert np.abs(text.box.shortest(other.positions - text.positions)).max() < 1e-3
    assert np.allclose([*other.box.cell, other.box.origin], [*text.box.cell, text.box.origin])
    assert other.types.tolist() == text.types.tolist()
    assert name == "atom.bin" or other.time == pytest.approx(0.02)


@pytest.mark.filterwarnings("ignore:There are no boundary flags")
@pytest.mark.parametrize("block", [997, 1009, 1013])
def test_cfg_is_the_same_wherever_its_blocks_end(folder, block, monkeypatch):
    (whole,) = read_frames(folder / "dump.0.cfg")
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    (cut,) = read_frames(folder / "dump.0.cfg")
    assert (cut.positions.tolist(), cut.types.tolist()) == (whole.positions.tolist(), whole.types.tolist())


@pytest.mark.parametrize("name", ["custom.bin", "dump.yaml"])
def test_a_cut_off_file_gives_its_whole_frames(folder, name, tmp_path):
    (tmp_path / name).write_bytes((folder / name).read_bytes()[:-3000])
    with pytest.warns(SavibWarning, match="cut off after frame 2"):
        assert len(list(read_frames(tmp_path / name))) == 2


def test_a_step_that_lacks_a_piece_is_left_out(folder, tmp_path, capsys):
    for path in folder.glob("piece.*"):
        shutil.copy(path, tmp_path)
    (tmp_path / "piece.2.20").unlink()
    assert_the_slab(analyzed(capsys, *tmp_path.iterdir(), warning="3 of 4 pieces"), 2)


def test_whole_frames_of_one_step_are_not_joined(folder, tmp_path, capsys):
    positions, cell = crystals.perfect("bcc", 8)
    for n in range(3):
        crystals.write_dump(tmp_path / f"slab.{n}", positions[300 : 900 - n], cell)
    assert [frame["atoms"] for frame in analyzed(capsys, *tmp_path.iterdir())] == [600, 599, 598]


@pytest.mark.parametrize("name", ["odd.data", "even.data"])
def test_a_shrink_wrapped_data_file_has_surfaces_unless_the_user_says_otherwise(folder, name, capsys):
    assert_the_slab(analyzed(capsys, folder / name, warning="surfaces along z"), 1)
    for words in (["xy"], ["p", "p", "s"], ["TTF"]):
        assert_the_slab(analyzed(capsys, folder / name, "--periodic", *words), 1)
    if name == "odd.data":  # its two faces fall on one plane
        assert analyzed(capsys, folder / name, "--periodic", "xyz")[0]["interstitials"] > 20


def test_plain_xyz_takes_its_box_from_a_flag(folder, capsys):
    frames = analyzed(capsys, folder / "plain.xyz", "--box", *BOX)
    assert_the_slab(frames, 3)
    assert [frame["step"] for frame in frames] == [0, 10, 20]
    for words in ([], ["--box", "1", "2"], ["--box", "9", "9", "0"], ["--periodic", "maybe"]):
        assert main(["analyze", str(folder / "plain.xyz"), *words]) == 1
        assert (words[:1] or ["--box"])[0] in capsys.readouterr().err


@pytest.mark.parametrize(
    ("form", "keywords"), [("vasp", {}), ("vasp", {"direct": True}), ("extxyz", {}), ("cfg", {})], ids=str
)
def test_files_that_ase_writes(folder, tmp_path, form, keywords, capsys):
    import ase.io

    atoms = ase.io.read(folder / "text.dump", format="lammps-dump-text", specorder=["W", "He"])
    if form == "vasp":
        atoms.set_velocities(np.ones((len(atoms), 3)))  # as in a CONTCAR
    ase.io.write(tmp_path / "atoms", atoms, form, **keywords)
    assert_the_slab(analyzed(capsys, tmp_path / "atoms"), 1)


@pytest.mark.parametrize(
    ("comment", "time"),
    [(" Frame number 7 1500.0 fs boxsize {0} {0} {0}", 1.5), ('Lattice="{0} 0 0 0 {0} 0 0 0 {0}" Step=7', None)],
)
def test_xyz_with_columns_that_nothing_names(tmp_path, comment, time, capsys):
    positions, cell = crystals.perfect("bcc", 7)
    rows = "".join(f"W {x} {y} {z} 1 {n}\n" for n, (x, y, z) in enumerate(positions[2:] - cell[0, 0] / 2))
    (tmp_path / "movie").write_text(f"{len(positions) - 2}\n{comment.format(cell[0, 0])}\n{rows}")
    (frame,) = analyzed(capsys, tmp_path / "movie")
    assert [frame[key] for key in ("vacancies", "step", "time", "periodic")] == [2, 7, time, [True] * 3]


@pytest.mark.parametrize("name", md_frames.NAMES)
def test_damage_on_a_periodic_face_is_no_surface(name):
    positions, cell = md_frames.frame(name)
    for shift in np.random.default_rng(0).random((4, 3)).tolist() + [[0.5] * 3]:
        assert periodic_axes(Atoms(Box(cell).wrap(positions + shift @ cell), Box(cell))) == (True, True, True)


@pytest.mark.parametrize("structure", ["bcc", "fcc", "hcp"])
@pytest.mark.parametrize("axis", range(3))
def test_a_box_that_is_wrapped_tight_along_any_axis(structure, axis):
    positions, cell = crystals.perfect(structure, 7)
    positions = crystals.shaken(positions)
    cell[axis, axis] = np.ptp(positions[:, axis])
    assert periodic_axes(Atoms(positions, Box(cell))) == tuple(np.arange(3) != axis)


@pytest.mark.parametrize("swelling", [1, 1.01])
def test_every_frame_of_an_xdatcar(tmp_path, swelling, capsys):
    import ase.io

    positions, cell = crystals.perfect("bcc", 6)
    moved = positions.copy()
    moved[0] = positions[200] + (1.5, 0.7, 0)
    frames = [ase.Atoms(f"W{len(moved)}", each * k, cell=cell * k) for each, k in ((positions, 1), (moved, swelling))]
    ase.io.write(tmp_path / "XDATCAR", frames, "vasp-xdatcar")
    assert [frame["vacancies"] for frame in analyzed(capsys, tmp_path / "XDATCAR")] == [0, 1]


def test_the_last_dumps_of_single_cascades_are_trials(tmp_path, capsys):
    positions, cell = crystals.perfect("bcc", 9)
    for n in range(3):
        crystals.write_dump(tmp_path / f"last.{n}", np.random.default_rng(n).permutation(positions)[6:], cell, 40)
    assert [frame["trial"] for frame in analyzed(capsys, *tmp_path.iterdir(), "--cascades", 1)] == [0, 1, 2]
