"""The examples of the README, the tutorial and the Python page, and every link in the manual."""

import re
import sys

import pytest

import lmp_savib
from tests.support import launch, md_frames
from tests.support.docs import examples, page

PAGES = [launch.ROOT / "README.md", launch.INPUTS / "README.md", *sorted(launch.ROOT.glob("docs/**/*.md"))]


@launch.all_builds
def test_the_readmes_lines_and_its_reader(build, tmp_path):
    (lines,) = examples("../README.md", "lammps")
    job = build.run(tmp_path, f"{launch.tungsten()}{lines}run 1000\n", ranks=2)
    assert "warning" not in (job.out + job.err).lower().partition("savib:")[2] + job.err.lower()
    job = launch.execute([sys.executable, "-c", *examples("../README.md", "python")], tmp_path)
    assert re.match(
        r"\[ *\( *0, 3, [^)]*\)\s+\(1000, [23], [01], [01], 0\.0?\)\]\n\[\]", job.out
    )  # the interstitial may have found a vacancy


def test_the_example_of_analyze():
    (code,) = examples("python.md", "python")
    assert "assert" in code
    exec(code, {})


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
        target = path.parent / name if name else path
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_lines_example(tmp_path):
    dump = md_frames.FOLDER / "w_network.dump.gz"
    launch.execute([sys.executable, "-m", "lmp_savib", "analyze", dump, "-o", "run.h5"], tmp_path)
    job = launch.execute([sys.executable, "-c", *examples("lines.md", "python")], tmp_path)
    assert {"1/2<111>", "<100>"} <= {line.split()[0] for line in job.out.splitlines()}


def test_the_tutorial(tmp_path):
    launch.PYPI.require()
    (tmp_path / "in.tutorial").write_text(*examples("tutorial.md", "lammps"))
    for line in examples("tutorial.md", "sh")[0].splitlines():
        launch.execute([sys.executable, "-m", "lmp_savib", *line.split()[1:]], tmp_path)
    job = launch.execute([sys.executable, "-c", *examples("tutorial.md", "python")], tmp_path)
    dose, vacancies, kelvin = map(float, job.out.split())
    assert dose == pytest.approx(0.1) and 0.005 < vacancies < 0.03 and 250 < kelvin < 400
    assert (tmp_path / "damage.pdf").read_bytes().startswith(b"%PDF")
    assert "mean and ±1σ of 2 trials" in (tmp_path / "run.html").read_text()


def test_the_reference_lists_every_public_name():
    listed = page("python.md").partition("## analyze")[0]
    assert [name for name in lmp_savib.__all__ if f"`{name}" not in listed] == ["__version__"]


def test_the_readme_links_to_every_page():
    links = set(re.findall(r"\]\((docs/[^)#]*\.md)", (launch.ROOT / "README.md").read_text()))
    assert links == {str(path.relative_to(launch.ROOT)) for path in PAGES if path.name != "README.md"}


def test_the_glossary_is_in_alphabetical_order():
    for part in page("glossary.md").split("\n## ")[1:]:
        terms = [term.lower().removeprefix("the ") for term in re.findall(r"^- \*\*(.*?)[.,]", part, re.MULTILINE)]
        assert terms and terms == sorted(terms)
