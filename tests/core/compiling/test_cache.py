"""Faults of the cache, on one tiny kernel in a package of its own."""

import errno
import importlib
import os
import sys
import tempfile

import numba
import pytest

from lmp_savib.core.compiling import cache, kernels, sources
from lmp_savib.errors import SavibWarning
from tests.support.launch import PYPI, ROOT, execute

FILES = {
    "units.py": "SCALE = 2\n",
    "thresholds.py": "from .units import SCALE\nLIMIT = 5 * SCALE\n",
    "helpers.py": "from lmp_savib.core.compiling.kernels import inner\n@inner\ndef step(x):\n    return x + 1\n",
    "unrelated.py": "",
    "stage/tiny.py": """from lmp_savib.core.compiling.kernels import kernel
from .. import (
    thresholds,
)
from ..helpers import step
@kernel
def tiny(x):
    return step(x) + thresholds.LIMIT
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "toy" / name).write_text(text)
    (tmp_path / "tmp").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernels, "_cached", [])
    yield tmp_path / "toy"
    forget()


def forget():
    for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
        del sys.modules[name]
    for remembered in (sources.source_stamp, sources._digest_and_imports, cache._temporary_folder, cache._warn_once):
        remembered.cache_clear()
    cache.in_memory.clear()
    kernels._cached.clear()


def job():
    """The kernel's result in what seems a new process, and whether it came from the cache."""
    forget()
    tiny = importlib.import_module("toy.stage.tiny").tiny
    expected = kernels.is_cached("stage")
    result = tiny(1)
    assert expected == bool(tiny.stats.cache_hits)
    return result, expected


def test_an_edit_in_any_imported_file_is_noticed(package):
    assert [job(), job()] == [(12, False), (12, True)]
    (package / "unrelated.py").write_text("other = 1\n")
    os.utime(package / "units.py", (0, 0))
    assert job() == (12, True)
    (package / "helpers.py").write_text(FILES["helpers.py"].replace("+ 1", "+ 2"))
    assert job() == (13, False)
    (package / "units.py").write_text("SCALE = 4\n")
    assert [job(), job()] == [(23, False), (23, True)]
    assert len(list(package.parent.rglob("*.nbc*"))) == 1


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:999], lambda b: b[:999] + bytes(99) + b[1098:]])
def test_a_damaged_file_is_cold_and_is_replaced(package, damage):
    job()
    (file,) = package.parent.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [job(), job()] == [(12, False), (12, True)]


def test_each_kind_of_processor_has_its_own_file(package, monkeypatch):
    for processor, cached in (("old", False), ("new", False), ("old", True), ("new", True)):
        monkeypatch.setattr(cache, "platform", lambda processor=processor: processor)
        assert job() == (12, cached)
    old, new = package.parent.rglob("*.nbc")
    old.write_bytes(new.read_bytes())
    assert len([file for file in (old, new) if "new" in file.name]) == 1
    monkeypatch.setattr(cache, "platform", lambda: old.name.split(".")[-2])
    assert job() == (12, False)


def test_a_full_quota_gives_way_to_the_temporary_folder_and_then_to_a_warning(package, monkeypatch):
    full, replace = package.parent / "cache", os.replace

    def under_quota(draft, path):
        if path.startswith(str(full)):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        replace(draft, path)

    monkeypatch.setattr(os, "replace", under_quota)
    assert [job(), job()] == [(12, False), (12, True)]
    full = package.parent
    (file,) = full.rglob("*.nbc*")
    file.unlink()
    with pytest.warns(SavibWarning, match="quota exceeded.*NUMBA_CACHE_DIR"):
        assert job() == (12, False)
    assert not list(full.rglob("*.nbc*"))


def test_a_job_that_finds_its_kernels_writes_nothing(package, monkeypatch):
    job()
    for name in ("open", "replace"):
        original = getattr(os, name)

        def reading_only(path, *others, name=name, original=original, **keywords):
            assert name == "open" and not others[0] & (os.O_WRONLY | os.O_RDWR), path
            return original(path, *others, **keywords)

        monkeypatch.setattr(os, name, reading_only)
    assert job() == (12, True)


def test_numbas_public_cache_serves_if_its_private_interface_is_gone(package):
    program = """
import numba.core.compiler
rebuild = numba.core.compiler.CompileResult._rebuild
del numba.core.compiler.CompileResult._rebuild
import lmp_savib.core.compiling.kernels
numba.core.compiler.CompileResult._rebuild = rebuild  # today's numba needs it for its own cache
from toy.stage.tiny import tiny
print(tiny(1), len(tiny.stats.cache_hits))
"""
    runs = [execute([sys.executable, "-c", program], package.parent, {"PYTHONPATH": str(ROOT)}) for _ in range(2)]
    assert [run.out.split() for run in runs] == [["12", "0"], ["12", "1"]]
    assert list(package.rglob("*.nbi"))  # the index of numba's own


def test_the_temporary_folder_serves_where_no_other_can_be_made(package):
    (package.parent / "cache").write_text("a file is in the way")
    assert [job(), job()] == [(12, False), (12, True)]
    assert len(list(package.parent.glob("tmp/**/*.nbc"))) == 1


ON_RANKS = """
import os, resource
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 2:
    os.environ["NUMBA_CPU_NAME"] = "generic"
from lmp_savib.analysis import warm_up
from lmp_savib.core.compiling.kernels import is_cached
from lmp_savib.host.warmup import compile_once
from lmp_savib.core.ranks import Ranks
from toy.stage.tiny import tiny
warm_up.is_compiled, warm_up.warm_up = lambda: is_cached("stage"), lambda: tiny(1)
warm_up.samples_named = lambda: []  # so that the tiny kernel is all that is compiled
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
compile_once(Ranks(MPI.COMM_WORLD))
if found := MPI.COMM_WORLD.gather((tiny(1), len(tiny.stats.cache_misses))):
    print(found)
"""


def test_one_rank_compiles_for_each_kind_of_processor_though_nothing_can_be_written(package):
    PYPI.require()
    environment = {"PYTHONPATH": str(ROOT), "TMPDIR": str(package.parent / "tmp"), "PYTHONDONTWRITEBYTECODE": "1"}
    ended = execute([PYPI.launcher, "-n", 3, sys.executable, "-c", ON_RANKS], package.parent, environment)
    assert "[(12, 1), (12, 0), (12, 1)]" in ended.out
    assert "cannot be saved (File too large)" in ended.err
