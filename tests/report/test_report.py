"""These tests check how a report averages trials, which panels and notes it has, and which files it replaces."""

import json
import re
from contextlib import ExitStack
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import lmp_savib
from lmp_savib.cli.main import main
from lmp_savib.frame import Frame
from lmp_savib.report import view_3d
from lmp_savib.report.figures import panels_for
from lmp_savib.report.notes import caveats
from lmp_savib.report.panels import PANELS
from lmp_savib.report.populations import kernel_density
from lmp_savib.report.trials import Trial, Trials
from tests.support.round_loops import frame, growing, loop, write_run

pytestmark = pytest.mark.filterwarnings(
    "ignore::lmp_savib.SavibWarning", "error::RuntimeWarning", "error::UserWarning:matplotlib"
)


@pytest.fixture
def trial(tmp_path):
    with ExitStack() as stack:

        def trial(frames, doses=None, **options):
            path = write_run(tmp_path / f"{len(list(tmp_path.iterdir()))}.h5", frames, doses, **options)
            run = stack.enter_context(lmp_savib.open(path))
            return Trial(run, path.name, run.options)

        yield trial


def counts(*boundaries, **values):
    return [frame(boundary=n, atoms=1000, step=10 * step, **values) for step, n in enumerate(boundaries)]


def notes(trials):
    return " ".join(caveats(trials.members, trials, False))


def drawn(name, trials):
    axes = Figure().add_subplot()
    PANELS[name].draw(axes, trials)
    return axes


def lines(name, trials):
    return {line.get_label(): line.get_xydata() for line in drawn(name, trials).lines}


def report(*words):
    return main(["report", "--panels", "loops", *map(str, words)])


def test_trials_are_averaged_over_the_doses_that_all_reach(trial):
    trials = Trials([trial(counts(0, 20, 40), [0, 0.2, 0.4]), trial(counts(0, 30, 90), [0, 0.1, 0.3])])
    curve = trials.curve("boundary_interstitials")
    assert trials.grid == approx([0, 0.1, 0.2, 0.3])
    assert curve.mean == approx([0, 20, 40, 60])
    assert curve.sigma == approx([np.std(pair, ddof=1) for pair in [(0, 0), (10, 30), (20, 60), (30, 90)]])
    assert "shortest trial, at 0.3 dpa" in notes(trials)
    assert "20 interstitials from before any dose" in notes(trials)


def test_a_trial_without_a_family_has_none_of_it_and_one_without_loops_has_no_say(trial):
    populations = [[loop(family="<100>", mobility="pinned"), loop()], [loop()], []]
    trials = Trials([trial([frame(loops)], [0.1]) for loops in populations])
    assert trials.curve("burgers_fraction[<100>]").mean == approx([0.25])
    assert trials.curve("loops[<100>]").mean == approx([1 / 3])
    assert trials.curve("mobility_fraction[<100>, pinned]").mean == approx([1])


def test_the_last_cold_frame_stands_for_a_dose(trial):
    frames = counts(0, 500, 30, 900, 50)
    frames[3:] = [replace(frames[4], step=30), replace(frames[3], step=40, status="hot")]
    trials = Trials([trial(frames, [0, 0.1, 0.1, 0.2, 0.2])])
    assert lines("concentration", trials)["boundary"] == approx(np.array([[0, 0], [0.1, 30], [0.2, 50]]))
    assert "leave out 1 hot frame" in notes(trials)


@pytest.mark.parametrize(
    ("frames", "label"),
    [
        ([frame(step=n, source_time=2.0 * n) for n in range(3)], "Time (ps)"),
        (counts(1, 2, 3), "Step"),
        ([frame(), frame(), frame()], "Frame"),
    ],
)
def test_without_a_dose_the_options_are_named_and_another_axis_serves(trial, frames, label):
    trials = Trials([trial(frames, element="W")])
    assert drawn("concentration", trials).get_xlabel() == label
    assert len(trials.grid) == 3
    assert "cascades=" in notes(trials) and "pka_energy=" in notes(trials)
    assert not any("TGS" in name for name in lines("diffusivity", trials))


