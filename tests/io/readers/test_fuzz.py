"""Random damage and absurd headers, in every format. SAVIB_FUZZ_ROUNDS and SAVIB_FUZZ_SEED make a longer search."""

import json
import os
import re
import sys
import warnings

import numpy as np
import pytest

from lmp_savib.errors import AtomFileError, SavibWarning
from lmp_savib.io.readers.series import read_series
from tests.io.readers.samples import binary, cfg, data, dump, poscar, positions, saved, xyz, yaml
from tests.support.launch import ROOT, execute

ROUNDS, SEED = int(os.environ.get("SAVIB_FUZZ_ROUNDS", 500)), int(os.environ.get("SAVIB_FUZZ_SEED", 0))
FEW = positions(3)
XDATCAR = poscar(FEW, kind="Direct configuration= 1")
SAMPLES = {
    "dump": dump(FEW, 0, "type element xs ys zs", "2 W {x} {y} {z}", "ITEM: UNITS\nnano\nITEM: TIME\n1\n") * 2,
    "tilted": dump(FEW, 0, "mass x y z", "4 {x} {y} {z}").replace("pp pp pp", "xy xz yz").replace("30.0\n", "30 1\n"),
    "data": data(FEW, "{n} W {x} {y} {z} 0 0 0", sections="Atom Type Labels\n\n1 W\n\nMasses\n\n1 184 # W\n\n"),
    "xyz": xyz(FEW, 'pbc="T T F" Step=3 Properties=species:S:1:pos:R:3') * 2,
    "yaml": yaml(FEW) * 2,
    "binary": binary(FEW) * 2,
    "cfg": cfg(FEW, "Transform(1,2) = 0.1\neta(1,1) = 0.1\n"),
    "poscar": poscar(FEW, "1 1 1 scales"),
    "xdatcar": XDATCAR * 2,
}
NUMBERS = [b"0", b"-1", b"nan", b"1e308", b"1e-308", b"9" * 30, b"1900000000", b"1 1", b""]
PIECES = [*(bytes([byte]) for byte in b'\n\r\0\x1c\x7f\xff #"=:-.[,e09'), "²\u00a0".encode(), b"\xff" * 8, *NUMBERS]


def mutated(content, random):
    for _ in range(random.integers(1, 4)):
        lines, numbers = content.split(b"\n"), list(re.finditer(rb"[-.\d]+", content))
        start, kind = random.integers(len(content) + 1), random.integers(4)
        piece = PIECES[random.integers(len(PIECES))]
        if kind == 0:
            content = content[:start] + piece + content[start + random.choice([0, 1, 3, 20, len(content)]) :]
        elif kind == 1 or not numbers:  # the rest stays in its place, which a binary file needs
            content = content[:start] + piece + content[start + len(piece) :]
        elif kind == 2:
            number = numbers[random.integers(len(numbers))]
            content = content[: number.start()] + NUMBERS[random.integers(len(NUMBERS))] + content[number.end() :]
        else:
            line = random.integers(len(lines))
            content = b"\n".join(lines[:line] + [lines[line]] * random.choice([0, 2]) + lines[line + 1 :])
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAMPLES)
def test_random_damage_gives_valid_frames_or_a_clear_error(tmp_path, form):
    random, whole = np.random.default_rng(SEED), SAMPLES[form]
    warnings.simplefilter("ignore", SavibWarning)
    assert list(read_series([saved(tmp_path, whole)]))
    for _ in range(ROUNDS):
        path, faults = saved(tmp_path, mutated(whole.encode() if isinstance(whole, str) else whole, random)), []
        try:
            for _, atoms in read_series([path], on_bad_frame=faults.append):
                assert np.isfinite(atoms.positions).all() and 0 < atoms.box.volume < np.inf and atoms.step >= 0
                assert atoms.time is None or np.isfinite(atoms.time)
                assert atoms.types is None or (len(atoms.types) == len(atoms.positions) and (atoms.types > 0).all())
        except AtomFileError as error:
            faults.append(error)
        assert all(str(fault).startswith(str(path)) and str(fault).isprintable() for fault in faults)


