"""Compiles kernels side by side, before anything has called them.

numba learns a kernel's argument types only at its first call, and the stages call theirs in turn. So signatures.json
lists the types that each sample reaches, longest to compile first; ``python -m tests.core.compiling.list_signatures``
writes it. The list only saves time: what it lacks or has wrong is compiled at its first call.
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
MOST_PROCESSES = 4  # each takes about 0.3 GB
MOST_SECONDS = 600  # that one of them is waited for


def compile_share(samples: list[str], share: int, shares: int) -> None:
    """Compile one of ``shares`` equal parts of the kernels that some samples need, counted from 0."""
    with suppress(OSError, ValueError):
        listed = [entry for entry in json.loads(SIGNATURES.read_text()) if set(samples) & set(entry["samples"])]
        # The turns go back and forth, so that no share always gets the longer kernel.
        for entry in listed[share :: 2 * shares] + listed[2 * shares - 1 - share :: 2 * shares]:
            with suppress(Exception):
                kernel = _named(entry["kernel"])
                if not kernel.signatures:
                    kernel.compile(tuple(numba.typeof(example_of(each)) for each in entry["arguments"]))


def compile_on_cores(samples: list[str]) -> None:
    """Compile on the cores that this process may use. The others' code comes back through the cache."""
    cores = len(usable_cores())
    shares, helpers = min(cores, MOST_PROCESSES), []
    if shares < 2 or not Path(sys.executable or "").name.startswith("python"):  # inside lmp, it may be lmp
        return
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    opening = f"import sys; sys.path[:] = {list(map(str, sys.path))}; import {__name__} as ahead"
    nothing: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    try:
        with suppress(OSError, subprocess.TimeoutExpired):
            for share in range(1, shares):
                program = f"{opening}; ahead.compile_share({samples}, {share}, {shares})"
                helpers.append(subprocess.Popen([sys.executable, "-c", program], env=environment, **nothing))
            compile_share(samples, 0, shares)
            for helper in helpers:
                helper.wait(MOST_SECONDS)
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def example_of(kind: Any) -> Any:
    """Return a value of a listed type: the name of a number's, or a list that begins with what it is."""
    match kind:
        case ["array", element, dimensions, layout, is_writable]:
            dtype = _named(element) if ":" in element else element
            array = np.zeros((4,) * dimensions, dtype, order="F" if layout == "F" else "C")
            array.flags.writeable = is_writable
            return array[..., ::2] if layout == "A" else array
        case ["tuple", *parts]:
            return tuple(map(example_of, parts))
        case [named_tuple, *parts]:
            return _named(named_tuple)(*map(example_of, parts))
    return np.dtype(kind).type()


def _named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(import_module(f"lmp_savib.{module}"), attribute)
