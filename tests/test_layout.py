"""The package is laid out as docs/contributing.md says."""

import ast
import re
from importlib import import_module

from lmp_savib.core.structures import STRUCTURES
from tests.support.docs import page
from tests.support.launch import ROOT

PACKAGE = ROOT / "lmp_savib"
GUIDE = page("contributing.md")
WITH_THRESHOLDS = [path for folder in ("analysis", "tracking") for path in (PACKAGE / folder).rglob("*.py")]


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kind)]


def test_each_entry_imports_only_those_above_it():
    entries = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", GUIDE.partition("## One frame")[0], re.MULTILINE)
    assert set(entries) == {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py."))}
    for path in PACKAGE.glob("*/**/*.py"):
        own = "io" if path.parent.name == "tem" else path.relative_to(PACKAGE).parts[0]
        for node in nodes(path, ast.ImportFrom):
            package, _, module = (node.module or "").partition(".")
            if package == "lmp_savib" and (entry := module.partition(".")[0]) in entries:
                assert entries.index(entry) <= entries.index(own), f"{path} imports {node.module}"


def test_the_guide_names_files_and_functions_that_exist():
    for name in re.findall(r"`([\w/]+/(?:\w+\.py)?)`", GUIDE):
        assert any((folder / name).exists() for folder in (ROOT, PACKAGE, PACKAGE / "analysis")), name
    source = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    for name in re.findall(r"`(_?[A-Za-z]+_\w+|_\w+)`", GUIDE):
        assert name == "SAVIB_CONDA" or re.search(rf"\b{name}\b", source), name


def test_every_structure_is_in_the_tables_that_the_guide_lists():
    tables = re.findall(r"`(_?[A-Z_]+)` in `([\w/]+)\.py` \(", GUIDE)
    assert len(tables) == 3
    for name, module in tables:
        assert getattr(import_module(f"lmp_savib.{module.replace('/', '.')}"), name).keys() == STRUCTURES.keys()


def test_no_stage_compares_with_a_bare_number():
    def is_bare(node):
        """Zero, a half and small whole numbers are geometry, and tiny ones allow for rounding."""
        value = node.value if isinstance(node, ast.Constant) else None
        return isinstance(value, float) and value not in (0.5, 1.0, 2.0) and abs(value) > 1e-6

    found = [
        f"{path.relative_to(PACKAGE)}:{comparison.lineno}"
        for path in WITH_THRESHOLDS
        if path.name != "tiny_crystals.py"  # its numbers build crystals, and decide nothing
        for comparison in nodes(path, ast.Compare)
        if any(map(is_bare, ast.walk(comparison)))
    ]
    assert not found, "Name these numbers in their stage's thresholds.py"
