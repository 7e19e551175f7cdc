"""What one rank compiles for a job is all that the others will need."""

import sys

import pytest

from tests.support.launch import ROOT, execute

LOADED = """
from lmp_savib.analysis import warm_up
from lmp_savib.core.compiling.cache import KernelCache
from lmp_savib.core.structures import STRUCTURES
name = %r
damaged = STRUCTURES.get(name, name)
warm_up.warm_up(damaged)
KernelCache.content = lambda self: b""  # so that only what this process has run counts
print(warm_up.is_compiled(damaged), warm_up.is_compiled(STRUCTURES["fcc"]))
"""


@pytest.mark.parametrize(
    ("damaged", "has_all"),
    [(None, False), ("bcc", False), ("fcc", True), ("hcp", True), ("grains", False), ("surfaces", False)],
)
def test_a_sample_reaches_the_kernels_that_its_crystal_needs_and_no_more(damaged, has_all):
    assert execute([sys.executable, "-c", LOADED % damaged], ROOT).out.split() == ["True", str(has_all)]


LISTED = """
from lmp_savib.analysis import warm_up
from lmp_savib.core.compiling import ahead, kernels
from lmp_savib.core.structures import STRUCTURES
def loaded():
    return {(each.__name__, signature) for each in kernels._cached for signature in each.signatures}
for share in range(3):
    ahead.compile_share(["any", *STRUCTURES, "grains", "surfaces"], share, 3)
before = loaded()
for extra in (None, *STRUCTURES.values(), "grains", "surfaces"):
    warm_up.warm_up(extra)
print(len(before), *(name for name, _ in loaded() - before))
"""


def test_the_listed_signatures_are_those_that_the_samples_reach():
    count, *missed = execute([sys.executable, "-c", LISTED], ROOT).out.split()
    assert int(count) and not missed, "Run python -m tests.core.compiling.list_signatures"
