"""Any atoms come back from a run file. Real MPI ranks run this file as a program."""

import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.spatial import KDTree

import lmp_savib
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import OptionError, StoreError
from lmp_savib.frame import Frame, failed_frame
from lmp_savib.io.kept_atoms import encode
from lmp_savib.io.kept_atoms.decode import decode_atoms
from lmp_savib.io.run_file import backlog
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.io.run_file.repair import repair
from lmp_savib.io.run_file.undo import copy_before_job
from lmp_savib.options import Options
from tests.support import crystals, launch, md_frames
from tests.support.docs import examples

SEEDS = 12


def any_atoms(seed):
    """A gas in a tilted box, of few or many types, with some atoms on one spot and some far outside."""
    rng = np.random.default_rng(seed)
    count, cell = (
        int(rng.choice([1, 3, 700, 5000])),
        np.tril(rng.uniform(-9, 9, (3, 3))) + np.diag(rng.uniform(20, 900, 3)),
    )
    box = Box(cell, rng.uniform(-1e4, 1e4, 3), tuple(rng.random(3) < 0.5))
    positions = box.origin + rng.uniform(-0.1, 1.1, (count, 3)) @ cell
    positions[2:4] = positions[:1]
    positions[5 : 5 + seed % 4] *= 10.0 ** rng.integers(1, 7)
    return Atoms(positions, box, rng.integers(1, rng.choice([2, 4, 300, 70_000]), count).astype(np.int32))


def assert_came_back(kept, atoms):
    """Each kept atom lies within the bound of one of its type, and as many lie near each atom as did."""
    assert len(kept.types) == len(atoms.types) and np.array_equal(np.sort(kept.types), np.sort(atoms.types))
    ours, theirs = (np.column_stack([each.positions, each.types]) for each in (kept, atoms))
    near = KDTree(ours).query_ball_point(theirs, 0.05, p=np.inf, return_length=True)
    assert np.array_equal(near, KDTree(theirs).query_ball_point(theirs, 1e-9, p=np.inf, return_length=True))
    assert np.array_equal(
        [*kept.cell, kept.origin, kept.periodic], [*atoms.box.cell, atoms.box.origin, atoms.box.periodic]
    )


def keeping(atoms, ranks=None):
    return encode.with_atoms(failed_frame(0, 0, "No crystal."), atoms, ranks or Ranks())


def written(path, atoms):
    with Recorder(path, Options(), {}, resume=False) as recorder:
        recorder.record(keeping(atoms), Options())
    return path


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_any_atoms_come_back_from_any_ranks(size):
    launch.PYPI.require()
    command = [
        launch.PYPI.launcher,
        "-n",
        size,
        sys.executable,
        "-m",
        "mpi4py",
        "-m",
        "tests.io.kept_atoms.test_blocks",
    ]
    assert launch.execute(command, launch.ROOT).out.split() == ["back"] * SEEDS


def test_atoms_without_a_position_keep_their_type(tmp_path):
    positions = np.array([[1, 2, 3], [np.nan, 0, 0], [4, np.inf, 0], [1e300, 0, 0]], float)
    with lmp_savib.open(written(tmp_path / "run.h5", Atoms(positions, Box(np.eye(3) * 9), np.arange(1, 5)))) as run:
        kept = run.atoms(0)
    order = np.argsort(kept.types)
    assert kept.positions[order[0]] == pytest.approx([1, 2, 3], abs=0.05) and np.isnan(kept.positions[order[1:]]).all()


@pytest.mark.parametrize("name", ["w_fpa_0p03", "w_network"])
def test_a_damaged_metal_takes_under_two_bytes_an_atom(name):
    positions, cell = md_frames.frame(name)
    assert len(keeping(Atoms(positions, Box(cell))).atom_bytes) < 2 * len(positions)


def test_the_manuals_lines_read_them_with_plain_h5py(tmp_path, monkeypatch):
    monkeypatch.setattr(encode, "BLOCK_ATOMS", 300)
    monkeypatch.chdir(tmp_path)
    atoms, names = next(each for each in map(any_atoms, range(99)) if each.types.max() > 300), {}
    written("run.h5", atoms)
    exec(next(code for code in examples("kept-atoms.md", "python") if "h5py" in code), names)
    with lmp_savib.open("run.h5") as run:
        assert not len(run[0].atom_bytes)  # a frame is read without them
        kept = replace(run.atoms(0), positions=np.vstack(names["positions"]), types=np.concatenate(names["types"]))
    assert_came_back(kept, atoms)


UNDER_A_CAP = """
import resource, sys, lmp_savib
run = lmp_savib.open(sys.argv[1])
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + (200 << 20), resource.RLIM_INFINITY))
for place in range(len(run)):
    try:
        run.atoms(place)
    except lmp_savib.SavibError as error:
        print(error)
"""


