"""Files as people save them."""

import bz2
import gzip
import lzma
import os
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from lmp_savib.errors import AtomFileError, SavibWarning
from lmp_savib.io.readers import source
from lmp_savib.io.readers.names import sort_numbered
from lmp_savib.io.readers.read import read_frames
from lmp_savib.io.readers.series import read_series
from tests.io.readers.samples import SIDE, data, dump, frames, positions, saved, xyz

pytestmark = pytest.mark.filterwarnings("error")
POINTS = positions()

SAVED = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "crcrlf": lambda text: text.replace("\n", "\r\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "latin1": lambda text: text.replace("A sample", "In Å").encode("latin-1"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "padded": lambda text: text.replace("\n", "  \n ").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in two members": lambda text: gzip.compress(text[:500].encode()) + gzip.compress(text[500:].encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("write", [dump, data, xyz])
@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_atoms(tmp_path, write, way):
    (atoms,) = frames(tmp_path, SAVED[way](write(POINTS)))
    assert np.array_equal(atoms.positions, POINTS)
    assert np.array_equal(atoms.box.cell, SIDE * np.eye(3))
    assert atoms.types.tolist() == [1] * len(POINTS)
    assert (atoms.positions.dtype, atoms.types.dtype, atoms.positions.flags.c_contiguous) == ("f8", "i4", True)


@pytest.mark.parametrize("block", [97, 128, 1000])
def test_block_borders_change_nothing(tmp_path, monkeypatch, block):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    text = "".join(dump(positions(seed=seed), step) for seed, step in enumerate([0, 100, 100, 0]))
    read = frames(tmp_path, SAVED["utf16"](text))
    assert [atoms.step for atoms in read] == [0, 100, 100, 0]
    assert all(np.array_equal(atoms.positions, positions(seed=seed)) for seed, atoms in enumerate(read))


@pytest.mark.parametrize(
    ("form", "last_bits"), [("%g", 0), ("%.10f", 0), ("%+.8E", 0), ("%.15g", 0), ("%.17g", 2), ("%.30f", 2)]
)
def test_numbers_are_read_as_python_reads_them(tmp_path, form, last_bits):
    random = np.random.default_rng(1)
    values = random.normal(size=(500, 3)) * 10.0 ** random.integers(-4, 4, (500, 3))
    words = np.char.mod(form, values)
    (atoms,) = frames(tmp_path, dump(words, columns="x y z", row="{x} {y} {z}"))
    expected = words.astype(float)
    assert (abs(atoms.positions - expected) <= last_bits * abs(np.spacing(expected))).all()


def test_rarer_spellings_of_numbers(tmp_path):
    (atoms,) = frames(tmp_path, dump([(".5", "5.", "1.5D+01"), ("-0", "1e-400", "007")], row="{n} 1.0 {x} {y} {z}"))
    assert np.allclose(atoms.positions, [[0.5, 5, 15], [0, 0, 7]])
    assert atoms.types.tolist() == [1, 1]


def test_columns_in_any_order_among_others(tmp_path):
    text = dump(POINTS, columns="z c_pe[1] element xu y", row="{z} -nan W {x} {y}")
    (atoms,) = frames(tmp_path, text)
    assert np.array_equal(atoms.positions, POINTS)
    assert atoms.type_names == ("W",)
    assert frames(tmp_path, dump(POINTS, columns="x y z", row="{x} {y} {z}"))[0].types is None


def test_joined_files_with_marks_comments_and_unknown_items(tmp_path):
    text = "\ufeff# first\n" + dump(POINTS) + "\ufeff" + dump(POINTS[:0], 2**60 + 1, before="ITEM: ENERGY\n-3.2\n")
    assert [(atoms.step, len(atoms.positions)) for atoms in frames(tmp_path, text)] == [(0, 80), (2**60 + 1, 0)]


def _named(*names):
    return dump([(name, 0, 0) for name in names], columns="element x y z", row="{x} 1 2 3")


def test_named_types_keep_their_numbers_over_frames_and_files(tmp_path):
    first, second = frames(tmp_path, _named("Ni", "Fe", "Cr", "Fe") + _named("He", "Ni", "Al", "Fe"))
    assert (first.type_names, first.types.tolist()) == (("Cr", "Fe", "Ni"), [3, 2, 1, 2])
    assert (second.type_names, second.types.tolist()) == (("Cr", "Fe", "Ni", "Al", "He"), [5, 3, 4, 2])
    (third,) = frames(tmp_path, _named("He", "Fe"), type_names=second.type_names)
    assert third.types.tolist() == [5, 2]


def test_the_element_that_lammps_writes_by_default_names_nothing(tmp_path):
    (atoms,) = frames(tmp_path, dump(POINTS, columns="type element x y z", row="2 C {x} {y} {z}"))
    assert atoms.type_names == ()


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Atoms", "{n} 2 {x} {y} {z} 0 -1 1"),
        ("Atoms # from my script", "{n} 2 {x} {y} {z}# a comment\n# and another"),
        ("Atoms # atomic/kk", "{n} 2 {x} {y} {z}"),
        ("Atoms", "{n} 2 0.0 {x} {y} {z}"),
        ("Atoms", "{n} {n} 2 {x} {y} {z} 0 0 0"),
        ("Atoms", "{n} 0 2 -0.5 {x} {y} {z}"),
        ("Atoms # molecular", "{n} 1 2 {x} {y} {z}"),
        ("Atoms # spin", "{n} 2 {x} {y} {z} 0 0 1 2"),
        ("Atoms # hybrid", "{n} 2 {x} {y} {z} 0.5 7"),
    ],
)
def test_data_files_of_each_atom_style(tmp_path, heading, row):
    (atoms,) = frames(tmp_path, data(POINTS, row, heading) + "\nVelocities\n\n1 0 0 0\n")
    assert np.array_equal(atoms.positions, POINTS)
    assert set(atoms.types) == {2}


