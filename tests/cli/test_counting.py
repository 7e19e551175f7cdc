"""Which counts the commands show, and how they tell of frames that were counted in two ways."""

import numpy as np
import pytest

import lmp_savib
from lmp_savib.cli.main import main
from tests.support.round_loops import frame, loop, write_run

pytestmark = pytest.mark.filterwarnings("ignore::lmp_savib.SavibWarning")
SENTENCE = "counted in a new way from frame 2 on"


def counted(counting, step):
    """Every count has a value of its own."""
    known = {"open_vacancies": 11, "lone_interstitials": 22, "tgs_defects": 33, "dislocation_length": 440.0}
    values = {"open_vacancies": -1} if counting == 1 else known
    return frame([loop()], boundary=55, boundary_vacancies=66, atoms=10_000, counting=counting, step=step, **values)


def run_of(path, *countings):
    frames = [counted(counting, step) for step, counting in enumerate(countings)]
    return str(write_run(path, frames, np.arange(len(frames)) / 10, element="W"))


def printed(capsys, *words):
    assert main(list(words)) == 0
    return " ".join(capsys.readouterr().out.split())


def test_summary_shows_the_counts_to_publish_and_stand_ins_for_format_1(tmp_path, capsys):
    text = printed(capsys, "summary", run_of(tmp_path / "run.h5", 1, 1, 3))
    assert "0.1 66 55 1 " in text and "0.2 11 22 33 1 " in text
    assert SENTENCE in text and "Frames of format 1 show" in text
    assert "11 open vacancies, 22 lone interstitials, 33 defects for TGS" in text


def test_watch_parts_its_trends_where_the_counting_changes(tmp_path, capsys):
    text = printed(capsys, "watch", "--once", run_of(tmp_path / "run.h5", 1, 1, 3, 3))
    assert SENTENCE in text and "Open vacancies 11 ██|▁▁ 11 to 66" in text and "Lone interstitials 22 |▁▁ 22" in text
    assert "boundary 55" in printed(capsys, "watch", "--once", run_of(tmp_path / "old.h5", 1, 1))


def test_the_plots_mark_the_earlier_counting(tmp_path):
    with pytest.warns(lmp_savib.SavibWarning, match=SENTENCE):
        curves, boxes = lmp_savib.plot(run_of(tmp_path / "run.h5", 2, 2, 3, 3), ["loops", "diameter"]).axes
    (shade,) = (patch for patch in curves.patches if patch.get_label() == "old count")
    corners = shade.get_patch_transform().transform(shade.get_path().vertices)
    assert (corners[:, 0].min(), corners[:, 0].max()) == pytest.approx((0, 0.2))
    assert ["old count" in label.get_text() for label in boxes.get_xticklabels()] == [True, True, False, False]


def test_runs_that_were_counted_in_two_ways_are_not_pooled_in_silence(tmp_path, capsys):
    runs = [run_of(tmp_path / f"{counting}.h5", counting, counting) for counting in (2, 3)]
    assert "not all counted in the same way" in printed(capsys, "summary", *runs)
    with pytest.warns(lmp_savib.SavibWarning, match="newer way in 3.h5, from frame 0 on, than in 2.h5"):
        (axes,) = lmp_savib.plot(runs, "loops").axes
    assert "old count" in axes.get_legend_handles_labels()[1]


@pytest.mark.parametrize(("counting", "per_mille"), [(1, 5.5), (3, 3.3)])
def test_the_tgs_table_has_the_tgs_count_and_one_counting_has_no_marks(tmp_path, counting, per_mille):
    assert main(["report", run_of(tmp_path / "run.h5", counting, counting), "--panels", "loops"]) == 0
    page = (tmp_path / "run.html").read_text()
    diffusivity = 6.8042 / (1 + 0.51004 * per_mille)
    assert f"<td>0.1</td><td>2.246</td><td>{per_mille:.2f}</td><td>3.160</td><td>{diffusivity:.2f}</td>" in page
    assert "old count" not in page and "new way" not in page


def test_no_cascade_is_credited_with_a_change_of_counting(tmp_path):
    frames = [(counted(counting, n), {"cascades": n}, {}) for n, counting in enumerate((2, 2, 3, 3))]
    path = write_run(tmp_path / "run.h5", frames, cascades="v_n", pka_energy=1000, element="W")
    np.testing.assert_array_equal(lmp_savib.open(path).cascades()["surviving_pairs"], [0, np.nan, 0])
