"""The loops do not depend on how many roots find them. Real MPI ranks run this file as a program."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from lmp_savib import analyze
from lmp_savib.analysis.loops.damage import Damage
from lmp_savib.analysis.loops.lone import find_lone_defects
from lmp_savib.analysis.loops.regions import cut_slabs, deal_regions, find_links
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.analysis.steps.occupy import put_atoms_on_sites
from lmp_savib.core.box import Atoms, Box
from lmp_savib.core.neighbours import linked_within
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import FRAMES
from lmp_savib.options import Options
from tests.analysis.grains import test_inside
from tests.analysis.grains.checks import assert_same_tables
from tests.analysis.straightening import test_locality
from tests.support import crystals, launch, md_frames, split_box


@pytest.mark.parametrize("seed", range(5))
def test_points_are_linked_as_a_search_of_all_pairs_links_them(seed):
    from scipy.sparse.csgraph import connected_components

    rng, cell = np.random.default_rng(seed), np.array([[30.0, 0, 0], [7, 25, 0], [-4, 3, 20]])
    points = rng.random((300, 3)) @ cell
    gaps = np.linalg.norm(crystals.shortest((points[:, None] - points).reshape(-1, 3), cell), axis=1)
    _, groups = connected_components(gaps.reshape(300, 300) < 3.0)
    assert linked_within(Box(cell), points, 3.0).tolist() == np.unique(groups, return_index=True)[1][groups].tolist()


def test_each_defect_goes_to_one_share_and_the_shares_are_even():
    frame = test_locality.stack("w_fpa_0p03")[2]
    damage, is_empty = Damage.of(frame), frame.sites["type"] == 0
    slabs = cut_slabs(damage, 4, Options())
    shares = deal_regions(damage, slabs, [find_links(slab.damage, Options()) for slab in slabs], 4)
    dealt = np.bincount(np.concatenate([share.site_rows for share in shares]), minlength=len(frame.sites))
    assert dealt.max() == 1 and dealt[is_empty].all()
    assert max(len(share.site_rows) for share in shares) < dealt.sum() / 3


def test_thin_slabs_are_no_more_than_their_overlap_allows():
    damage = Damage.of(analyze(*md_frames.frame("w_fpa_0p03")))
    assert (
        len(damage.sites)
        < sum(len(slab.site_rows) for slab in cut_slabs(damage, 1000, Options()))
        <= 3 * len(damage.sites)
    )


def test_only_defects_that_lie_alone_are_finished_on_their_ranks():
    positions, cell = crystals.perfect("bcc", 20)
    a = crystals.PARAMETERS["bcc"]
    alone, pair, dumbbell, beside = (
        [crystals.nearest(positions, cell, a * np.array(place)) for place in places]
        for places in ([(2, 2, 2), (17, 3, 9)], [(8, 8, 2), (9, 8, 2)], [(3, 12, 12), (12, 12, 12)], [(12, 14, 12)])
    )
    damaged = np.delete(crystals.with_dumbbells(positions, dumbbell, (1, 1, 1)), alone + pair + beside, axis=0)
    occupied = put_atoms_on_sites(Analysis(), Atoms(damaged, Box(cell)), Options())
    grain = occupied.grains[0]
    sites = grain.occupancy.grid.numbered_sites(find_lone_defects(grain.occupancy, grain.seeds, Options()))
    found = [crystals.nearest(positions, cell, each) for each in grain.occupancy.lattice.anchored().positions(*sites)]
    # The vacancy two cells from a dumbbell is beyond its own reach, but an edge of the dumbbell's could be that long.
    assert sorted(found) == sorted(alone + dumbbell[:1] + beside)


def test_results_are_those_of_one_root():
    launch.PYPI.require()
    command = [launch.PYPI.launcher, "-n", 4, sys.executable, "-m", "mpi4py", "-m", "tests.analysis.loops.test_roots"]
    assert launch.execute(command, launch.ROOT).out.split() == ["same"] * 2 * (len(md_frames.NAMES) + 3)


def boxes():
    yield from map(md_frames.frame, md_frames.NAMES)
    positions, cell, _ = test_locality.stack("w_fpa_0p03")
    yield test_locality.smoothly_bent(crystals.melted(positions, cell, (0.5, 0.5, 0.5)), cell, 3), cell
    yield crystals.perfect("bcc", 10)
    built, positions, _, _ = test_inside.damaged("bcc")
    yield positions, built.cell


def assert_identical(frame, expected, approximately=False):
    counts = [column.name for column in FRAMES.columns if column.name in vars(frame) and "seconds" not in column.name]
    for name in counts:
        ours, theirs = getattr(frame, name), getattr(expected, name)
        if approximately and np.asarray(ours).dtype.kind == "f":  # the order of a sum over ranks has a say
            np.testing.assert_allclose(ours, theirs, atol=1e-4, err_msg=name)
        else:
            np.testing.assert_equal(ours, theirs, name)
    assert_same_tables(frame, expected)


def compare(ranks):
    for positions, cell in boxes():
        atoms = split_box.own_atoms(positions, Box(cell), ranks)
        for options in (Options(roots=4), Options(roots=3, axial_reach=6, cluster_reach=2.5, backend="numpy")):
            with ranks.together():
                frame, expected = (Analysis(ranks).frame(atoms, each) for each in (options, replace(options, roots=1)))
            if ranks.is_root:
                assert_identical(frame, expected)
                print("same", flush=True)


if __name__ == "__main__":
    from mpi4py import MPI

    compare(Ranks(MPI.COMM_WORLD))
