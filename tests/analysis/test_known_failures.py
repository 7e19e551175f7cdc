"""The weak cases of docs/validation.md. Each states what would be right, and is expected to fail."""

import pytest

from lmp_savib import analyze
from tests.support import launch, peers
from tests.support.needs import need_ovito
from tests.validation import cases

known_failure = pytest.mark.xfail(strict=True, raises=AssertionError)


def relaxed(case):
    launch.PYPI.require()
    snapshots, size = cases.run_built(case, steps=100)
    return snapshots[-1], size


@known_failure
def test_the_line_of_a_loop_of_13_is_within_five_percent_of_dxa():
    need_ovito()
    snapshot, _ = relaxed(cases.Built("W", 12, 300, "1/2<111>", (0.5, 0.5, 0.5), 4.5))
    theirs = sum(line.length for line in peers.dxa(*snapshot, "bcc"))
    assert analyze(*snapshot).dislocation_length == pytest.approx(theirs, rel=0.05)


@known_failure
def test_a_half_collapsed_vacancy_disc_is_a_loop():
    case = cases.Built("Zr", (16, 10, 10), 600, "1/3<11-20>", cases.A1, 11.0, True, (0.75**0.5, 0.5, 0))
    snapshot, size = relaxed(case)
    assert case.is_found(analyze(*snapshot), size)
