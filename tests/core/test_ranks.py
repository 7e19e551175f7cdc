"""Real MPI ranks, each of which runs this file as a program."""

import resource
import sys
from pathlib import Path

import numpy as np
import pytest

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core import ranks as ranks_module
from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import SavibError
from lmp_savib.options import Options
from tests.analysis.chemistry.test_studies import alloy
from tests.analysis.dislocations.checks import assert_same_lines
from tests.analysis.straightening.test_bent import damaged
from tests.support import bending, crystals, launch, md_frames, split_box


@pytest.mark.parametrize("size", [2, 4, 5])
def test_on_ranks(size):
    launch.PYPI.require()
    job = launch.execute(
        [launch.PYPI.launcher, "-n", size, sys.executable, "-m", "mpi4py", "-m", "tests.core.test_ranks"], launch.ROOT
    )
    assert job.out.split() == ["no_room", "pieces", "failures", "failures_in_a_team", "frames", "solutes"]


def pieces(ranks):
    ranks_module.MESSAGE_BYTES = 1000  # what arrays above 2 GB go through
    rows = ranks.gather(np.arange(700 * ranks.rank * 3.0).reshape(-1, 3))
    expected = np.concatenate([np.arange(700 * rank * 3.0) for rank in range(ranks.size)])
    assert rows.ravel().tolist() == (expected.tolist() if ranks.is_root else [])


def failures(ranks):
    for operations in range(3):
        with pytest.raises(SavibError, match="ZeroDivisionError on rank 1"), ranks.together():
            for done in range(3):
                _ = 1 / (ranks.rank != 1 or done != operations)
                ranks.gather(np.ones(3))
    assert ranks.sum(np.ones(1)) == ranks.size


def failures_in_a_team(ranks):
    team = ranks.team(np.array([0]), np.array([2]))
    for failing in (1, ranks.size - 1):
        with pytest.raises(SavibError, match="ZeroDivisionError"), ranks.together():
            with ranks.apart(team):
                _ = 1 / (ranks.rank != failing)
                assert team.sum(np.ones(1)) == (2 if ranks.rank < 2 else 1)
            ranks.gather(np.ones(3))
    assert ranks.sum(np.ones(1)) == ranks.size


def no_room(ranks):
    """The root cannot take what is sent, and no sender is left waiting."""
    rows = np.zeros(20_000_000 * (not ranks.is_root))
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (mapped + (50 << 20), limits[1]))
    with pytest.raises(SavibError, match="MemoryError on rank 0"), ranks.together():
        ranks.gather(rows)
    resource.setrlimit(resource.RLIMIT_AS, limits)
    assert ranks.gather(np.ones(1)).sum() == ranks.size * ranks.is_root


def frames(ranks):
    sites, tilted = crystals.oriented("fcc", [(9, 1, 0), (-4, 8, 1), (2, -3, 7)])
    slab, cell = crystals.perfect("bcc", 16)
    slab = crystals.shaken(crystals.with_loop(slab, cell, (0, 0, 3.165), 7.0, decay=1)[0])
    cell[2, 2] += 41
    beam, beam_cell, _ = bending.bent_beam("bcc", np.array([150, 30, 20]), 9)
    boxes = [
        *map(md_frames.frame, md_frames.NAMES),
        (crystals.shaken(sites[9:], 0.15), tilted),
        (slab - [0, 0, 13], cell),
        (slab - [0, 0, 13], cell * [1, 1, 4]),
        *(bending.waved(*damaged(structure)[:2], 6) for structure in ("bcc", "fcc")),
        (crystals.melted(*md_frames.frame("w_network"), (0.2, 0.4, 0.1)), md_frames.frame("w_network")[1]),
        (crystals.shaken(beam[np.arange(len(beam)) % 1013 > 0]), beam_cell),
    ]
    for index, (positions, cell) in enumerate(boxes):
        with ranks.together():
            atoms = split_box.own_atoms(positions, Box(cell), ranks, uneven=index % 2, stray=1.0)
            frame = Analysis(ranks).frame(atoms, Options())
        if ranks.is_root:
            alone = Analysis().frame(Atoms(positions, Box(cell)), Options())
            assert (frame.vacancies, frame.interstitials) == (alone.vacancies, alone.interstitials)
            assert np.allclose(frame.loops["centre"], alone.loops["centre"], atol=1e-4)
            assert frame.loops[["size", "boundary"]].tolist() == alone.loops[["size", "boundary"]].tolist()
            assert frame.dislocation_length == pytest.approx(alone.dislocation_length, abs=0.01)
            if frame.periodic.all():
                assert_same_lines(frame, alone)
                assert np.array_equal(frame.sites["cell"], alone.sites["cell"])
                assert (
                    frame.clusters[["size", "morphology"]].tolist() == alone.clusters[["size", "morphology"]].tolist()
                )
                assert np.allclose(frame.sites["offset"], alone.sites["offset"], atol=3e-6)


def solutes(ranks):
    whole = alloy()
    whole.types[::97] = 4
    options = Options(lattice_types=[1, 2, 3])
    with ranks.together():
        atoms = split_box.own_atoms(whole.positions, whole.box, ranks, uneven=True, stray=1.0, types=whole.types)
        frame = Analysis(ranks).frame(atoms, options)
    if ranks.is_root:
        alone = Analysis().frame(whole, options)
        assert len(alone.bubbles) and frame.bubbles.tolist() == alone.bubbles.tolist()
        assert len(alone.enrichment) and frame.enrichment["atoms"].tolist() == alone.enrichment["atoms"].tolist()


if __name__ == "__main__":
    from mpi4py import MPI

    for check in (no_room, pieces, failures, failures_in_a_team, frames, solutes):
        check(ranks_module.Ranks(MPI.COMM_WORLD))
        if MPI.COMM_WORLD.rank == 0:
            print(check.__name__, flush=True)
