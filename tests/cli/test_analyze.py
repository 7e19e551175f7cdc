import json

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.io.run_file.recorder import Recorder
from tests.support import crystals, md_frames

B = np.full(3, crystals.PARAMETERS["bcc"] / 2)


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        return capsys.readouterr()

    return run


def lines(output):
    return [json.loads(line, parse_constant=pytest.fail) for line in output.out.splitlines()]


@pytest.fixture
def series(tmp_path):
    """A loop of 19 that glides, beside one of 7."""
    sites, cell = crystals.perfect("bcc", 16)
    sites, _ = crystals.with_loop(sites, cell, B * [1, -1, 1], 3.0, centre=(5, 40, 8), decay=1)
    for step in (1000, 200, 30):
        positions, _ = crystals.with_loop(sites, cell, B, 5.3, centre=25.3 + B * len(str(step)), decay=1)
        crystals.write_dump(tmp_path / f"dump.{step}", crystals.shaken(positions, seed=step), cell, step)
    return sorted(tmp_path.glob("dump.*"))


def test_json_has_the_fixed_keys(command):
    (frame,) = lines(command("analyze", md_frames.FOLDER / "ni_perfect_sia.dump.gz", "--json"))
    assert {key: frame[key] for key in ("structure", "atoms", "vacancies", "interstitials", "dpa")} == {
        "structure": "fcc",
        "atoms": 4 * 20**3 + 78,
        "vacancies": 0,
        "interstitials": 78,
        "dpa": None,
    }
    (loop,) = frame["loops"]
    fixed = "id kind size burgers_family burgers habit_family habit_normal centre boundary bulk perimeter diameter"
    assert set(loop) >= {*fixed.split(), "edge_fraction", "mobility", "partials"}
    assert {partial["burgers_family"] for partial in loop["partials"]} == {"1/6<112>"}
    assert loop["composition"] == {"1": 2 * 78}
    assert frame["boundary_interstitials"] == loop["boundary"]


def test_a_series_is_stored_and_summarised(command, series, tmp_path):
    run = tmp_path / "run.h5"
    analysed = lines(command("analyze", *series, "--json", "-o", run, "--title", "[red]mine\x1b[2J"))
    assert [frame["step"] for frame in analysed] == [30, 200, 1000]
    assert [[(loop["id"], loop["size"]) for loop in frame["loops"]] for frame in analysed] == [[(0, 19), (1, 7)]] * 3
    summarised = lines(command("summary", run, "--json"))
    assert [frame | {"seconds": 0} for frame in summarised] == [frame | {"seconds": 0} for frame in analysed]
    text = command("summary", run).out
    assert "[red]mine" in text and "\x1b" not in text and "3 frames" in text and "1/2<111>" in text


def test_no_file_is_overwritten_unasked(command, series, tmp_path):
    run = tmp_path / "run.h5"
    command("analyze", series[0], "-o", run)
    before = run.read_bytes()
    assert "overwrite" in command("analyze", *series, "-o", run, status=1).err
    assert "an input too" in command("analyze", run, "-o", run, "--overwrite", status=1).err
    assert run.read_bytes() == before
    command("analyze", *series, "-o", run, "--overwrite")
    assert len(lines(command("summary", run, "--json"))) == 3


def test_loops_are_found_again_from_stored_sites(command, series, tmp_path):
    run = tmp_path / "run.h5"
    command("analyze", *series, "-o", run, "--sites-every", 2, "--dose", 0.01)
    output = command("analyze", run, "--json", "--min-loop-size", 10)
    assert "left out: 1 of 3" in output.err
    again = lines(output)
    assert [(frame["step"], frame["dpa"], len(frame["loops"])) for frame in again] == [(30, 0.01, 1), (1000, 0.01, 1)]
    assert "not lowered" in command("analyze", run, "--displacement-threshold", 0.2, status=1).err
    command("analyze", *series, "-o", run, "--sites-every", 0, "--overwrite")
    assert "no marked sites" in command("analyze", run, status=1).err


def test_a_live_run_gets_a_new_dose_from_its_cascades(command, tmp_path):
    live = lmp_savib.Options(cascades="v_n", pka_energy=1000, displacement_energy=40)
    frame = lmp_savib.analyze(*crystals.perfect("bcc", 5))
    with Recorder(tmp_path / "run.h5", live, {}, resume=False) as recorder:
        for fired in (1, 2):
            recorder.record(frame, live.resolved(lambda _, fired=fired: fired))
    again = lines(command("analyze", tmp_path / "run.h5", "--json", "--pka-energy", 5000))
    assert [frame["dpa"] for frame in again] == pytest.approx([0.8 * 5000 / 80 * fired / 250 for fired in (1, 2)])


def test_a_molten_frame_fails_alone_but_cannot_come_first(command, series, tmp_path):
    melt = np.random.default_rng(0).random((8192, 3)) * 50.64
    crystals.write_dump(tmp_path / "dump.500", melt, np.eye(3) * 50.64, 500)
    output = command("analyze", *tmp_path.glob("dump.*"), "--json")
    assert "step 500: The box holds no crystal" in output.err
    frames = lines(output)
    assert [(frame["status"], frame["interstitials"]) for frame in frames[1:]] == [
        ("ok", 26),
        ("failed", None),
        ("ok", 26),
    ]
    assert "no crystal" in command("analyze", tmp_path / "dump.500", status=1).err


def test_a_line_on_a_face_that_was_only_guessed_to_be_periodic_is_flagged(command, tmp_path):
    """One edge dislocation: the upper half has a plane less, so joining top and bottom makes a second."""
    positions, cell = crystals.oriented("bcc", [(12, 12, 12), (-8, 8, 0), (-2, -2, 4)])
    b, length = np.linalg.norm(B), cell[0, 0]
    x, upper = positions[:, 0] - length / 2 - 0.1, positions[:, 1] > cell[1, 1] / 2 + 1.1
    positions[upper, 0] = (x - np.sign(x) * b / 2)[upper] * length / (length - b) + length / 2
    edge = positions[~upper | (abs(x) > b / 2)]

    def analysed(atoms, *words, keys=""):
        heading = f'{len(atoms)}\nLattice="{" ".join(map(str, cell.ravel()))}" {keys}'
        np.savetxt(tmp_path / "edge.xyz", atoms, "W %.4f %.4f %.4f", header=heading, comments="")
        (frame,) = lines(command("analyze", tmp_path / "edge.xyz", "--json", *words))
        return frame

    for corner in (0, 0.5):  # some programs put the origin at the centre
        frame = analysed(edge - corner * cell.sum(axis=0))
        assert (len(frame["dislocations"]), frame["flags"]) == (2, ["periodic_seam"])
        assert "across y" in frame["note"] and "--periodic" in frame["note"]
    frame = analysed(edge, "--periodic", "xz")
    assert (len(frame["dislocations"]), frame["flags"]) == (1, [])
    assert analysed(edge, keys='pbc="T T T"')["flags"] == []
    frame = analysed((edge + cell[1] / 4) % np.diag(cell))  # a dipole, well inside
    assert (len(frame["dislocations"]), frame["flags"]) == (2, [])


def test_flags_are_checked_like_keywords(command, series):
    assert "one of bcc, fcc, hcp" in command("analyze", series[0], "--structure", "sc", status=1).err
    assert lines(command("analyze", series[0], "--json", "--lattice-types", "1,2"))[0]["interstitials"] == 26
