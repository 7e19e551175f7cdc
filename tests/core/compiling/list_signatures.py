"""``python -m tests.core.compiling.list_signatures`` rewrites the list from which kernels are compiled side by side."""

import json
import sys

import numba
import numpy as np

from lmp_savib.analysis import warm_up
from lmp_savib.core.compiling import ahead, kernels
from lmp_savib.core.structures import STRUCTURES
from tests.support.launch import ROOT, execute


def _name(module, attribute):
    return f"{module.removeprefix('lmp_savib.')}:{attribute}"


def _element(kind):
    if not isinstance(kind, numba.types.Record):
        return str(kind)
    ours = sorted((name, module) for name, module in sys.modules.items() if name.startswith("lmp_savib."))
    names = [
        _name(name, attribute)
        for name, module in ours
        for attribute, value in vars(module).items()
        if isinstance(value, np.dtype) and value.names and numba.from_dtype(value) == kind
    ]
    assert names, f"No module has a name for {kind}"
    return names[0]


def _described(kind):
    if isinstance(kind, numba.types.Array):
        return ["array", _element(kind.dtype), kind.ndim, kind.layout, kind.mutable]
    if isinstance(kind, numba.types.BaseNamedTuple):
        return [_name(kind.instance_class.__module__, kind.instance_class.__name__), *map(_described, kind)]
    return ["tuple", *map(_described, kind)] if isinstance(kind, numba.types.BaseTuple) else str(kind)


def _reached(sample):
    """Print the kernels that a sample calls, beyond those of any crystal, with the length of their code."""
    warm_up.warm_up()
    before = [each for each in kernels._cached if each.signatures and sample != "any"]
    warm_up.warm_up(None if sample == "any" else STRUCTURES.get(sample, sample))
    for each in kernels._cached:
        if each.signatures and each not in before:
            arguments = list(map(_described, each.signatures[0]))
            print(json.dumps([_name(each.__module__, each.__name__), len(each._cache.content()), arguments]))


def listed():
    entries, lengths = {}, {}
    for sample in ("any", *STRUCTURES, "grains", "surfaces"):
        for line in execute([sys.executable, "-m", __spec__.name, sample], ROOT).out.splitlines():
            name, lengths[name], arguments = json.loads(line)
            entries.setdefault(name, {"kernel": name, "samples": [], "arguments": arguments})["samples"].append(sample)
    return sorted(entries.values(), key=lambda entry: -lengths[entry["kernel"]])


if __name__ == "__main__":
    if sys.argv[1:]:
        _reached(sys.argv[1])
    else:
        listed()  # once they are cached, kernels that only kernels call no longer show
        ahead.SIGNATURES.write_text("[\n" + ",\n".join(map(json.dumps, listed())) + "\n]\n")
