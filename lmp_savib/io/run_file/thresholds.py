"""The collection of all fixed numbers of the analysis, so that a run file can say which it was made with."""

import pkgutil
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from lmp_savib import analysis


@cache
def all_thresholds() -> dict[str, object]:
    """Return each number in the package's files ``thresholds.py``, under its name in lower case."""
    stages = [f"analysis.{each.name}" for each in pkgutil.iter_modules(analysis.__path__) if each.ispkg]
    found: dict[str, object] = {}
    for folder in ("core", *stages, "tracking", "observables"):
        if spec := find_spec(f"lmp_savib.{folder}.thresholds"):
            constants = vars(import_module(spec.name)).items()
            found |= {name.lower(): value for name, value in constants if name.isupper() and _is_numeric(value)}
    return found


def _is_numeric(value: object) -> bool:
    """Return whether a value is a number or a tuple of numbers."""
    numbers = value if isinstance(value, tuple) else (value,)
    return bool(numbers) and all(isinstance(number, int | float) for number in numbers)
