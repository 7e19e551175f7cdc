"""A run file says with which fixed numbers it was made."""

import json
import re
from importlib import import_module

from lmp_savib.io.run_file.writer import describe_job
from lmp_savib.options import Options
from tests.support.launch import ROOT


def test_every_threshold_is_stored_under_a_name_of_its_own():
    stored, names = json.loads(json.loads(describe_job(Options(), {})[1])["thresholds"]), []
    for path in ROOT.glob("lmp_savib/**/thresholds.py"):
        module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for name in re.findall(r"^([A-Z][A-Z_0-9]*) = ", path.read_text(), re.MULTILINE):
            assert name not in names, f"{path} uses the name {name} again"
            assert stored.get(name.lower()) == json.loads(json.dumps(getattr(module, name))), name
            names.append(name)
    assert len(names) > 100