def test_a_doubtful_atom_style_is_flagged(tmp_path):
    with pytest.warns(SavibWarning, match="charge or molecular"):
        frames(tmp_path, data(POINTS, "{n} 1 2 {x} {y} {z}"))


def test_joined_data_files_are_flagged(tmp_path):
    with pytest.warns(SavibWarning, match="second Atoms section"):
        assert len(frames(tmp_path, data(POINTS) * 2)) == 1


def test_data_files_name_types_in_their_masses(tmp_path):
    (atoms,) = frames(tmp_path, data(POINTS, sections="Masses\n\n1 183.84 # W\n2 4.0 # He\n\n"))
    assert atoms.type_names == ("W", "He")


@pytest.mark.parametrize("title", ["", "80", "# made by hand", "99 atoms of tungsten", "units = Angstrom"])
def test_any_title_of_a_data_file(tmp_path, title):
    assert np.array_equal(frames(tmp_path, data(POINTS, title=title))[0].positions, POINTS)


def test_extended_xyz_keys(tmp_path):
    keys = 'note="a \\" Step=9" pbc=[T, T, F] Origin = "-1 -2 -3" properties=id:I:1:pos:R:3:f:R:3:Z:I:1 Step=40'
    first, second = frames(tmp_path, xyz(POINTS, keys, "{n} {x} {y} {z} 0 0 0 74") + xyz(POINTS, "", "74 {x} {y} {z}"))
    assert (first.box.periodic, first.box.origin.tolist(), first.step) == ((True, True, False), [-1, -2, -3], 40)
    assert (second.box.periodic, second.step) == ((True, True, True), 1)
    assert np.array_equal(first.positions, POINTS)
    assert set(first.types) == set(second.types) == {74}


def test_memory_is_that_of_one_frame(tmp_path):
    count = 200_000
    text = dump(POINTS[:1]).replace("ATOMS\n1\n", f"ATOMS\n{count}\n") + "2 1 1.5 2.5 3.5\n" * (count - 1)
    path = saved(tmp_path, text * 6)
    next(read_frames(path))  # loads the kernel
    tracemalloc.start()
    sizes = list(map(lambda atoms: len(atoms.positions), read_frames(path)))  # noqa: C417 (a loop keeps a frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sizes == [count] * 6
    assert peak < 28 * count + 7 * source.BLOCK_BYTES


def test_progress_counts_the_bytes_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 10_000)
    path, seen = saved(tmp_path, gzip.compress(dump(positions(20_000)).encode())), []
    list(read_frames(path, seen.append))
    assert seen == sorted(seen)
    assert 0 < seen[0] < seen[-1] == path.stat().st_size


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(tmp_path / "atoms")
    threading.Thread(target=saved, args=(tmp_path, gzip.compress(dump(POINTS).encode())), daemon=True).start()
    (atoms,) = read_frames(tmp_path / "atoms")
    assert np.array_equal(atoms.positions, POINTS)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(AtomFileError, match=f"cannot read {path}"):
            next(read_frames(path))


def test_numbered_files_sort_by_number_and_others_keep_their_order():
    names = ["run2/dump.0.gz", "run2/dump.200.gz", "run2/dump.01000.gz", "run10/dump.5"]
    assert sort_numbered(["start.data", *sorted(names), "end.data"]) == ["start.data", *names, "end.data"]
    assert sort_numbered(map(Path, reversed(names))) == list(map(Path, names))


@pytest.mark.parametrize(
    "names",
    [
        "w_0.01dpa w_0.05dpa w_0.1dpa w_0.15dpa w_0.2dpa w_1dpa w_1.5dpa",
        "dump.0.1 dump.0.15 dump.0.2",
        "fpa_0p05.gz fpa_0p1.gz fpa_0p15.zst",
        "d_5e-05.data d_0.0001.data d_1.5e-3.data",
        "dump.1.200 dump.1.1000 dump.1.1500 dump.2.0",
    ],
)
def test_names_with_decimals_or_two_counters(names):
    for seed in range(3):
        assert sort_numbered(np.random.default_rng(seed).permutation(names.split()).tolist()) == names.split()


@pytest.mark.parametrize("unfinished", ["", dump(POINTS)[:500]])
def test_a_series_whose_last_file_is_unfinished(tmp_path, unfinished):
    texts = {"dump.1000": unfinished, "dump.200": _named("He", "W"), "dump.50": _named("W", "W")}
    paths, seen = [tmp_path / name for name in texts], []
    for path in paths:
        path.write_text(texts[path.name])
    with pytest.warns(SavibWarning, match="dump.1000.* left out"):
        read = [(path.name, atoms.types.tolist()) for path, atoms in read_series(paths, seen.append)]
    assert read == [("dump.50", [1, 1]), ("dump.200", [2, 1])]
    assert seen[-1] == sum(map(len, texts.values()))
    with pytest.raises(AtomFileError, match="dump.1000"):
        list(read_series([*paths, saved(tmp_path, dump(POINTS))]))
