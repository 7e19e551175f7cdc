"""A run file says with which fixed numbers it was made."""

import ast
import json
from pathlib import Path

import lmp_savib
from lmp_savib.options import Options
from lmp_savib.store.writer import describe_job

PACKAGE = Path(lmp_savib.__file__).parent
NO_ANALYSIS = ("cli", "compiling", "formats", "frame", "host", "kept", "store", "tem")


def constants():
    """Each number that the source of a stage gives a name in capitals: its file, name and value."""
    for path in PACKAGE.glob("*/*.py"):
        for statement in ast.parse(path.read_text()).body if path.parent.name not in NO_ANALYSIS else ():
            if isinstance(statement, ast.Assign) and getattr(statement.targets[0], "id", "").isupper():
                try:
                    value = eval(ast.unparse(statement.value), {"__builtins__": {}})
                except NameError:
                    continue
                if all(isinstance(part, int | float) for part in (value if isinstance(value, tuple) else [value])):
                    yield path, statement.targets[0].id.lower(), json.loads(json.dumps(value))


def test_every_threshold_is_stored_under_a_name_of_its_own():
    stored, keys = json.loads(json.loads(describe_job(Options(), {})[1])["thresholds"]), []
    for path, name, value in constants():
        keys.append(name if path.stem == "thresholds" else f"{path.parent.name}.{path.stem}.{name}")
        assert stored.get(keys[-1]) == value, keys[-1]
    assert len(set(keys)) == len(keys) > 100