def test_single_cascades_of_several_energies_are_plotted_against_energy(trial):
    runs = [(10e3, 1), (10e3, 3), (50e3, 8)]
    trials = Trials([trial([frame(), frame([loop()] * n, step=1)], cascades=1, pka_energy=e) for e, n in runs])
    assert lines("loops", trials)["all"] == approx(np.array([[10, 2], [50, 8]]))
    assert [len(milestone.pooled("loops")) for milestone in trials.milestones] == [4, 8]
    assert not caveats(trials.members, trials, False)[:-1]


def test_unlike_settings_missing_lines_and_doubtful_frames_are_disclosed(trial):
    trials = Trials([trial([frame(open_vacancies=-1)], [0.1]), trial([frame(note="Doubt.")], [0.2], min_loop_size=4)])
    for words in ("differ in min_loop_size", "only loops are known", "1 flagged frame", "share no range of dose"):
        assert words in notes(trials)


def test_measurements_stand_beside_tungsten_only(trial):
    tungsten, iron = (Trials([trial(counts(0, 2), [0, 0.05], element=element)]) for element in ("W", "Fe"))
    tgs = "TGS, Reza et al. 2020"
    assert lines("concentration", tungsten)[tgs][-1] == approx([0.1, 2.246])
    assert lines("diffusivity", tungsten)[tgs][:, 1] == approx([5.965, 4.106, 3.534, 3.160, 3.038, 3.104])
    assert tgs not in lines("concentration", iron)
    assert PANELS["diffusivity"] in panels_for(tungsten) and PANELS["diffusivity"] not in panels_for(iron)


def test_dissociation_stacks_the_sub_loops_on_their_perfect_vector(trial):
    loops = [loop(family="1/2<110>", dissociation=way) for way in ("two_band", "three_band", "none")]
    axes = drawn("transformation", Trials([trial([frame([*loops, loop(family="1/3<111>")], "fcc")])]))
    heights = {bars.get_label(): list(bars.datavalues) for bars in axes.containers}
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1/2<110>", "1/3<111>"]
    assert heights == {"1/6<112>": [4, 0], "1/2<110>": [1, 0], "1/3<111>": [0, 1]}


@pytest.mark.parametrize("sample", [[0.1], [0.5, 0.5], [0.2, 1, 4]])
def test_a_size_distribution_has_unit_area(sample):
    assert kernel_density(np.array(sample), np.arange(0.005, 20, 0.01)).sum() * 0.01 == approx(1)


@pytest.mark.parametrize(
    ("frames", "doses"),
    [
        ([frame([loop(np.nan)])], [0]),
        ([frame([loop()]), frame(step=1)], [0, 0.1]),
        ([frame([], "hcp"), Frame(status="failed", step=1)], None),
    ],
    ids=["one frame", "loops vanish", "no loops"],
)
def test_every_panel_copes_with_little_data(trial, frames, doses):
    trials = Trials([trial(frames, doses, element="W")])
    for name in PANELS:
        axes = drawn(name, trials)
        assert axes.get_ylabel() or axes.texts, name


@pytest.mark.parametrize(
    ("structure", "first"), [("fcc", "Sub-loops, inferred from bands"), ("hcp", "Burgers populations")]
)
def test_each_structure_gets_its_own_panels(tmp_path, structure, first):
    path = write_run(tmp_path / "run.h5", growing(8, structure), np.arange(8) / 1e3)
    assert main(["report", str(path)]) == 0
    titles = re.findall("<h3>(.*?)</h3>", path.with_suffix(".html").read_text())
    assert (titles[0], len(titles)) == (first, 14)


@pytest.mark.parametrize(
    "frames", [[], [frame(status="hot", note="Molten.")], [Frame(status="failed", note="Molten.")]]
)
def test_a_run_without_usable_frames_still_gets_a_page_that_says_why(tmp_path, frames):
    assert report(write_run(tmp_path / "run.h5", frames)) == 0
    page = (tmp_path / "run.html").read_text()
    assert "no usable frame" in page and ("Molten." in page) == bool(frames)


