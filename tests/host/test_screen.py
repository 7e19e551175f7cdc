"""The line that a job prints for each frame."""

from lmp_savib.host.screen import frame_line
from tests.support.grain_frames import b2, bicrystal
from tests.support.round_loops import frame


def test_the_screen_line_names_grains_and_antisites_only_where_there_are_some():
    poly, alloy, pure = (
        frame_line(each, named_trial=False, dose_is_open=False) for each in (bicrystal(), b2(3), frame())
    )
    assert "2 grains (80% interior)" in poly and "6 antisites" in alloy
    assert "grain" not in alloy + pure and "antisite" not in poly + pure
