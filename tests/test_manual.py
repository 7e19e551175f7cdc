"""The examples of the README and the options page, and every link in the manual."""

import re
import sys

import pytest

from tests.support import launch, md_frames
from tests.support.docs import examples

PAGES = [launch.ROOT / "README.md", launch.INPUTS / "README.md", *sorted(launch.ROOT.glob("docs/*.md"))]


@launch.all_builds
def test_the_readmes_lines_and_its_reader(build, tmp_path):
    (lines,) = examples("../README.md", "lammps")
    job = build.run(tmp_path, f"{launch.tungsten()}{lines}run 1000\n", ranks=2)
    assert "warning" not in (job.out + job.err).lower().partition("savib:")[2] + job.err.lower()
    job = launch.execute([sys.executable, "-c", *examples("../README.md", "python")], tmp_path)
    assert re.match(r"\[\(1000, [23], [01]\)\]\n\[\]", job.out)  # the interstitial may have found a vacancy


def test_the_options_example():
    (code,) = examples("options.md", "python")
    assert "assert" in code
    exec(code, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_lines_example(tmp_path):
    dump = md_frames.FOLDER / "w_network.dump.gz"
    launch.execute([sys.executable, "-m", "lmp_savib", "analyze", dump, "-o", "run.h5"], tmp_path)
    job = launch.execute([sys.executable, "-c", *examples("lines.md", "python")], tmp_path)
    assert {"1/2<111>", "<100>"} <= {line.split()[0] for line in job.out.splitlines()}
