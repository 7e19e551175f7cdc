"""What one rank compiles for a job is all that the others will need."""

import sys

import pytest

from tests.support.launch import ROOT, execute

LOADED = """
from lmp_savib import pipeline
from lmp_savib.compiling.cache import KernelCache
from lmp_savib.crystal.structures import STRUCTURES
name = %r
damaged = STRUCTURES.get(name, name)
pipeline.warm_up(damaged)
KernelCache.content = lambda self: b""  # so that only what this process has run counts
print(pipeline.is_compiled(damaged), pipeline.is_compiled(STRUCTURES["fcc"]))
"""


@pytest.mark.parametrize(
    ("damaged", "has_all"), [(None, False), ("bcc", False), ("fcc", True), ("hcp", True), ("grains", False)]
)
def test_a_sample_reaches_the_kernels_that_its_crystal_needs_and_no_more(damaged, has_all):
    assert execute([sys.executable, "-c", LOADED % damaged], ROOT).out.split() == ["True", str(has_all)]