def test_a_run_without_loops_gets_only_the_panels_that_need_none(trial):
    trials = Trials([trial(counts(1, 2), [0, 0.1])])
    names = ("concentration", "vacancies")
    assert panels_for(trials) == [PANELS[name] for name in names]
    assert "No usable frame has a loop" in notes(trials)


def test_the_3d_view_keeps_to_its_budget_and_to_the_last_frame(trial, monkeypatch):
    run = trial(growing(40))
    for budget in (200_000, 20_000):
        monkeypatch.setattr(view_3d, "BUDGET", budget)
        made = view_3d.view_data([run], {})
        frames = made["runs"][0]["frames"]
        assert budget / 3 < len(json.dumps(made, separators=(",", ":"))) < 1.1 * budget
        assert (frames[0]["loopCount"], frames[-1]["loopCount"]) == (1, 40)
    assert 0 < len(frames[-1]["loops"]) < 40


def test_plots_take_any_title_and_replace_only_their_own_earlier_versions(tmp_path, capsys):
    path = write_run(tmp_path / "run.h5", counts(1, 2), title=r"$\nonsense{$ 100% 钨")
    targets = [("-o", tmp_path / "a.html"), ("--plots", tmp_path / "a.png"), ("--plots", tmp_path / "a.PDF")]
    words = [word for pair in targets for word in pair]
    with matplotlib.rc_context({"text.usetex": True}):
        assert report(path, *words) == report(path, *words) == 0
    assert [target.read_bytes()[:4] for _, target in targets] == [b"<!DO", b"\x89PNG", b"%PDF"]
    for flag, target in targets:
        target.write_bytes(precious := target.read_bytes()[:8] + b"notes on lmp-savib report")
        assert report(path, flag, target) == 1
        assert target.read_bytes() == precious and "--overwrite" in capsys.readouterr().err
    assert report(path, *words, "--overwrite") == 0
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("w.h5 -o w.h5 --overwrite", "one of the runs"),
        ("w.h5 ./w.h5", "given twice"),
        ("w.h5 fcc.h5", "Report them separately"),
        ("w.h5 absent.h5", "absent.h5"),
        ("w.h5 -o nowhere/a.html", "does not exist"),
        ("w.h5 -o .", "not a plain file"),
        ("w.h5 -o a.pdf", "--plots a.pdf"),
        ("w.h5 --plots a.gif", ".png or .pdf"),
        ("w.h5 --element Fe", "is of W"),
        ("fcc.h5 --element tungsten", "chemical symbol"),
        ("fcc.h5 --panels diffusivity", "tungsten only"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    paths = [write_run(tmp_path / "w.h5", [frame()], element="W"), write_run(tmp_path / "fcc.h5", [frame([], "fcc")])]
    before = {path: path.read_bytes() for path in paths}
    assert report(*words.split()) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_of_many_trials_the_3d_view_shows_some_and_the_plots_count_all(tmp_path, monkeypatch):
    monkeypatch.setattr(view_3d, "MOST_TRIALS", 2)
    paths = [write_run(tmp_path / f"{n}.h5", counts(0, n), None) for n in range(5)]
    assert main(["report", *map(str, paths), "-o", str(tmp_path / "all.html"), "--panels", next(iter(PANELS))]) == 0
    page = (tmp_path / "all.html").read_text()
    assert page.count("2 of the 5 trials are shown.") == page.count("<details>") == 2 and "of 5 trials;" in page


def test_an_energy_at_which_no_pair_survives_stays_on_the_plot(trial):
    def cascade(energy, pairs):
        states = [frame(boundary=count, bulk=0, step=step) for step, count in enumerate((0, pairs))]
        return trial(states, pka_energy=energy, element="W", displacement_energy=70)

    axes = drawn("pairs", Trials([cascade(100, 0), cascade(1000, 3), cascade(10000, 14)]))
    (surviving,) = (line for line in axes.lines if line.get_label() == "surviving")
    assert surviving.get_ydata().tolist() == [0, 3, 14]
    assert -1 < axes.get_ylim()[0] <= 0
