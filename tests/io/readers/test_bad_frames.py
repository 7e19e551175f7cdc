"""One bad frame does not cost the others."""

import gzip

import numpy as np
import pytest

from lmp_savib.errors import AtomFileError
from lmp_savib.io.readers import source
from lmp_savib.io.readers.series import read_series
from tests.io.readers.samples import binary, cfg, dump, positions, saved, xyz, yaml

pytestmark = pytest.mark.filterwarnings("error", "ignore:There are no boundary flags")
POINTS = positions(60)
BLOWN_UP = np.where(np.arange(60)[:, None] == 30, np.nan, POINTS)
WRITERS = {
    "dump": lambda points, step: dump(points, step, before="ITEM: TIME\n1\n").encode(),
    "xyz": lambda points, step: xyz(points, f"Step={step}").encode(),
    "yaml": lambda points, step: yaml(points, step).encode(),
    "binary": binary,
}


def steps(*paths):
    """A bad frame's is in a list."""
    found = []
    for _, atoms in read_series(paths, on_bad_frame=lambda fault: found.append([fault.step])):
        assert np.allclose(atoms.positions, POINTS)
        found.append(atoms.step)
    return found


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("bad", [BLOWN_UP, 0 * POINTS], ids=["nan", "zeros"])
@pytest.mark.parametrize("block", [701, source.BLOCK_BYTES])
def test_first_middle_and_last(tmp_path, form, bad, block, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    content = b"".join(WRITERS[form](POINTS if step in (1, 4) else bad, step) for step in range(6))
    assert steps(saved(tmp_path, content)) == [[0], 1, [2], [3], 4, [5]]


@pytest.mark.parametrize("form", ["dump", "yaml"])
def test_a_job_that_appends_to_the_frame_of_a_killed_one(tmp_path, form):
    first, second, third = (WRITERS[form](POINTS, step) for step in range(3))
    for length in range(700, 760):
        assert steps(saved(tmp_path, first + second[:length] + third)) == [0, [1], 2]


@pytest.mark.parametrize(
    ("old", "new"), [("\n60\n", "\n59\n"), ("\n60\n", "\n61\n"), ("\n9 1 ", "\n9 W "), ("0 30.0\n", "0 nan\n")]
)
def test_a_wrong_count_type_or_box(tmp_path, old, new):
    assert steps(saved(tmp_path, dump(POINTS) + dump(POINTS, 1).replace(old, new) + dump(POINTS, 2))) == [0, [1], 2]


def test_bad_files_in_a_series(tmp_path):
    whole = cfg(POINTS).encode()
    contents = [b"", whole, whole[:900], cfg(BLOWN_UP).encode(), gzip.compress(whole)[:-8] + bytes(8), whole]
    paths = [saved(tmp_path, content).rename(tmp_path / f"{n}.cfg") for n, content in enumerate(contents)]
    assert steps(*paths) == [[None], 0, [None], [None], [None], 0]


def test_a_bad_piece_fails_its_frame_and_the_pieces_stay_aligned(tmp_path):
    grid = 1.0 + 2 * np.array(list(np.ndindex(15, 15, 15)))
    for piece, part in enumerate(np.array_split(grid, 2)):
        frames = [0 * part, part, part + (np.nan if piece else 0), part]
        (tmp_path / f"dump.{piece}").write_text("".join(map(dump, frames, range(4))))
    faults = []
    read = [(a.step, len(a.positions)) for _, a in read_series(tmp_path.iterdir(), on_bad_frame=faults.append)]
    assert (read, [fault.step for fault in faults]) == ([(1, len(grid)), (3, len(grid))], [0, 2])


def test_a_fault_of_every_frame_is_told_once(tmp_path):
    for content in ("ITEM: UNITS\nlj\n" + dump(POINTS) * 2, dump(POINTS, columns="id type vx vy vz") * 2):
        with pytest.raises(AtomFileError):
            steps(saved(tmp_path, content))
