import ctypes
import dataclasses
import importlib.util
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import lmp_savib
from lmp_savib.analysis.loops.pairs import search, with_cuda, with_numba
from lmp_savib.analysis.loops.pairs.problem import COLLINEAR, NEAR, PARALLEL, RING, Rule
from lmp_savib.analysis.loops.pairs.search import PairSearch
from lmp_savib.errors import OptionError, SavibWarning
from tests.support import crystals
from tests.support.needs import need

RULE = Rule(near=4.0, ring=4.5, ring_cosine=0.7, axial=6.0, across=3.0, merge=1.0)
KERNEL_FOLDER = Path(with_cuda.__file__).parent


def points(seed, count=400, sides=(60, 25, 15)):
    rng = np.random.default_rng(seed)
    period = np.diag(sides) + np.tril(rng.uniform(-2, 2, (3, 3)), -1)
    groups = rng.integers(-1, 2, count)
    axes = rng.normal(size=(count + 2, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return rng.random((count, 3)), period, np.where(groups[:, None] < 0, axes[2:], axes[groups]), groups, RULE


def obvious_edges(fractions, period, axes, groups, rule):
    found = {}
    for i, j in zip(*np.nonzero(np.triu(groups[:, None] == groups, 1)), strict=True):
        step = fractions[j] - fractions[i]
        r = (step - np.rint(step)) @ period
        if groups[i] < 0:
            crossed = np.linalg.norm(r) < rule.ring and abs(axes[i] @ axes[j]) < rule.ring_cosine
            found[i, j] = NEAR * (np.linalg.norm(r) < rule.near) + RING * crossed
        elif abs(r @ axes[i]) < rule.axial and (across := np.linalg.norm(np.cross(r, axes[i]))) < rule.across:
            found[i, j] = COLLINEAR if across < rule.merge else PARALLEL
    return {pair: kind for pair, kind in found.items() if kind}


def as_dict(edges):
    found = dict(zip(map(tuple, np.sort(edges.pairs, axis=1).tolist()), edges.kinds.tolist(), strict=True))
    assert len(found) == len(edges.kinds)
    return found


@pytest.fixture(scope="module")
def cpu_device(tmp_path_factory):
    """The real kernel source and the real launch code, with the host's memory and a compiled loop over threads."""
    need(shutil.which("g++"), "g++")
    built = tmp_path_factory.mktemp("harness") / "harness.so"
    harness = Path(__file__).with_name("harness.cpp")
    subprocess.run(["g++", "-O1", "-shared", "-fPIC", "-I", KERNEL_FOLDER, harness, "-o", built], check=True)
    library = ctypes.CDLL(str(built))

    def launch(grid, block, arguments):
        words = np.array([each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments], np.int64)
        pointers = words.ctypes.data + 8 * np.arange(len(words))
        library.launch(*grid, *block, ctypes.c_void_p(pointers.ctypes.data))

    return with_cuda.Device(np.ascontiguousarray, np.zeros, np.asarray, launch)


@pytest.mark.parametrize(("seed", "sides"), [(0, (60, 25, 15)), (1, (13, 13, 13)), (2, (900, 14, 8))])
def test_numpy_finds_the_edges_of_a_search_over_all_pairs(seed, sides):
    problem = points(seed, 300, sides)
    expected = obvious_edges(*problem)
    assert expected
    assert as_dict(PairSearch("numpy").edges(*problem)) == expected


@pytest.mark.filterwarnings("error")  # a fall-back to the CPU would hide a wrong kernel
@pytest.mark.parametrize(("count", "sides"), [(0, (9, 9, 9)), (1, (9, 9, 9)), (600, (13, 20, 7)), (3000, (90, 40, 60))])
def test_all_back_ends_give_the_same_edges(cpu_device, monkeypatch, count, sides):
    monkeypatch.setattr(with_numba, "POINTS_A_THREAD", 100)
    problem = points(count, count, sides)
    expected = PairSearch("numpy").edges(*problem).sorted()
    for other in (
        PairSearch("numba"),
        PairSearch("numba", cores=3),
        PairSearch("cuda", find_device=lambda: cpu_device),
    ):
        found = other.edges(*problem).sorted()
        assert np.array_equal(found.pairs, expected.pairs)
        assert np.array_equal(found.kinds, expected.kinds)
        assert np.allclose(found.gaps, expected.gaps)


def test_the_kernel_compiles_for_a_gpu():
    spec = importlib.util.find_spec("nvidia")
    found = [
        path for top in (spec and spec.submodule_search_locations) or () for path in Path(top).rglob("libnvrtc.so*")
    ]
    need(found, "NVRTC")
    for builtins in found[0].parent.glob("libnvrtc-builtins.so*"):
        ctypes.CDLL(str(builtins))
    nvrtc, program, size = ctypes.CDLL(str(found[0])), ctypes.c_void_p(), ctypes.c_size_t()
    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), with_cuda.source().encode(), b"k.cu", 0, None, None) == 0
    flags = [flag.encode() for flag in ("-arch=sm_80", *with_cuda.COMPILER_OPTIONS)]
    assert nvrtc.nvrtcCompileProgram(program, len(flags), (ctypes.c_char_p * len(flags))(*flags)) == 0
    assert nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size)) == 0
    code = ctypes.create_string_buffer(size.value)
    assert nvrtc.nvrtcGetCUBIN(program, code) == 0
    assert b"find_edges" in code.raw


@pytest.mark.parametrize("fault", ["wrong", "raises"])
def test_a_faulty_device_is_dropped_with_one_warning(cpu_device, fault):
    def launch(grid, block, arguments):
        if fault == "raises":
            raise MemoryError("it is out of memory")
        cpu_device.launch((1,), block, arguments)  # most threads never run

    pairs = PairSearch("cuda", find_device=lambda: dataclasses.replace(cpu_device, launch=launch))
    with pytest.warns(SavibWarning, match="GPU is not used") as caught:
        results = [as_dict(pairs.edges(*points(0))) for _ in range(2)]
    assert len(caught) == 1
    assert results == [obvious_edges(*points(0))] * 2


def test_auto_takes_the_device_for_large_work_only(cpu_device, monkeypatch):
    monkeypatch.setattr(search, "LEAST_GPU_POINTS", 300)
    launches = []
    counting = dataclasses.replace(cpu_device, launch=lambda *call: launches.append(cpu_device.launch(*call)))
    pairs = PairSearch("auto", find_device=lambda: counting)
    pairs.edges(*points(0, 299))
    assert not launches
    pairs.edges(*points(0, 300))
    assert launches


def test_the_devices_memory_is_given_back_after_each_search(cpu_device):
    releases = []
    pairs = PairSearch("cuda", find_device=lambda: dataclasses.replace(cpu_device, release=lambda: releases.append(1)))
    for _ in range(2):
        pairs.edges(*points(0))
    assert len(releases) == 2


def test_cuda_without_a_device_is_a_clear_error(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(OptionError, match="no GPU can be used.*backend='auto'"):
        lmp_savib.analyze(*crystals.perfect("bcc", 5), backend="cuda")
