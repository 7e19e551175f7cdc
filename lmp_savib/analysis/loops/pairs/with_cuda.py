"""Runs the pair kernel on a GPU, through CuPy. The kernel itself is in ``find_edges.cu``."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from .problem import EDGES_A_POINT, Edges, Problem

THREADS_A_BLOCK = 128  # of a launch; one thread serves one point
COMPILER_OPTIONS = ("--fmad=false",)  # round as the CPU does


def source() -> str:
    """Return the text of the CUDA kernel."""
    return resources.files(__package__).joinpath("find_edges.cu").read_text()


def try_compiling() -> None:
    """Compile the kernel, which needs no device. Raise whatever CuPy raises where it has no compiler."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source(), "find_edges.cu", (), ())
    try:
        nvrtc.compileProgram(program, COMPILER_OPTIONS)
    finally:
        nvrtc.destroyProgram(program)


@dataclass(frozen=True)
class Device:
    """A device is where the kernel runs. It is a set of functions, so that tests can put the CPU in a GPU's place."""

    upload: Callable[[np.ndarray], Any]  # copies an array to the device
    allocate: Callable[..., Any]  # makes an array of zeros there, from a shape and a dtype
    download: Callable[[Any], np.ndarray]  # copies an array back
    launch: Callable[[tuple[int], tuple[int], tuple[Any, ...]], None]  # runs the kernel: grid, block, arguments
    release: Callable[[], None] = lambda: None  # gives the memory back, since the MD may run on the same device

    @classmethod
    def find(cls) -> "Device":
        """Return the current CUDA device. Raise ``RuntimeError``, or whatever CuPy raises, where there is none."""
        import cupy

        if not cupy.cuda.runtime.getDeviceCount():
            raise RuntimeError("no CUDA device is visible")
        launch = cupy.RawKernel(source(), "find_edges", COMPILER_OPTIONS)
        return cls(cupy.asarray, cupy.zeros, cupy.asnumpy, launch, cupy.get_default_memory_pool().free_all_blocks)

    def edges(self, problem: Problem) -> Edges:
        """Return the sorted edges of a problem. The kernel runs again if they did not fit into the room for them."""
        points = len(problem.bins)
        inputs = tuple(map(self.upload, problem.arrays()))
        room = EDGES_A_POINT * points + 1
        while True:
            sizes = tuple(map(np.int64, (points, len(problem.starts) - 1, room)))
            outputs = self.allocate((room, 2), np.int32), self.allocate(room, np.uint8), self.allocate(room, np.float64)
            found = self.allocate(1, np.uint64)
            self.launch((points // THREADS_A_BLOCK + 1,), (THREADS_A_BLOCK,), (*inputs, *sizes, *outputs, found))
            used = int(self.download(found)[0])
            if used <= room:
                edges = Edges(*(self.download(array[:used]) for array in outputs))
                return edges.sorted()  # threads finish in any order
            room = used
