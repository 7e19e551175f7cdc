"""Grains keep their ids, and a run of a polycrystal can be continued."""

import pytest
from scipy.spatial.transform import Rotation

import lmp_savib
from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.cli.main import main
from lmp_savib.core.box import Atoms, Box
from lmp_savib.errors import StoreError
from lmp_savib.io.run_file.recorder import Recorder
from lmp_savib.options import Options
from tests.analysis.grains.checks import assert_same_tables
from tests.analysis.grains.test_inside import damaged
from tests.support import crystals, polycrystals


def recorded(boxes, path=None, first=0):
    """Analyse and record the boxes as the steps of one job, from step ``first`` on, and return the frames."""
    analysis = Analysis()
    with Recorder(path, Options(), {}, resume=True) as recorder:
        atoms = (Atoms(crystals.shaken(x, seed=n), Box(cell), step=n) for n, (x, cell) in enumerate(boxes, first))
        return [recorder.record(analysis.frame(each, Options()), Options()) for each in atoms]


def by_id(frame, column):
    """Return a column of the frame's grains, by their ids."""
    return dict(zip(frame.grains["id"].tolist(), frame.grains[column], strict=True))


def bicrystal(edge):
    """Return the positions and cell of a Σ5 bicrystal whose boundaries lie at the box fractions 0 and ``edge``."""
    return polycrystals.sigma5("bcc", (12, 3), 10, edges=(0, edge))[:2]


def test_a_boundary_moves_until_its_grain_is_gone():
    edges = [0.7, 0.55, 0.4, 0.2]
    frames = recorded(map(bicrystal, [*edges, 0.0, 0.0]))
    assert [by_id(frame, "atoms")[0] / frame.atoms for frame in frames[:4]] == pytest.approx(edges, abs=0.015)
    assert [frame.grains["id"].tolist() for frame in frames] == [[0, 1]] * 2 + [[1, 0]] * 2 + [[1]] * 2
    assert {(frame.vacancies, frame.interstitials, frame.flags) for frame in frames} == {(0, 0, ())}


def test_a_grain_forms_turns_and_vanishes():
    turns = [(0, 0), (15, 25), (19, 29), (23, 41), (17, 41), (0, 0), (15, 25)]
    frames = recorded(polycrystals.with_ball("bcc", 24, radius, (0, 0, angle)) for radius, angle in turns)
    assert [frame.grains["id"].tolist() for frame in frames] == [[0]] + [[0, 1]] * 4 + [[0], [0, 2]]
    for frame, (radius, angle) in zip(frames, turns, strict=True):
        assert frame.grain_boundaries["misorientation"] == pytest.approx([angle] * bool(radius), abs=0.5)
        assert frame.grains["diameter"][1:] == pytest.approx([2 * radius - 1] * bool(radius), abs=2)
        assert frame.status == "ok"


def test_ids_last_while_the_box_drifts_and_swells_and_a_grain_turns():
    built = polycrystals.voronoi("fcc", 80, 5, seed=7)
    spun = Rotation.concatenate([Rotation.from_rotvec((0, 0, 12), degrees=True) * built.turns[0], built.turns[1:]])
    later = polycrystals.voronoi("fcc", 80, 5, seeds=built.seeds, turns=spun)
    frames = recorded([(built.positions, built.cell), (1.02 * (later.positions + 9), 1.02 * built.cell)])
    before, after = (by_id(frame, "centre") for frame in frames)
    assert before.keys() == after.keys() and len(before) == 5
    assert max(abs(crystals.shortest(after[id] / 1.02 - 9 - before[id], built.cell)).max() for id in before) < 2


def test_a_later_frame_is_as_if_it_were_the_first():
    built = polycrystals.voronoi("bcc", 80, 4, seed=8)
    damaged = built.without(built.deep_rows(40, 3, apart=6))
    later, alone = (
        recorded([(built.positions, built.cell), (damaged.positions, built.cell)])[1],
        recorded([(damaged.positions, built.cell)], first=1)[0],
    )
    assert 20 < later.vacancies == alone.vacancies < 40
    assert later.grains["atoms"] == pytest.approx(alone.grains["atoms"], abs=10)
    assert later.grains["lattice_vectors"] == pytest.approx(alone.grains["lattice_vectors"], abs=1e-3)


def test_a_second_job_keeps_the_ids_though_the_other_grain_is_now_the_largest(tmp_path):
    path = tmp_path / "run.h5"
    recorded([bicrystal(0.6)], path)
    recorded([bicrystal(0.4)], path, first=1)
    with lmp_savib.open(path) as run:
        assert run.table("grains")[["frame", "id"]].tolist() == [(0, 0), (0, 1), (1, 1), (1, 0)]
        assert run.frames["trial"].tolist() == [0, 0] and len(run[1].facets)


def test_another_polycrystal_is_not_taken_for_the_stored_one(tmp_path):
    boxes = [polycrystals.voronoi("bcc", 60, 2, seed=seed) for seed in (1, 2)]
    recorded([(boxes[0].positions, boxes[0].cell)], tmp_path / "run.h5")
    with pytest.raises(StoreError, match="its grains have other lattices"):
        recorded([(boxes[1].positions, boxes[1].cell)], tmp_path / "run.h5", first=1)


def test_a_bicrystal_of_another_metal_is_not_either(tmp_path):
    positions, cell = bicrystal(0.5)
    recorded([(positions, cell)], tmp_path / "run.h5")
    with pytest.raises(StoreError, match="its grains have other lattices"):
        recorded([(0.9 * positions, 0.9 * cell)], tmp_path / "run.h5", first=1)


def test_grains_with_exactly_the_same_lattice_become_one():
    analysis = Analysis()
    for sequence, count in ((("ABC" * 5 + "BAC" * 4) * 2, 4), ("ABC" * 18, 1)):
        positions, cell = crystals.stacked(sequence, 2.55)
        assert len(analysis.frame(Atoms(positions, Box(cell)), Options()).grains) == count


def test_a_run_whose_loops_have_come_and_gone_is_analysed_again_and_exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    built, positions, _, loops = damaged("bcc")
    frames = recorded([(each, built.cell) for each in (positions, built.positions, positions)], "run.h5")
    assert frames[-1].loops[["id", "size"]].tolist() == [(2, loops[1][0]), (3, loops[0][0])]
    assert not main(["analyze", "run.h5", "-o", "again.h5"]) and not main(["export", "run.h5"])
    with lmp_savib.open("again.h5") as again:
        assert_same_tables(again[-1], frames[-1])
