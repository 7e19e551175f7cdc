"""Defects relaxed by real MD, against their construction and OVITO's DXA. tests/validation has many more."""

import numpy as np
import pytest

import lmp_savib
from tests.support import crystals, launch, md, md_frames, peers
from tests.support.needs import need_ovito
from tests.validation import cases


@pytest.fixture
def lammps():
    launch.PYPI.require()


@pytest.mark.parametrize(
    ("case", "dxa_burgers"),
    [
        (cases.Built("W", 14, 900, "1/2<111>", (0.5, -0.5, 0.5), 7.9), 0.87),
        (cases.Built("W", 14, 600, "<100>", (0, 1, 0), 7.5), 1.0),
        (cases.Built("Ni", 11, 300, "1/3<111>", (1, -1, 1), 8.0), 0.58),
        (cases.Built("Cu", 9, 600, "sft", (1, 1, 1), 13.0, vacancy=True), 0.24),
        (cases.Built("Zr", (14, 9, 9), 600, "1/3<11-20>", cases.A2, 6.5), None),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_built_defects(lammps, case, dxa_burgers):
    need_ovito()
    snapshots, size = cases.run_built(case, steps=150)
    frames = [lmp_savib.analyze(*snapshot) for snapshot in snapshots]
    assert [case.is_found(frame, size) for frame in frames] == [True] * 3
    lines = peers.dxa(*snapshots[-1], md.METALS[case.element].structure)
    longest, loops = max(lines, key=lambda line: line.length), frames[-1].loops
    assert dxa_burgers is None or round(longest.family_length, 2) == dxa_burgers
    if len(loops):
        gaps = crystals.shortest(longest.points - loops["centre"], snapshots[-1][1])
        assert np.linalg.norm(gaps, axis=1).mean() == pytest.approx(loops["diameter"][0] / 2, abs=3)
    if len(loops) and dxa_burgers:
        assert abs(crystals.unit(longest.burgers) @ loops["burgers"][0]) == pytest.approx(
            np.linalg.norm(longest.burgers), rel=0.03
        )
        assert loops["perimeter"][0] == pytest.approx(sum(line.length for line in lines), rel=0.2)


def test_a_cascade_is_hot_while_molten_and_a_loop_far_from_it_is_kept(lammps):
    positions, cell = md.crystal("W", (40, 16, 16))
    positions, size = crystals.with_loop(positions, cell, (3.1652, 0, 0), 7.5, decay=1)
    with md.Simulation("W", positions, cell) as simulation:
        frames = [lmp_savib.analyze(*snapshot) for snapshot in cases.cascade(simulation, 6000, 2, frames=18, every=60)]
    peak = max(frames, key=lambda frame: frame.vacancies)
    assert peak.hot and not frames[-1].hot
    assert peak.vacancies > 4 * frames[-1].vacancies
    assert [frame.loops["size"].tolist() for frame in frames] == [[size]] * len(frames)


@pytest.mark.parametrize(
    ("name", "counts", "cluster"),
    [
        ("fe_c15", (4, 6), (2, "ring")),
        ("ni_perfect_sia", (0, 78), (78, "loop")),
        ("zr_vac_pyramid", (138, 41), (-97, "sft")),
    ],
)
def test_stored_frames(name, counts, cluster):
    frame = lmp_savib.analyze(*md_frames.frame(name))
    # A rigid lattice has a few pairs more, which the strain about a collapsed cluster makes.
    false_pairs = counts[0] - frame.vacancies
    assert 0 <= false_pairs <= 0.03 * counts[0] and frame.interstitials == counts[1] - false_pairs
    assert frame.clusters[["size", "morphology"]].tolist() == [cluster]


def test_every_long_line_in_real_damage_has_a_loop():
    need_ovito()
    positions, cell = md_frames.frame("w_fpa_0p03")
    frame = lmp_savib.analyze(positions, cell)
    assert (frame.vacancies, frame.interstitials, frame.status) == (260, 260, "ok")
    long_lines = [line for line in peers.dxa(positions, cell, "bcc") if line.length > 20]
    assert long_lines
    for line in long_lines:
        gaps = np.linalg.norm(crystals.shortest(frame.loops["centre"] - line.points.mean(axis=0), cell), axis=1)
        assert abs(crystals.unit(frame.loops["burgers"][gaps.argmin()]) @ crystals.unit(line.burgers)) > 0.99
        assert gaps.min() < 12