def test_damaged_or_absurd_blocks_get_a_clear_error_under_a_cap(tmp_path):
    positions, cell = crystals.perfect("bcc", 8)
    valid, damaged = keeping(Atoms(crystals.shaken(positions), Box(cell))), []
    for column, value in [
        *(("atoms", count) for count in (-1, 5, 2**31 - 1)),
        *(("bytes", count) for count in (-7, 2**31 - 1)),
        *(("shape", shape) for shape in (0, 2, 2**62)),
        *(("first", first) for first in (-5, 2**62)),
        *(("gap_bytes", 200), ("gap_bytes", 1), ("type_bytes", 3), ("step", -1), ("cell", np.nan)),
    ]:
        blocks = valid.atom_blocks.copy()
        blocks[column] = value
        damaged.append(replace(valid, atom_blocks=blocks, kept_atoms=max(int(blocks["atoms"].sum()), 1)))
    flipped, huge = valid.atom_bytes.copy(), np.repeat(valid.atom_blocks, 1000)
    flipped["byte"][len(flipped) // 2] ^= 4
    huge["atoms"], huge["bytes"] = 1 << 20, 1
    damaged += [replace(valid, atom_bytes=flipped), replace(valid, atom_blocks=valid.atom_blocks[:0])]
    damaged.append(replace(valid, atom_blocks=huge, atom_bytes=valid.atom_bytes[:1000], kept_atoms=1000 << 20))
    with Recorder(tmp_path / "run.h5", Options(), {}, resume=False) as recorder:
        for frame in damaged:
            recorder.record(frame, Options())
    errors = launch.execute([sys.executable, "-c", UNDER_A_CAP, tmp_path / "run.h5"], launch.ROOT).out.splitlines()
    assert len(errors) == len(damaged) and all("damaged" in error for error in errors)


def test_a_frame_that_points_beyond_its_bytes_is_refused(tmp_path):
    path = written(tmp_path / "run.h5", any_atoms(2))
    with h5py.File(path, "r+") as file:
        file["frames"][0, "atom_bytes_count"] = 2**50
    with lmp_savib.open(path) as run, pytest.raises(StoreError, match="damaged"):
        run.atoms(0)


def test_a_long_backlog_drops_the_atoms_and_says_so(tmp_path, monkeypatch):
    positions, cell = crystals.perfect("bcc", 8)
    frame = encode.with_atoms(lmp_savib.analyze(positions, cell), Atoms(positions, Box(cell)), Ranks())
    with Recorder(tmp_path / "run.h5", Options(), {}, resume=False) as recorder, monkeypatch.context() as full_disk:
        full_disk.setattr(backlog.Backlog, "_flush", lambda *_: None)
        full_disk.setattr(backlog, "BACKLOG_BYTES", 1.5 * backlog._table_bytes(frame))
        for _ in range(2):
            recorder.record(frame, Options())
    with lmp_savib.open(tmp_path / "run.h5") as run:
        assert len(run.atoms(0).types) == len(positions) and run[1].flags == ("atoms_lost",)
        with pytest.raises(OptionError, match="Frame 1 .* has kept no atoms. These frames have: 0"):
            run.atoms(1)


def test_a_file_that_is_cut_off_gives_up_its_first_atoms(tmp_path):
    atoms = Atoms(np.random.default_rng(0).uniform(0, 99, (60_000, 3)), Box(np.eye(3) * 99), np.ones(60_000, np.int32))
    with Recorder(path := tmp_path / "run.h5", Options(), {}, resume=False) as recorder:
        for _ in range(3):
            recorder.record(keeping(atoms), Options())
    path.write_bytes(path.read_bytes()[:-60_000])
    repair(path)
    with lmp_savib.open(tmp_path / "run.salvaged.h5") as run:
        assert 0 < len(run) < 3 and np.array_equal(run.atoms(-1).positions, decode_atoms(keeping(atoms)).positions)


if __name__ == "__main__":
    from mpi4py import MPI

    ranks, encode.BLOCK_ATOMS = Ranks(MPI.COMM_WORLD), 1000
    for seed in range(SEEDS):
        whole = any_atoms(seed)
        own = np.random.default_rng(seed).integers(0, ranks.size, len(whole.types)) == ranks.rank
        frame = keeping(replace(whole, positions=whole.positions[own], types=whole.types[own]), ranks)
        if ranks.is_root:
            assert_came_back(decode_atoms(frame), whole)
            print("back", flush=True)


def test_a_copy_from_before_a_job_has_the_kept_atoms(tmp_path):
    atoms = any_atoms(2)
    path = written(tmp_path / "run.h5", atoms)
    with Recorder(path, Options(), {}, resume=True) as recorder:
        recorder.record(Frame(step=10), Options())
    copy_before_job(path, 1)
    with lmp_savib.open(tmp_path / "run.before-1.h5") as run:
        assert_came_back(run.atoms(0), atoms)
