"""Large melts and cavities are counted where they lie, so that no rank needs memory for the whole box."""

import numpy as np
import pytest

import lmp_savib
from lmp_savib.io.stored_frames.reanalysis import reanalyze
from lmp_savib.options import Options
from tests.analysis.loops.checks import assert_parts_add_up
from tests.support import crystals
from tests.support.launch import DEBIAN, monitor

# Each rank may map 150 bytes more for each of the box's 524,288 atoms. The sites of that melt would take 470.
CAPPED = '''
units metal
lattice bcc 3.1652
region box block 0 64 0 64 0 64
create_box 1 box
create_atoms 1 box
mass 1 183.84
pair_style zero 1.0
pair_coeff * *
%s
python cap here """
def cap():
    import resource
    mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + 150 * 524288, resource.RLIM_INFINITY))
"""
region small sphere 5 5 5 3
group small region small
displace_atoms small random 1.5 1.5 1.5 1 units box
python savib invoke
python cap invoke
region large sphere 32 32 32 27
group large region large
%s
python savib invoke
'''


def test_a_large_cavity_keeps_its_wall_and_its_count():
    sites, cell = crystals.perfect("bcc", 36)
    positions = crystals.shaken(crystals.without(sites, cell, cell.diagonal() * 0.93, 36.0))
    missing, frame = len(sites) - len(positions), lmp_savib.analyze(positions, cell)
    assert len(frame.sites) < 0.6 * missing
    for each in (frame, reanalyze(frame, Options())):
        assert each.clusters[["size", "morphology"]].tolist() == [(-missing, "void")]
        assert (each.vacancies, each.open_vacancies, each.status) == (missing, missing, "ok")
        assert each.clusters["diameter"] == pytest.approx(72, rel=0.01)


def test_a_large_melt_is_one_cluster_and_a_far_loop_is_found():
    sites, cell = crystals.perfect("bcc", (70, 32, 32))
    positions, _ = crystals.with_loop(sites, cell, np.full(3, 3.165 / 2), 9.0, centre=(0.75, 0.5, 0.5) @ cell)
    is_molten = np.linalg.norm(positions - (0.25, 0.5, 0.5) @ cell, axis=1) < 40
    frame = lmp_savib.analyze(np.where(is_molten[:, None], crystals.shaken(positions, 0.8), positions), cell)
    assert frame.hot and frame.omitted["molten"].any() and len(frame.sites) < 0.2 * is_molten.sum()
    assert frame.loops["size"].tolist() == [len(positions) - len(sites)]
    assert frame.clusters["size"].sum() == frame.interstitials - frame.vacancies == len(positions) - len(sites)
    assert frame.clusters["vacancies"].max() == frame.vacancies
    assert_parts_add_up(frame)


@pytest.mark.parametrize("damage", ["displace_atoms large random 1.5 1.5 1.5 1 units box", "delete_atoms group large"])
def test_a_third_of_the_box_may_melt_or_vanish_under_a_cap_on_memory(damage, tmp_path):
    DEBIAN.run(tmp_path, CAPPED % (monitor(), damage), ranks=4)
    with lmp_savib.open(tmp_path / "run.h5") as run:
        frame = run[1]
    assert frame.status != "failed" and len(frame.omitted)
    assert frame.interstitials - frame.vacancies == frame.atoms - 2 * 64**3
