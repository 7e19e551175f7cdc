"""The pair kernel on a GPU, through CuPy."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from .problem import Edges, Problem

THREADS_A_BLOCK = 128
EDGES_A_POINT = 8  # the first guess at the room needed
COMPILER_OPTIONS = ("--fmad=false",)  # round as the CPU does


def source() -> str:
    return resources.files(__package__).joinpath("find_edges.cu").read_text()


def try_compiling() -> None:
    """Raises whatever CuPy raises where it has no compiler. It needs no device."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source(), "find_edges.cu", (), ())
    try:
        nvrtc.compileProgram(program, COMPILER_OPTIONS)
    finally:
        nvrtc.destroyProgram(program)


@dataclass(frozen=True)
class Device:
    """Where the kernel runs: how arrays get there and back, and ``launch(grid, block, arguments)``."""

    upload: Callable[[np.ndarray], Any]
    allocate: Callable[..., Any]
    download: Callable[[Any], np.ndarray]
    launch: Callable[[tuple[int], tuple[int], tuple[Any, ...]], None]
    release: Callable[[], None] = lambda: None  # gives the memory back, since the MD may run on the same device

    @classmethod
    def find(cls) -> "Device":
        """The current CUDA device. Raises whatever CuPy raises where there is none."""
        import cupy

        if not cupy.cuda.runtime.getDeviceCount():
            raise RuntimeError("no CUDA device is visible")
        launch = cupy.RawKernel(source(), "find_edges", COMPILER_OPTIONS)
        return cls(cupy.asarray, cupy.zeros, cupy.asnumpy, launch, cupy.get_default_memory_pool().free_all_blocks)

    def edges(self, problem: Problem) -> Edges:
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
                return Edges(
                    *(self.download(array[:used]) for array in outputs)
                ).sorted()  # threads finish in any order
            room = used
