"""Compiles kernels side by side, before anything has called them.

numba learns a kernel's argument types only at its first call, and the stages call their kernels one after another. So
signatures.json lists each kernel with its argument types, the slowest to compile first. Under "samples" it names the
sets that need the kernel, such as "any", "fcc" or "grains" (see ``analysis/warm_up.py``).

``python -m tests.core.compiling.list_signatures`` writes the list. It only saves time: a kernel that it lacks or has
wrong is compiled at its first call.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np

from lmp_savib.core.cores import usable_cores

SIGNATURES = Path(__file__).with_name("signatures.json")
MOST_PROCESSES = 4  # that compile at once; each takes about 0.3 GB
MOST_SECONDS = 600  # the longest that we wait for one such process


def compile_share(sets: list[str], share: int, shares: int) -> None:
    """Compile one of ``shares`` equal parts of the kernels in the named ``sets``. ``share`` counts from 0."""
    with suppress(OSError, ValueError):
        listed = [entry for entry in json.loads(SIGNATURES.read_text()) if set(sets) & set(entry["samples"])]
        # The kernels are dealt out forwards and backwards in turn, so that no share always gets the slower one.
        dealt_forwards = listed[share :: 2 * shares]
        dealt_backwards = listed[2 * shares - 1 - share :: 2 * shares]
        for entry in dealt_forwards + dealt_backwards:
            with suppress(Exception):
                kernel = _import_named(entry["kernel"])
                if not kernel.signatures:
                    kernel.compile(tuple(numba.typeof(example_of(each)) for each in entry["arguments"]))


def compile_on_cores(sets: list[str]) -> None:
    """Compile the named ``sets`` of kernels here and in child processes, whose code comes back through the cache.

    Nothing is compiled if this process has only one core, or no Python program to start the children with.
    """
    shares = min(len(usable_cores()), MOST_PROCESSES)
    if shares < 2 or not Path(sys.executable or "").name.startswith("python"):  # inside lmp, it may be lmp
        return
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    imports = f"import sys; sys.path[:] = {list(map(str, sys.path))}; import {__name__} as ahead"
    no_streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    children = []
    try:
        with suppress(OSError, subprocess.TimeoutExpired):
            for share in range(1, shares):
                program = f"{imports}; ahead.compile_share({sets}, {share}, {shares})"
                children.append(subprocess.Popen([sys.executable, "-c", program], env=environment, **no_streams))
            compile_share(sets, 0, shares)
            for child in children:
                child.wait(MOST_SECONDS)
    finally:
        for child in children:
            child.kill()
            child.wait()


def example_of(kind: Any) -> Any:
    """Return a value of a type that signatures.json lists, from which numba can tell that type.

    ``kind`` is the name of a number's type, or a list that begins with "array", "tuple" or the name of a NamedTuple.
    """
    match kind:
        case ["array", element, dimensions, layout, is_writable]:
            dtype = _import_named(element) if ":" in element else element
            array = np.zeros((4,) * dimensions, dtype, order="F" if layout == "F" else "C")
            array.flags.writeable = is_writable
            return array[..., ::2] if layout == "A" else array
        case ["tuple", *parts]:
            return tuple(map(example_of, parts))
        case [named_tuple, *parts]:
            return _import_named(named_tuple)(*map(example_of, parts))
    return np.dtype(kind).type()


def _import_named(name: str) -> Any:
    """Return the object of this package that a name such as "core.waves:displacement_at" stands for."""
    module, _, attribute = name.partition(":")
    return getattr(import_module(f"lmp_savib.{module}"), attribute)