HUGE, TOO_MANY = "1900000000", "claims 1,900,000,000 atoms"
ABSURD = {
    "dump": (dump(FEW).replace("ATOMS\n3", f"ATOMS\n{HUGE}"), TOO_MANY),
    "data": (data(FEW).replace("3 atoms", f"{HUGE} atoms"), TOO_MANY),
    "xyz": (HUGE + xyz(FEW)[1:], TOO_MANY),
    "yaml": (yaml(FEW).replace("natoms: 3", f"natoms: {HUGE}"), TOO_MANY),
    "binary": (binary(FEW, count=int(HUGE)), TOO_MANY),
    "cfg": (cfg(FEW).replace("particles = 3", f"particles = {HUGE}"), TOO_MANY),
    "poscar": (poscar(FEW).replace("W\n3", f"W\n{HUGE}"), TOO_MANY),
    "a count that fits the memory": ("9000000" + xyz(FEW)[1:], "after 3 of the 9,000,000 atoms"),
    "the same in binary": (binary(FEW, count=9_000_000), "claims 9,000,000 atoms and holds 3"),
    "negative step": (binary(FEW, step=-5), "has the step -5"),
    "huge entry_count": (cfg(FEW, entries=10**12), "entry_count is 1,000,000,000,000"),
    "small entry_count": (cfg(FEW, entries=1), "entry_count is 1,"),
    "A = 0": (cfg(FEW, scale=0), "the length A is 0"),
    "eta": (cfg(FEW, "eta(1,1) = -0.5\n"), "leaves the box no volume"),
    "two scales": (XDATCAR + XDATCAR.replace("\n1.0\n", "\n1.0 2.0\n"), "line 13: expected one scale, or three"),
    "columns": (xyz(FEW, "Properties=pos:R:3" + ":a:R:9999" * 100_000), "claims 999,900,003 columns"),
    "long word": (xyz(FEW, "Properties=" + "p" * 900_000), "expected Properties"),
    "open brackets": ("3\n" + "a=[[ b={ " * 100_000 + "\n", "plain XYZ has no box"),
    "other yaml": ("---\nname: my job\nsteps:\n  - run\n", "a YAML file, but no dump"),
    "thermo yaml": ("---\nkeywords: ['Step', 'Temp', ]\ndata:\n  - [0, 300, ]\n...\n", "a YAML file, but no dump"),
    "thin box": (data(positions(300)).replace("30.0 x", "0.002 x").replace("30.0 y", "9e8 y"), "^$"),
}
UNDER_CAPS = """
import json, resource, sys
from lmp_savib.errors import AtomFileError
from lmp_savib.io.readers.read import read_frames
list(read_frames("valid"))
with open("/proc/self/statm") as sizes:
    memory = int(sizes.read().split()[0]) * resource.getpagesize() + 2**29
used = resource.getrusage(resource.RUSAGE_SELF)
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
resource.setrlimit(resource.RLIMIT_CPU, (int(used.ru_utime + used.ru_stime) + 10,) * 2)
for name in sys.argv[1:]:
    try:
        list(read_frames(name))
        print(json.dumps(""))
    except AtomFileError as error:
        print(json.dumps(str(error)))
"""


def test_absurd_headers_are_refused_within_caps_on_memory_and_time(tmp_path):
    saved(tmp_path, data(positions(300))).rename(tmp_path / "valid")
    for name, (content, _) in ABSURD.items():
        saved(tmp_path, content).rename(tmp_path / name)
    job = execute([sys.executable, "-c", UNDER_CAPS, *ABSURD], tmp_path, {"PYTHONPATH": str(ROOT)})
    for (name, (_, expected)), line in zip(ABSURD.items(), job.out.splitlines(), strict=True):
        assert re.search(expected, json.loads(line)), name
